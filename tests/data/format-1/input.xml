<calibrate command="line @a@ @b@" algorithm="least-squares" budget="40">
  <variable name="a" minimum="0" maximum="3" start="0.1"/>
  <variable name="b" minimum="-2" maximum="2"/>
  <constraint require="b > -0.5"/>
</calibrate>
