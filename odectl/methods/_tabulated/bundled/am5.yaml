name: am5
description: Adams-Moulton, implicit, with 4 steps.
citation: >-
  E. Hairer, S. P. Nørsett and G. Wanner, Solving Ordinary Differential Equations I, 2nd ed., Springer, 1993.
order: 5
alpha: [0, 0, 0, -1, 1]
beta: [-19/720, 53/360, -11/30, 323/360, 251/720]
