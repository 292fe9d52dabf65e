name: euler
description: Euler's explicit method.
citation: >-
  L. Euler, Institutiones calculi integralis I, 1768.
order: 1
A: [[]]
b: [1]
