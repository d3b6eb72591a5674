<?xml version="1.0"?>
<!-- A genetic algorithm: 100 random points, then 66 generations of 60 children. -->
<calibrate simulator="rastrigin" algorithm="genetic" npopulation="100" ngenerations="67"
           mutation="0.2" reproduction="0.2" adaptation="0.2">
  <experiment name="rastrigin" template1="point.in"/>
  <variable name="x1" minimum="-4.12" maximum="6.12" nbits="16"/>
  <variable name="x2" minimum="-4.12" maximum="6.12" nbits="16"/>
  <variable name="x3" minimum="-4.12" maximum="6.12" nbits="16"/>
  <variable name="x4" minimum="-4.12" maximum="6.12" nbits="16"/>
  <variable name="x5" minimum="-4.12" maximum="6.12" nbits="16"/>
  <variable name="x6" minimum="-4.12" maximum="6.12" nbits="16"/>
</calibrate>
