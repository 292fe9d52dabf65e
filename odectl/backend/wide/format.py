"""How a number of many digits lies in memory: an exponent, flags, and the limbs of a mantissa, lowest first.

The value is 0.mantissa * 2^exponent with the top bit set, as in MPFR, which can so read the limbs where they are.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import gmpy2
import numpy as np

from odectl.kernel import Array

LIMB = 64  # bits
EXPONENT, FLAGS, LIMBS = range(3)  # the words of a number
NEGATIVE = 1
FLOAT = 2  # Python holds it as a float, and so rounds to a double what it makes of such numbers alone
# Exponents that stand for the kind. No sum of two is that of a regular number.
ZERO, INFINITE, NOT_A_NUMBER = -(2**40), 2**50, 2**51
SPARE_BITS = 5  # below a mantissa, at least: a sum needs one for its carry, and four to be rounded rightly
FRACTION, BIAS = 52, 1023  # of a double

# gmpy2's portable bytes, which its pickles hold too. No other way makes a number as quickly.
_MPFR, _REGULAR, _MINUS, _NAN, _INFINITE, _SMALL, _LONG_LIMBS = 4, 1, 2, 8, 16, 32, 64


class Format:
    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.limbs = -(-(bits + SPARE_BITS) // LIMB)
        self.words, self.width = LIMBS + self.limbs, LIMB * self.limbs
        self.used_limbs = -(-bits // LIMB)  # by MPFR; a further one below them is zero

    def encoded(self, x: Any) -> bytes:
        is_float = isinstance(x, float) or (isinstance(x, int | np.integer | np.bool_) and abs(int(x)) <= 2**53)
        number = gmpy2.mpfr(float(x) if is_float else x, self.bits)
        exponent, mantissa = NOT_A_NUMBER if number != number else INFINITE if number else ZERO, 0
        if gmpy2.is_regular(number):
            whole, shift = number.as_mantissa_exp()
            exponent, mantissa = int(shift) + whole.bit_length(), abs(int(whole)) << self.width - whole.bit_length()
        flags = NEGATIVE * (number == number and gmpy2.is_signed(number)) + FLOAT * is_float
        return (exponent % 2**LIMB | flags << LIMB * FLAGS | mantissa << LIMB * LIMBS).to_bytes(
            8 * self.words, "little"
        )

    def encode(self, numbers: Sequence[Any]) -> Array:
        """A row of words for each."""
        distinct = {key: self.encoded(x) for key, x in dict(zip(map(id, numbers), numbers, strict=True)).items()}
        return np.frombuffer(b"".join(map(distinct.__getitem__, map(id, numbers))), "<i8").reshape(-1, self.words)

    def decode(self, rows: Array) -> Array:
        exponents, flags = rows[:, EXPONENT], rows[:, FLAGS]
        header = [("type", "u1"), ("kind", "u1"), ("", "u2"), ("bits", "<u4"), ("exponent", "<u4")]
        packed = np.zeros(len(rows), [*header, ("limbs", "<i8", (self.used_limbs,))])
        kinds = np.where(exponents < 0, _REGULAR + _LONG_LIMBS + _SMALL, _REGULAR + _LONG_LIMBS)
        for exponent, kind in ((ZERO, 0), (INFINITE, _INFINITE), (NOT_A_NUMBER, _NAN)):
            kinds[exponents == exponent] = kind
        packed["type"], packed["kind"], packed["bits"] = _MPFR, kinds + _MINUS * (flags & NEGATIVE), self.bits
        packed["exponent"], packed["limbs"] = abs(exponents), rows[:, -self.used_limbs :]
        numbers = np.fromiter(map(gmpy2.from_binary, packed.view(f"V{packed.itemsize}").tolist()), object, len(rows))
        is_float = flags & FLOAT != 0
        numbers[is_float] = numbers[is_float].astype(float)
        return numbers
