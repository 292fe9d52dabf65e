name: lorenz_short
description: >-
  Lorenz's (1963) convection equations on a short span. Not stiff. Chaotic, so errors grow along the way. The
  reference values are not published ones. They were computed with heyoka's Taylor method in quadruple precision;
  two tolerances agree to over 20 digits.
span: [0, 10]
parameters: {sigma: 10, rho: 28, beta: 8/3}
equations:
  x': sigma*(y - x)
  y': x*(rho - z) - y
  z': x*y - beta*z
initial: {x: -8, y: 8, z: 27}
reference:
  x: 8.1761017553537615903
  y: 12.182215597348762773
  z: 19.891261624094283951
