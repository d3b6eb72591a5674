<?xml version="1.0"?>
<!-- Which rates empty the three piles at ticks 250, 400 and 800? The error is the sum of the three gaps. -->
<calibrate command="ants diffusion=@diffusion@ evaporation=@evaporation@ seed=@seed@"
           replications="10" budget="600">
  <objective name="pile1" target="250"/>
  <objective name="pile2" target="400"/>
  <objective name="pile3" target="800"/>
  <variable name="diffusion" minimum="0" maximum="99"/>
  <variable name="evaporation" minimum="0" maximum="99"/>
</calibrate>
