"""Work of many runs: comparisons, sweeps, reproductions and stability regions."""
