<?xml version="1.0"?>
<!-- Nine passes of random points, each over a range drawn around the 4 best so far. -->
<calibrate simulator="rastrigin" algorithm="Monte-Carlo" nsimulations="81" niterations="9" nbest="4"
           tolerance="0.1">
  <experiment name="rastrigin" template1="point.in"/>
  <variable name="x1" minimum="-4.12" maximum="6.12"/>
  <variable name="x2" minimum="-4.12" maximum="6.12"/>
  <variable name="x3" minimum="-4.12" maximum="6.12"/>
  <variable name="x4" minimum="-4.12" maximum="6.12"/>
  <variable name="x5" minimum="-4.12" maximum="6.12"/>
  <variable name="x6" minimum="-4.12" maximum="6.12"/>
</calibrate>
