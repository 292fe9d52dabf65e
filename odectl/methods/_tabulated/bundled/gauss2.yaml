name: gauss2
description: The implicit midpoint rule, or Gauss collocation with one stage.
citation: >-
  J. C. Butcher, Implicit Runge-Kutta processes, Mathematics of Computation 18 (1964) 50-64.
order: 2
A: [[1/2]]
b: [1]
