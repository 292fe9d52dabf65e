name: oscillator_pq
description: The harmonic oscillator as two first-order equations, for 100 periods.
span: [0, 200*pi]
equations:
  q': p
  p': -q
initial: {q: 0, p: 1}
invariants:
  energy: (p^2 + q^2)/2
exact:
  q: sin(t)
  p: cos(t)
