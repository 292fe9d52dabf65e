"""Dense output for any explicit one-step method, by the bootstrapping of Enright, Jackson, Nørsett and Thomsen.

The cubic through y and f at a step's ends gives f inside the step, that gives a quartic, and so on up.
"""

from __future__ import annotations

from fractions import Fraction

from odectl import polynomials
from odectl.integrate.segments import Polynomial
from odectl.integrate.system import System
from odectl.kernel import Array, Real, Record, finite, outlined, peak, unroll

CUBIC = 3


def _inner_nodes(count: int) -> list[Fraction]:
    """An odd number of them must not be symmetric, or the slopes there would not fix the polynomial."""
    return [Fraction(j, count + 1 + count % 2) for j in range(1, count + 1)]


def _from_slopes(nodes: list[Fraction]) -> Array:
    """To the weights of θ^k (θ - 1), k from 1, from the slopes less that of the chord."""
    rows = [[(k + 1) * x**k - k * x ** (k - 1) for k in range(1, len(nodes) + 1)] for x in nodes]
    return polynomials.inverse(rows)


class Bootstrap(Record):
    def __init__(self, system: System, degree: int) -> None:
        arithmetic, self.system, self.extra = system.arithmetic, system, max(0, degree - CUBIC)
        inner = list(map(_inner_nodes, range(self.extra + 1)))
        self.nodes = tuple(map(arithmetic.table, inner))
        self.from_slopes = tuple(arithmetic.table(_from_slopes([Fraction(0), Fraction(1), *x])) for x in inner)
        self.slopes, self.y, self.f = (arithmetic.zeros(*shape, system.n) for shape in ((2 + self.extra,), (), ()))
        self.segment = Polynomial(arithmetic, system.n, centres=(0, 1, 0, *[0] * self.extra))

    @outlined
    def build(self, start: Real, end: Real, y: Array, new: Array, f: Array, new_f: Array) -> None:
        c, slopes, h = self.segment.c, self.slopes, end - start
        self.segment.cover(start, end, h)
        c[:] = 0 * h
        c[0], c[1] = y, new - y
        slopes[0], slopes[1] = h * f - c[1], h * new_f - c[1]
        c[2:4] = self.from_slopes[0] @ slopes[:2]
        for m in unroll(1, self.extra + 1):
            for j in range(m):
                self._note_slope(self.nodes[m][j], slopes[2 + j])
            if not finite(peak(peak(slopes[: m + 2]))):  # it left f's domain, so the last polynomial stands
                return
            c[2 : m + 4] = self.from_slopes[m] @ slopes[: m + 2]

    @outlined
    def _note_slope(self, theta: Real, out: Array) -> None:
        segment = self.segment
        segment.within(theta, self.y)
        self.system.rare_rhs(segment.start + theta * segment.unit, self.y, self.f)
        out[:] = segment.unit * self.f - segment.c[1]
