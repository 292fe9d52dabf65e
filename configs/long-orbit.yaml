description: Many revolutions, with the energy error held at round-off and a result file that stays small.
solver:
  method: gauss-radau
  tolerance: 1e-17
  max_steps: 1e12
output:
  points: 10001
