name: perturbed_kepler
description: >-
  Kepler's problem with an oblate central body: P1 of Talebi and Abdi. The paper prints eps = 0.01, but its Table 1
  was made with -0.01. The reference values are from a Taylor run in extended precision.
span: [0, 500]
parameters: {eps: -0.01}
let:
  r: sqrt(x^2 + y^2)
  pull: 1/r^3 + 1.5*eps/r^5
equations:
  x'': -x*pull
  y'': -y*pull
initial: {x: 0.4, x': 0, y: 0, y': 2}
invariants:
  energy: (x'^2 + y'^2)/2 - 1/r - eps/(2*r^3)
  angular_momentum: x*y' - y*x'
reference: {x: -1.81671523999, y: 0.08117559341, x': 0.22679814373, y': -0.45048913329}
