name: verlet
description: Störmer and Verlet's leapfrog: half a drift, a kick, half a drift.
citation: >-
  L. Verlet, Computer "experiments" on classical fluids I, Physical Review 159 (1967) 98-103.
order: 2
drift: [1/2, 1/2]
kick: [1, 0]
