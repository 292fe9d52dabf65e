name: bs3
description: Bogacki and Shampine's explicit pair of orders 3 and 2.
citation: >-
  P. Bogacki and L. F. Shampine, A 3(2) pair of Runge-Kutta formulas, Applied Mathematics Letters 2 (1989) 321-325.
order: 3
embedded_order: 2
A: [[], [1/2], [0, 3/4], [2/9, 1/3, 4/9]]
b: [2/9, 1/3, 4/9, 0]
bhat: [7/24, 1/4, 1/3, 1/8]
