"""Runs graphs and kernels: as they stand, or as machine code."""
