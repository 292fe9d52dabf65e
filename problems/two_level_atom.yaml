name: two_level_atom
description: >-
  The amplitudes of an atom's ground and excited states, in the frame of the light that drives it. The closed form is
  Rabi's (Physical Review 51, 1937), and the reference values are from mpmath's matrix exponential.
span: [0, 20]
complex: [ground, excited]
parameters: {drive: 2, detuning: 0.5, flopping: sqrt(drive^2 + detuning^2)}
equations:
  - i*ground' = (drive*excited - detuning*ground)/2
  - i*excited' = (drive*ground + detuning*excited)/2
initial: {ground: 1, excited: 0}
invariants: {norm: abs(ground)^2 + abs(excited)^2}
exact:
  ground: cos(flopping*t/2) + i*detuning/flopping*sin(flopping*t/2)
  excited: -i*drive/flopping*sin(flopping*t/2)
reference: {ground: -0.19393907838799267 + 0.23793074052485699i, excited: -0.95172296209942797i}
output:
  columns: {population: abs(excited)^2}
