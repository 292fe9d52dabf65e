name: bdf4
description: Backward differentiation with 4 steps.
citation: >-
  C. F. Curtiss and J. O. Hirschfelder, Integration of stiff equations, Proceedings of the National Academy of
  Sciences 38 (1952) 235-243.
order: 4
alpha: [1/4, -4/3, 3, -4, 25/12]
beta: [0, 0, 0, 0, 1]
