<?xml version="1.0"?>
<!-- A genetic algorithm: 45 random points, then 25 generations of 27 children. -->
<calibrate simulator="rastrigin" algorithm="genetic" npopulation="45" ngenerations="26"
           mutation="0.2" reproduction="0.2" adaptation="0.2">
  <experiment name="rastrigin" template1="point.in"/>
  <variable name="x1" minimum="-4.12" maximum="6.12" nbits="16"/>
  <variable name="x2" minimum="-4.12" maximum="6.12" nbits="16"/>
  <variable name="x3" minimum="-4.12" maximum="6.12" nbits="16"/>
  <variable name="x4" minimum="-4.12" maximum="6.12" nbits="16"/>
  <variable name="x5" minimum="-4.12" maximum="6.12" nbits="16"/>
  <variable name="x6" minimum="-4.12" maximum="6.12" nbits="16"/>
</calibrate>
