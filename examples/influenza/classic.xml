<?xml version="1.0"?>
<calibrate simulator="sir" evaluator="rmse" algorithm="genetic"
           npopulation="300" ngenerations="40" mutation="0.05" reproduction="0.3" adaptation="0.15">
  <experiment name="cases.csv" template1="parameters.in"/>
  <variable name="beta" minimum="1" maximum="3" format="%.4f" nbits="11"/>
  <variable name="gamma" minimum="0.2" maximum="0.8" format="%.4f" nbits="11"/>
</calibrate>
