<?xml version="1.0"?>
<!-- The same profile, by the algorithm as Reuillon et al. (2015) published it. -->
<calibrate simulator="rastrigin" algorithm="profile" variant="paper" profile="x1" nbins="1000"
           npopulation="200" budget="40000">
  <experiment name="rastrigin" template1="point.in"/>
  <variable name="x1" minimum="-5.12" maximum="5.12"/>
  <variable name="x2" minimum="-5.12" maximum="5.12"/>
  <variable name="x3" minimum="-5.12" maximum="5.12"/>
  <variable name="x4" minimum="-5.12" maximum="5.12"/>
  <variable name="x5" minimum="-5.12" maximum="5.12"/>
  <variable name="x6" minimum="-5.12" maximum="5.12"/>
</calibrate>
