<?xml version="1.0"?>
<!-- How low can the function go at each value of x1? -->
<calibrate simulator="rastrigin" algorithm="profile" profile="x1" nbins="1000" budget="10000">
  <experiment name="rastrigin" template1="point.in"/>
  <variable name="x1" minimum="-5.12" maximum="5.12"/>
  <variable name="x2" minimum="-5.12" maximum="5.12"/>
  <variable name="x3" minimum="-5.12" maximum="5.12"/>
  <variable name="x4" minimum="-5.12" maximum="5.12"/>
  <variable name="x5" minimum="-5.12" maximum="5.12"/>
  <variable name="x6" minimum="-5.12" maximum="5.12"/>
</calibrate>
