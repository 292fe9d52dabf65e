"""Sparse matrices, their factors, and Newton's iteration."""
