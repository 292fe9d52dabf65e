name: harmonic
description: The harmonic oscillator, for ten periods.
span: [0, 20*pi]
parameters: {omega: 1}
equations:
  x'': -omega^2*x
initial: {x: 1, x': 0}
invariants:
  energy: (x'^2 + omega^2*x^2)/2
exact:
  x: cos(omega*t)
  x': -omega*sin(omega*t)
