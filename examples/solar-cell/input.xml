<?xml version="1.0"?>
<calibrate command="ngspice -n -b cell.cir" timeout="30s">
  <experiment name="measured.csv">
    <input template="cell.cir.in" as="cell.cir"/>
    <compare file="iv.txt" column="2" key="1" observed="current" observed_key="voltage"/>
  </experiment>
  <variable name="Iph" minimum="0" maximum="1"/>
  <variable name="Is" minimum="1e-9" maximum="1e-5" scale="log"/>
  <variable name="N" minimum="1" maximum="2"/>
  <variable name="Rs" minimum="0.001" maximum="0.5"/>
  <variable name="Rp" minimum="1" maximum="100"/>
</calibrate>
