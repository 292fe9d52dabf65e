name: am2
description: The trapezoidal rule, or Adams-Moulton with 1 step.
citation: >-
  E. Hairer, S. P. Nørsett and G. Wanner, Solving Ordinary Differential Equations I, 2nd ed., Springer, 1993.
order: 2
alpha: [-1, 1]
beta: [1/2, 1/2]
