name: bdf2
description: Backward differentiation with 2 steps.
citation: >-
  C. F. Curtiss and J. O. Hirschfelder, Integration of stiff equations, Proceedings of the National Academy of
  Sciences 38 (1952) 235-243.
order: 2
alpha: [1/2, -2, 3/2]
beta: [0, 0, 1]
