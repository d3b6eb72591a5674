<?xml version="1.0"?>
<!-- Which kind of ant brings home the most food? Each of the 25 ants of a run gets values of its own.
     The simulator is not given `dummy`: it shows what a parameter without effect looks like. -->
<calibrate command="ants ants=25 ticks=500 diffusion=50 evaporation=10 seed=@seed@
                    speed=@speed@ patch_ahead=@patch_ahead@ angle_vision=@angle_vision@ drop_size=@drop_size@"
           algorithm="dichotomic" nagents="25" budget="1500">
  <objective name="delivered" index="4" maximize="true"/>
  <variable name="speed" minimum="0" maximum="20" per_agent="true"/>
  <variable name="patch_ahead" minimum="0" maximum="10" per_agent="true"/>
  <variable name="angle_vision" minimum="0" maximum="360" per_agent="true"/>
  <variable name="drop_size" minimum="0" maximum="200" per_agent="true"/>
  <variable name="dummy" minimum="0" maximum="1" per_agent="true"/>
</calibrate>
