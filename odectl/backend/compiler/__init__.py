"""Compiles kernels to LLVM IR by partial evaluation: what is known now is run now, and the rest is written down."""
