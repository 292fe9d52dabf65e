name: bdf6
description: Backward differentiation with 6 steps.
citation: >-
  C. F. Curtiss and J. O. Hirschfelder, Integration of stiff equations, Proceedings of the National Academy of
  Sciences 38 (1952) 235-243.
order: 6
alpha: [1/6, -6/5, 15/4, -20/3, 15/2, -6, 49/20]
beta: [0, 0, 0, 0, 0, 0, 1]
