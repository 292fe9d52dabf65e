name: bdf1
description: Euler's implicit method, or backward differentiation with 1 step.
citation: >-
  C. F. Curtiss and J. O. Hirschfelder, Integration of stiff equations, Proceedings of the National Academy of
  Sciences 38 (1952) 235-243.
order: 1
alpha: [-1, 1]
beta: [0, 1]
