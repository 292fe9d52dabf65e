name: ab3
description: Adams-Bashforth, explicit, with 3 steps.
citation: >-
  E. Hairer, S. P. Nørsett and G. Wanner, Solving Ordinary Differential Equations I, 2nd ed., Springer, 1993.
order: 3
alpha: [0, 0, -1, 1]
beta: [5/12, -4/3, 23/12, 0]
