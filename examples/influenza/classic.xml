<?xml version="1.0"?>
<calibrate simulator="sir" evaluator="rmse" algorithm="genetic"
           npopulation="100" ngenerations="50" mutation="0.1" reproduction="0.3" adaptation="0.2">
  <experiment name="cases.csv" template1="parameters.in"/>
  <variable name="beta" minimum="0.5" maximum="4" format="%.4f" nbits="16"/>
  <variable name="gamma" minimum="0.1" maximum="1" format="%.4f" nbits="16"/>
</calibrate>
