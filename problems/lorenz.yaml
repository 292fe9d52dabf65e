name: lorenz
description: >-
  Lorenz's (1963) convection equations: P2 of Talebi and Abdi. Chaotic: by the end of this span no run in doubles
  has a correct digit left. The reference values are from a run in 200 bits.
span: [0, 50]
parameters: {sigma: 10, rho: 28, beta: 8/3}
equations:
  x': sigma*(y - x)
  y': rho*x - y - x*z
  z': x*y - beta*z
initial: {x: 0, y: 1, z: 0}
reference: {x: -3.70082976926, y: -3.09939063251, z: 22.58354701298}
