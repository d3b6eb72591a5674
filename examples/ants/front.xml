<?xml version="1.0"?>
<!-- The same three gaps, kept apart: does closing one widen another? -->
<calibrate command="ants diffusion=@diffusion@ evaporation=@evaporation@ seed=@seed@"
           algorithm="nsga2" npopulation="50" replications="10" reevaluate="0.01" budget="600">
  <objective name="pile1" target="250"/>
  <objective name="pile2" target="400"/>
  <objective name="pile3" target="800"/>
  <variable name="diffusion" minimum="0" maximum="99"/>
  <variable name="evaporation" minimum="0" maximum="99"/>
</calibrate>
