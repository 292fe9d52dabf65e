"""Exact sparse polynomials in several variables, which mix with numbers and may have negative powers."""

from __future__ import annotations

from collections.abc import Iterable
from operator import add
from typing import Any

import gmpy2

Powers = tuple[int, ...]  # one for each variable


class Polynomial:
    def __init__(self, size: int, terms: Iterable[tuple[Powers, Any]]) -> None:
        """Of `size` variables. Terms with the same powers are added up."""
        collected: dict[Powers, Any] = {}
        for powers, x in terms:
            collected[powers] = collected[powers] + x if powers in collected else x
        self.size, self.terms = size, {powers: x for powers, x in collected.items() if x}

    @classmethod
    def monomial(cls, powers: Powers, coefficient: Any = 1) -> Polynomial:
        return cls(len(powers), [(powers, gmpy2.mpq(coefficient))])

    @classmethod
    def variable(cls, size: int, index: int) -> Polynomial:
        return cls.monomial(tuple(int(i == index) for i in range(size)))

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __add__(self, other: Any) -> Polynomial:
        if not other:
            return self
        more = other.terms.items() if isinstance(other, Polynomial) else [((0,) * self.size, other)]
        return Polynomial(self.size, [*self.terms.items(), *more])

    def __mul__(self, other: Any) -> Polynomial:
        own = self.terms.items()
        if not isinstance(other, Polynomial):
            return Polynomial(self.size, ((powers, x * other) for powers, x in own))
        return Polynomial(self.size, ((tuple(map(add, p, q)), x * y) for q, y in other.terms.items() for p, x in own))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Polynomial:
        return self * -1

    def __sub__(self, other: Any) -> Polynomial:
        return self + -other

    def __rsub__(self, other: Any) -> Polynomial:
        return -self + other

    def __pow__(self, n: int) -> Polynomial:
        """Of a single term only."""
        ((powers, x),) = self.terms.items()
        return Polynomial.monomial(tuple(n * p for p in powers), x**n)
