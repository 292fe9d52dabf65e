name: gauss4
description: Gauss collocation with two stages.
citation: >-
  J. C. Butcher, Implicit Runge-Kutta processes, Mathematics of Computation 18 (1964) 50-64.
order: 4
let: {r: sqrt(3)}
A:
  - [1/4, 1/4 - r/6]
  - [1/4 + r/6, 1/4]
b: [1/2, 1/2]
