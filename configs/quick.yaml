description: A first look, to a few digits.
solver:
  tolerance: 1e-6
output:
  points: 501
