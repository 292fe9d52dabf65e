name: bdf5
description: Backward differentiation with 5 steps.
citation: >-
  C. F. Curtiss and J. O. Hirschfelder, Integration of stiff equations, Proceedings of the National Academy of
  Sciences 38 (1952) 235-243.
order: 5
alpha: [-1/5, 5/4, -10/3, 5, -5, 137/60]
beta: [0, 0, 0, 0, 0, 1]
