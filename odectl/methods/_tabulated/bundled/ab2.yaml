name: ab2
description: Adams-Bashforth, explicit, with 2 steps.
citation: >-
  E. Hairer, S. P. Nørsett and G. Wanner, Solving Ordinary Differential Equations I, 2nd ed., Springer, 1993.
order: 2
alpha: [0, -1, 1]
beta: [-1/2, 3/2, 0]
