name: van_der_pol
description: Van der Pol's (1926) relaxation oscillator. It turns stiff as mu grows.
span: [0, 20]
parameters: {mu: 5}
equations:
  x'': mu*(1 - x^2)*x' - x
initial: {x: 2, x': 0}
