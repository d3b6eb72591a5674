<?xml version="1.0"?>
<!-- The question of agents.xml, put to a genetic algorithm: all the ants of a run are alike. -->
<calibrate command="ants ants=25 ticks=500 diffusion=50 evaporation=10 seed=@seed@
                    speed=@speed@ patch_ahead=@patch_ahead@ angle_vision=@angle_vision@ drop_size=@drop_size@"
           algorithm="genetic" npopulation="50" ngenerations="50" mutation="0.2" reproduction="0.2" adaptation="0.2"
           budget="1500">
  <objective name="delivered" index="4" maximize="true"/>
  <variable name="speed" minimum="0" maximum="20" nbits="10"/>
  <variable name="patch_ahead" minimum="0" maximum="10" nbits="10"/>
  <variable name="angle_vision" minimum="0" maximum="360" nbits="10"/>
  <variable name="drop_size" minimum="0" maximum="200" nbits="10"/>
  <variable name="dummy" minimum="0" maximum="1" nbits="10"/>
</calibrate>
