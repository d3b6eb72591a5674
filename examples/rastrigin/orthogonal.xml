<?xml version="1.0"?>
<!-- One random point in each cell of a grid of 3 cells a side. -->
<calibrate simulator="rastrigin" algorithm="orthogonal">
  <experiment name="rastrigin" template1="point.in"/>
  <variable name="x1" minimum="-4.12" maximum="6.12" nsweeps="3"/>
  <variable name="x2" minimum="-4.12" maximum="6.12" nsweeps="3"/>
  <variable name="x3" minimum="-4.12" maximum="6.12" nsweeps="3"/>
  <variable name="x4" minimum="-4.12" maximum="6.12" nsweeps="3"/>
  <variable name="x5" minimum="-4.12" maximum="6.12" nsweeps="3"/>
  <variable name="x6" minimum="-4.12" maximum="6.12" nsweeps="3"/>
</calibrate>
