name: ab4
description: Adams-Bashforth, explicit, with 4 steps.
citation: >-
  E. Hairer, S. P. Nørsett and G. Wanner, Solving Ordinary Differential Equations I, 2nd ed., Springer, 1993.
order: 4
alpha: [0, 0, 0, -1, 1]
beta: [-3/8, 37/24, -59/24, 55/24, 0]
