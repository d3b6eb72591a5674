<?xml version="1.0"?>
<!-- Does it matter for how long an innovation can be passed on? -->
<calibrate command="simpoplocal rmax=@Rmax@ impact=@InnovationImpact@ creation=@Pcreation@ diffusion=@Pdiffusion@
                    decay=@DistanceDecay@ life=@InnovationLife@ runs=40 give_up=0.1 seed=@seed@"
           algorithm="profile" profile="InnovationLife" nbins="12" validity="0.1" norm="maximum" budget="3000">
  <experiment name="settlements">
    <input link="settlements.csv"/>
  </experiment>
  <objective name="shape"/>
  <objective name="size"/>
  <objective name="time"/>
  <variable name="Rmax" minimum="5000" maximum="20000"/>
  <variable name="InnovationImpact" minimum="0" maximum="0.02"/>
  <variable name="Pcreation" minimum="1e-7" maximum="1e-5" scale="log"/>
  <variable name="Pdiffusion" minimum="1e-7" maximum="1e-5" scale="log"/>
  <variable name="DistanceDecay" minimum="0" maximum="2"/>
  <variable name="InnovationLife" minimum="10" maximum="4000" scale="log" type="integer"/>
</calibrate>
