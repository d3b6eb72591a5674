<?xml version="1.0"?>
<!-- Random points, then a climb from the best one, along each variable in turn. -->
<calibrate simulator="rastrigin" algorithm="Monte-Carlo" nsimulations="369" climbing="coordinates"
           nsteps="30" nfinal_steps="0">
  <experiment name="rastrigin" template1="point.in"/>
  <variable name="x1" minimum="-4.12" maximum="6.12" step="1"/>
  <variable name="x2" minimum="-4.12" maximum="6.12" step="1"/>
  <variable name="x3" minimum="-4.12" maximum="6.12" step="1"/>
  <variable name="x4" minimum="-4.12" maximum="6.12" step="1"/>
  <variable name="x5" minimum="-4.12" maximum="6.12" step="1"/>
  <variable name="x6" minimum="-4.12" maximum="6.12" step="1"/>
</calibrate>
