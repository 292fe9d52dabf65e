name: double_pendulum
description: >-
  Two masses on two rods, from the Lagrangian alone (Landau and Lifshitz, Mechanics, section 5, problem 1). The
  reference values are from the equations solved for the accelerations, by mpmath's Taylor method at 22 digits.
span: [0, 4]
parameters: {m1: 1, m2: 1, l1: 1, l2: 1, g: 9.81}
let:
  kinetic: (m1 + m2)*l1^2*a'^2/2 + m2*l2^2*b'^2/2 + m2*l1*l2*a'*b'*cos(a - b)
  potential: -(m1 + m2)*g*l1*cos(a) - m2*g*l2*cos(b)
  L: kinetic - potential
equations:
  - diff(L, a')' = diff(L, a)
  - diff(L, b')' = diff(L, b)
initial: {a: 2, b: 1, others: 0}
invariants: {energy: kinetic + potential}
reference:
  a: -0.6272592257749643330
  b: -0.1667389468608516457
  a': -0.1181496113950185792
  b': -7.432745836869168703
