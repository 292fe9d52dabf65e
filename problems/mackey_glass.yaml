name: mackey_glass
description: >-
  Mackey and Glass's (Science 197, 1977) model of the making of blood cells, which is chaotic at this lag. The
  reference value is by the method of steps with SciPy's DOP853; tolerances of 1e-13 and 3e-14 agree to 14 digits.
span: [0, 300]
parameters: {production: 0.2, decay: 0.1, n: 10, lag: 17}
functions:
  response(x): x/(1 + x^n)
equations:
  x': production*response(x(t - lag)) - decay*x
history: {x: 1.2}
reference: {x: 1.15251509999277}
