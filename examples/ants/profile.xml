<?xml version="1.0"?>
<!-- At which values of each rate can the model still meet the targets? -->
<calibrate command="ants diffusion=@diffusion@ evaporation=@evaporation@ seed=@seed@"
           algorithm="profile" profile="all" nbins="20" validity="150"
           replications="10" reevaluate="0.01" budget="1200">
  <objective name="pile1" target="250"/>
  <objective name="pile2" target="400"/>
  <objective name="pile3" target="800"/>
  <variable name="diffusion" minimum="0" maximum="99"/>
  <variable name="evaporation" minimum="0" maximum="99"/>
</calibrate>
