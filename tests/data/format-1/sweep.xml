<calibrate command="line @a@ @b@ @kind@ @speed@" algorithm="sweep" nagents="2" budget="100">
  <variable name="a" minimum="0" maximum="2" nsweeps="4" precision="0"/>
  <variable name="b" minimum="-1" maximum="1" nsweeps="2"/>
  <variable name="kind" choices="très fin,coarse"/>
  <variable name="speed" minimum="1" maximum="1" per_agent="true"/>
  <objective name="first" target="0.5"/>
  <objective name="second" maximize="true"/>
  <observable name="third" index="3"/>
  <constraint require="a + b > -1"/>
</calibrate>
