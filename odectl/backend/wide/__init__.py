"""Machine code for numbers of many digits. It gives the bits that Python gives with gmpy2."""
