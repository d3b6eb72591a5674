<?xml version="1.0"?>
<calibrate command="sir parameters.txt">
  <experiment name="cases.csv">
    <input template="parameters.in" as="parameters.txt"/>
    <compare column="infected" key="day" observed="in_bed" observed_key="day"/>
  </experiment>
  <variable name="beta" minimum="0.5" maximum="4"/>
  <variable name="gamma" minimum="0.1" maximum="1"/>
</calibrate>
