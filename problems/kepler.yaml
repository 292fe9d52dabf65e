name: kepler
description: Two bodies on an ellipse.
span: [0, 10*pi]
parameters:
  e: 0.5
functions:
  cube(a): a^3
let:
  r: sqrt(x^2 + y^2)
equations:
  x'': -x/cube(r)
  y'': -y/cube(r)
initial:
  x: 1 - e
  x': 0
  y: 0
  y': sqrt((1 + e)/(1 - e))
invariants:
  energy: (x'^2 + y'^2)/2 - 1/r
exact:
  x: cos(kepler_E(e, t)) - e
  y: sqrt(1 - e^2)*sin(kepler_E(e, t))
output:
  every: 0.1
  columns: {radius: r}
solver:
  method: nordsieck6
  tolerance: 1e-10
  step: {policy: adaptive, initial: 1e-3}
