name: gauss6
description: Gauss collocation with three stages.
citation: >-
  J. C. Butcher, Implicit Runge-Kutta processes, Mathematics of Computation 18 (1964) 50-64.
order: 6
let: {r: sqrt(15)}
A:
  - [5/36, 2/9 - r/15, 5/36 - r/30]
  - [5/36 + r/24, 2/9, 5/36 - r/24]
  - [5/36 + r/30, 2/9 + r/15, 5/36]
b: [5/18, 4/9, 5/18]
