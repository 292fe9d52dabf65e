name: yoshida4
description: Three leapfrog steps, the middle one backward.
citation: >-
  H. Yoshida, Construction of higher order symplectic integrators, Physics Letters A 150 (1990) 262-268.
order: 4
let: {w1: 1/(2 - 2^(1/3)), w0: 1 - 2*w1}
drift: [w1/2, (w1 + w0)/2, (w0 + w1)/2, w1/2]
kick: [w1, w0, w1, 0]
