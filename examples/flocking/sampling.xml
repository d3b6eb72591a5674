<?xml version="1.0"?>
<!-- Plain random sampling on the grid of probabilities.xml, to check it. -->
<calibrate command="flocking vision=@vision@ separation=@separation@ align=@align@ cohere=@cohere@
                    separate=@separate@ seed=@seed@"
           algorithm="Monte-Carlo" budget="2000">
  <observable name="group" step="32"/>
  <observable name="diffusion" step="0.2"/>
  <observable name="velocity" step="0.05"/>
  <variable name="vision" minimum="0" maximum="32"/>
  <variable name="separation" minimum="0" maximum="32"/>
  <variable name="align" minimum="0" maximum="3.14159"/>
  <variable name="cohere" minimum="0" maximum="3.14159"/>
  <variable name="separate" minimum="0" maximum="3.14159"/>
</calibrate>
