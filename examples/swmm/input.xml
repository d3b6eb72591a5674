<?xml version="1.0"?>
<calibrate timeout="1m" command="python3 -c 'import sys, swmm.toolkit.solver as s; s.swmm_run(*sys.argv[1:])'
                                 catchment.inp catchment.rpt ''">
  <experiment name="flows.csv">
    <input template="catchment.inp.in" as="catchment.inp"/>
    <input copy="rain.dat"/>
    <compare file="catchment.rpt" marker="Node Outlet" column="Inflow" key="Date"
             observed="flow" observed_key="time" missing="-9999" warmup="3h" metric="nse"/>
  </experiment>
  <variable name="impervious" minimum="10" maximum="90"/>
  <variable name="width" minimum="30" maximum="1000" scale="log"/>
  <variable name="storage" minimum="0" maximum="5"/>
  <variable name="infiltration" minimum="1" maximum="20"/>
</calibrate>
