name: rk4
description: The classical Runge-Kutta method.
citation: >-
  W. Kutta, Beitrag zur näherungsweisen Integration totaler Differentialgleichungen, Zeitschrift für Mathematik
  und Physik 46 (1901) 435-453.
order: 4
A: [[], [1/2], [0, 1/2], [0, 0, 1]]
b: [1/6, 1/3, 1/3, 1/6]
