<?xml version="1.0"?>
<!-- Which emptying times can it produce within 10% of the published calibration, (71.17, 5.61)? -->
<calibrate command="ants diffusion=@diffusion@ evaporation=@evaporation@ seed=@seed@"
           algorithm="pse" replications="10" reevaluate="0.01" budget="60">
  <observable name="pile1" step="40"/>
  <observable name="pile2" step="40"/>
  <observable name="pile3" step="40"/>
  <variable name="diffusion" minimum="64.05" maximum="78.29"/>
  <variable name="evaporation" minimum="5.05" maximum="6.17"/>
</calibrate>
