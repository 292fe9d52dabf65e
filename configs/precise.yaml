description: Nearly all that doubles can give.
solver:
  method: auto
  tolerance: 1e-14
