<?xml version="1.0"?>
<!-- The default algorithm, which has nothing to set. -->
<calibrate simulator="rastrigin" budget="729">
  <experiment name="rastrigin" template1="point.in"/>
  <variable name="x1" minimum="-4.12" maximum="6.12"/>
  <variable name="x2" minimum="-4.12" maximum="6.12"/>
  <variable name="x3" minimum="-4.12" maximum="6.12"/>
  <variable name="x4" minimum="-4.12" maximum="6.12"/>
  <variable name="x5" minimum="-4.12" maximum="6.12"/>
  <variable name="x6" minimum="-4.12" maximum="6.12"/>
</calibrate>
