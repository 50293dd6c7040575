# DOF, redundancy and coupling leakage against the number of sensors.
# The paper's text leaves the range of N open: we chose 6 to 30. It does not define the six
# rivals: see docs/arrays.md. Leakage uses its coefficients, in the full coupling matrix.
trials: 0
arrays: [foha-na, foha-cna, fl-na, se-fl-na, fo-fractal-na, fo-sde-na, sd-fosa-na, sd-fosa-cna-na]
sweep:
  sensors: 6:30
