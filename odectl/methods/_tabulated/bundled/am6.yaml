name: am6
description: Adams-Moulton, implicit, with 5 steps.
citation: >-
  E. Hairer, S. P. Nørsett and G. Wanner, Solving Ordinary Differential Equations I, 2nd ed., Springer, 1993.
order: 6
alpha: [0, 0, 0, 0, -1, 1]
beta: [3/160, -173/1440, 241/720, -133/240, 1427/1440, 95/288]
