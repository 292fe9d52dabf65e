name: pendulum_on_a_rod
description: >-
  A pendulum in Cartesian coordinates, let go level: the standard example of index 3 (Hairer and Wanner, Solving
  Ordinary Differential Equations II, VII.1). T is the rod's tension, for each unit of mass and of length. The
  reference values are from the closed form in Jacobi's elliptic functions.
span: [0, 10]
parameters: {g: 9.81, L: 1}
equations:
  - x'' = -T*x
  - y'' = -T*y - g
  - x^2 + y^2 = L^2
initial: {y: 0, y': 0}
guess: {x: L, x': 0, T: 0}
invariants:
  length: sqrt(x^2 + y^2)
  energy: (x'^2 + y'^2)/2 + g*(y + L)
reference:
  x: 0.275087462576116860054391
  y: -0.961419205099125064265135
  T: 28.2945672060672506413229
