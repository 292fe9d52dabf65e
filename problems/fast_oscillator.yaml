name: fast_oscillator
description: A fast oscillation about a slow drift, where the T-function methods take very long steps.
span: [0, 100]
let:
  s: 1/(1 + t^2/100)
  bend: (6*t^2/100 - 2)*s^3/100   # s''
equations:
  x'': -1e4*x + bend + 1e4*s
initial: {x: 2, x': 0}
exact:
  x: cos(100*t) + s
  x': -100*sin(100*t) - t*s^2/50
