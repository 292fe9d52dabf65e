name: ab6
description: Adams-Bashforth, explicit, with 6 steps.
citation: >-
  E. Hairer, S. P. Nørsett and G. Wanner, Solving Ordinary Differential Equations I, 2nd ed., Springer, 1993.
order: 6
alpha: [0, 0, 0, 0, 0, -1, 1]
beta: [-95/288, 959/480, -3649/720, 4991/720, -2641/480, 4277/1440, 0]
