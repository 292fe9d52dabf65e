name: bdf3
description: Backward differentiation with 3 steps.
citation: >-
  C. F. Curtiss and J. O. Hirschfelder, Integration of stiff equations, Proceedings of the National Academy of
  Sciences 38 (1952) 235-243.
order: 3
alpha: [-1/3, 3/2, -3, 11/6]
beta: [0, 0, 0, 1]
