"""Equations as a graph of shared subexpressions, and what can be derived from it."""
