name: am3
description: Adams-Moulton, implicit, with 2 steps.
citation: >-
  E. Hairer, S. P. Nørsett and G. Wanner, Solving Ordinary Differential Equations I, 2nd ed., Springer, 1993.
order: 3
alpha: [0, -1, 1]
beta: [-1/12, 2/3, 5/12]
