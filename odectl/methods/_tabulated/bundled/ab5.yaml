name: ab5
description: Adams-Bashforth, explicit, with 5 steps.
citation: >-
  E. Hairer, S. P. Nørsett and G. Wanner, Solving Ordinary Differential Equations I, 2nd ed., Springer, 1993.
order: 5
alpha: [0, 0, 0, 0, -1, 1]
beta: [251/720, -637/360, 109/30, -1387/360, 1901/720, 0]
