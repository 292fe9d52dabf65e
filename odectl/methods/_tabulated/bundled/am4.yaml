name: am4
description: Adams-Moulton, implicit, with 3 steps.
citation: >-
  E. Hairer, S. P. Nørsett and G. Wanner, Solving Ordinary Differential Equations I, 2nd ed., Springer, 1993.
order: 4
alpha: [0, 0, -1, 1]
beta: [1/24, -5/24, 19/24, 3/8]
