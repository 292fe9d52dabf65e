name: two_body
description: >-
  Kepler's problem as Sunday et al. and Vlachos and Simos run it, with a closed form for every state.
span: [0, 20]
parameters: {e: 1e-7}
let:
  r: sqrt(x^2 + y^2)
  E: kepler_E(e, t)
equations:
  x'': -x/r^3
  y'': -y/r^3
initial: {x: 1 - e, x': 0, y: 0, y': sqrt((1 + e)/(1 - e))}
invariants:
  energy: (x'^2 + y'^2)/2 - 1/r
  angular_momentum: x*y' - y*x'
exact:
  x: cos(E) - e
  x': -sin(E)/(1 - e*cos(E))
  y: sqrt(1 - e^2)*sin(E)
  y': sqrt(1 - e^2)*cos(E)/(1 - e*cos(E))
