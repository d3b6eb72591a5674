<?xml version="1.0"?>
<!-- Which emptying times can the model produce at all? -->
<calibrate command="ants diffusion=@diffusion@ evaporation=@evaporation@ seed=@seed@"
           algorithm="pse" replications="10" reevaluate="0.01" budget="500">
  <observable name="pile1" step="40"/>
  <observable name="pile2" step="40"/>
  <observable name="pile3" step="40"/>
  <variable name="diffusion" minimum="0" maximum="99"/>
  <variable name="evaporation" minimum="0" maximum="99"/>
</calibrate>
