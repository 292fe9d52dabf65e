"""The working numbers: doubles, or gmpy2's with any number of digits."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from fractions import Fraction
from typing import Any

import numpy as np

from odectl.kernel import Array, Real, constant

GUARD_BITS = 4  # so that the last printed digit survives a few roundings
MOST_COMPILED_DIGITS = 320  # with more, the time goes into GMP's products, and machine code of our own is no faster
SMALLEST = "1e-2000"  # size to which the error of a state is followed, at least. Steps that collapse at t = 0 go as far


def _exact(value: Any) -> Any:
    """A coefficient may be written as "1/3"."""
    return Fraction(value) if isinstance(value, str) and "/" in value else value


class Doubles:
    digits: int | None = None  # as asked for
    decimals = 16  # that a number holds
    is_double = True  # else arrays hold objects
    bits = 53
    dtype: Any = np.float64
    eps: Real = 2.0**-52
    tiny: Real = 1e-300  # keeps a quotient of zeros finite

    def active(self) -> AbstractContextManager[Any]:
        """Sums in this arithmetic belong inside this context."""
        return np.errstate(all="ignore")

    def number(self, value: Any) -> Real:
        try:
            return np.float64(float(_exact(value)))
        except OverflowError:
            return np.float64(math.inf if value > 0 else -math.inf)

    def pi(self) -> Real:
        return np.float64(math.pi)

    def zeros(self, *shape: int) -> Array:
        return np.zeros(shape)

    def array(self, values: Any) -> Array:
        """Exact or more precise values, each rounded once."""
        exact = np.array(values, dtype=object)
        return np.array([self.number(value) for value in exact.flat], dtype=self.dtype).reshape(exact.shape)

    def table(self, values: Any) -> Array:
        return constant(self.array(values))

    def export(self, value: Real) -> Any:
        """The value as JSON holds it."""
        return float(value)

    def export_all(self, values: Array) -> list[Any]:
        return list(map(self.export, values)) if values.dtype == object else values.tolist()

    def export_whole(self, values: Array) -> list[Any]:
        """Likewise, with words for what is not finite, which JSON would lose."""
        return [x if isinstance(x, str) or math.isfinite(x) else str(x) for x in self.export_all(values)]

    def finer(self) -> AbstractContextManager[Any]:
        """A gmpy2 context with room to derive coefficients for this arithmetic."""
        import gmpy2

        return gmpy2.context(precision=self.bits + 96)


class Digits(Doubles):
    dtype, is_double = object, False

    def __init__(self, digits: int) -> None:
        import gmpy2

        self.digits = self.decimals = digits
        self.bits = math.ceil(digits * math.log2(10)) + GUARD_BITS
        self.eps = gmpy2.mpfr(2) ** (1 - self.bits)
        self.tiny = min(self.eps**20, gmpy2.mpfr(SMALLEST, 53))

    @contextmanager
    def active(self) -> Iterator[None]:
        import gmpy2

        with gmpy2.context(precision=self.bits), super().active():
            yield

    def number(self, value: Any) -> Real:
        import gmpy2

        if isinstance(value := _exact(value), Fraction):
            value = gmpy2.mpq(value.numerator, value.denominator)
        return gmpy2.mpfr(value.item() if isinstance(value, np.generic) else value, self.bits)

    def pi(self) -> Real:
        import gmpy2

        return gmpy2.const_pi(self.bits)

    def zeros(self, *shape: int) -> Array:
        return np.full(shape, self.number(0), dtype=object)

    def export(self, value: Real) -> str:
        return decimal_text(self.number(value), self.digits or 0)


def is_precise(value: object) -> bool:
    """Whether it is one of gmpy2's reals. Runs in doubles ask too, and must not wait for that import."""
    return type(value).__name__ == "mpfr"


def decimal_text(value: Any, digits: int) -> str:
    """An mpfr in scientific notation."""
    if not value.is_regular():
        return str(float(value))
    mantissa, exponent, _ = value.digits(10, digits)
    mantissa = mantissa.lstrip("-")
    return f"{'-' if value < 0 else ''}{mantissa[0]}.{mantissa[1:]}e{exponent - 1:+03d}"


def log10(value: Any) -> float:
    """Also of numbers beyond the range of doubles."""
    numerator, denominator = value.as_integer_ratio()
    return math.log10(abs(int(numerator))) - math.log10(int(denominator)) if numerator else -math.inf


Arithmetic = Doubles
DOUBLES = Doubles()


def working(digits: int | None) -> Arithmetic:
    return Digits(digits) if digits else DOUBLES
