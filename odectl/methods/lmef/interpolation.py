"""A method's coefficients as exact functions of its frequencies.

With x = e^{-z}, φ = ρ(x) - z σ(x). So the unknown polynomial interpolates, at the zeros of φ, a known function: z for
bdf, ρ/z for implicit and ρ/(zx) for explicit methods. Newton's divided differences divide by nothing but differences
of nodes, which are binomials, so the denominators stay factored and no greatest common divisor is ever needed.
"""

from __future__ import annotations

import math
from collections import Counter
from fractions import Fraction
from operator import sub
from typing import NamedTuple

import gmpy2

from odectl import polynomials
from odectl.errors import ProblemError
from odectl.methods.lmef.multivariate import Polynomial, Powers
from odectl.methods.lmef.scheme import Scheme

MOST_WORK = 500_000  # terms handled: about two seconds, by which time the formulas would fill many pages
LARGEST_MULTIPLE = 10**12  # of the ratios' common unit, so that a sine of it fits on a printed line


class Wave(NamedTuple):
    """Wave i of n has two variables: number i is u = unit * v, times i for trig, and number n + i is e^u."""

    frequency: str
    kind: str  # trig, hyp or exp. In all but the last, u and -u give the same method.
    unit: Fraction


class Binomial(NamedTuple):
    """The monomial with these powers, less the root, which is 1 or -1."""

    powers: Powers
    root: int

    def expanded(self) -> Polynomial:
        return Polynomial.monomial(self.powers) - gmpy2.mpq(self.root)


class Ratio(NamedTuple):
    above: Polynomial
    below: Counter[Binomial]


class Node(NamedTuple):
    z: Polynomial
    x: Polynomial
    multiplicity: int


def too_large() -> ProblemError:
    return ProblemError(
        "lmef: these closed forms are too large to work out, or to print. Use fewer steps, fits or levels, "
        "or leave out --closed-form: the series and --v have no such limit."
    )


def _waves(scheme: Scheme) -> dict[Wave, dict[Fraction, int]]:
    """Each with the ratios of its zeros, and their multiplicities."""
    groups: dict[tuple[str, bool], dict[Fraction, int]] = {}
    for (frequency, ratio, imaginary), count in scheme.multiplicities.items():
        groups.setdefault((frequency, imaginary), {}).update(dict.fromkeys([ratio, -ratio][: 1 + imaginary], count))
    waves = {}
    for (frequency, imaginary), counts in groups.items():
        kind = "trig" if imaginary else "hyp" if all(counts.get(-r) == n for r, n in counts.items()) else "exp"
        unit = polynomials.content(counts)
        if max(map(abs, counts)) > LARGEST_MULTIPLE * unit:
            raise ProblemError("lmef: for closed forms, give ratios with fewer digits, or name the frequencies.")
        waves[Wave(frequency, kind, unit)] = counts
    return waves


class Interpolation:
    def __init__(self, scheme: Scheme) -> None:
        waves = _waves(scheme)
        self.scheme, self.waves, self.work = scheme, list(waves), 0
        size = 2 * len(waves)
        self.one = Polynomial.monomial((0,) * size)
        self.nodes = [Node(0 * self.one, self.one, scheme.zeros_at_origin - (scheme.kind != "bdf"))]
        for i, (wave, counts) in enumerate(waves.items()):
            u, growth = Polynomial.variable(size, i), Polynomial.variable(size, len(waves) + i)
            multiples = {int(ratio / wave.unit): counts[ratio] for ratio in counts}
            self.nodes += [Node(m * u, growth**-m, count) for m, count in multiples.items()]

    def coefficients(self) -> list[Ratio]:
        """The unknown ones, in order."""
        jets = {node: self._taylor(node) for node in self.nodes}
        nodes = [node for node in self.nodes for _ in range(node.multiplicity)]
        column = [Ratio(jets[node][0], Counter()) for node in nodes]
        newton = [column[0]]
        for m in range(1, len(nodes)):
            column = [
                Ratio(jets[first][m], Counter()) if first is last else self._slope(left, right, first.x, last.x)
                for first, last, left, right in zip(nodes, nodes[m:], column, column[1:], strict=False)
            ]
            newton.append(column[0])
        below = newton[-1].below
        above: list[Polynomial] = []
        for node, difference in zip(nodes[::-1], newton[::-1], strict=True):  # Horner's rule
            shifted = [self.over(difference, below), *above]
            above = [self.counted(low - node.x * same) for low, same in zip(shifted, [*above, 0], strict=True)]
        return [Ratio(numerator, below) for numerator in above]

    def counted(self, polynomial: Polynomial) -> Polynomial:
        self.work += len(polynomial.terms)
        if self.work > MOST_WORK:
            raise too_large()
        return polynomial

    def over(self, ratio: Ratio, below: Counter[Binomial]) -> Polynomial:
        """The numerator that the ratio has over a multiple of its denominator."""
        above = ratio.above
        for binomial in (below - ratio.below).elements():
            above = self.counted(above * binomial.expanded())
        return above

    def _slope(self, left: Ratio, right: Ratio, first: Polynomial, last: Polynomial) -> Ratio:
        below = left.below | right.below
        (low,), (high,) = first.terms, last.terms
        if low > high:
            return self._slope(right, left, last, first)
        rise = self.counted((self.over(right, below) - self.over(left, below)) * first**-1)
        powers = tuple(map(sub, high, low))
        while not any(p % 2 for p in powers):  # a difference of squares
            powers = tuple(p // 2 for p in powers)
            below[Binomial(powers, -1)] += 1
        below[Binomial(powers, 1)] += 1
        return Ratio(rise, below)

    def _taylor(self, node: Node) -> list[Polynomial]:
        """Of the known function, in powers of the distance from the node."""
        x, orders = node.x, range(node.multiplicity + 1)
        z = [node.z, *((-x) ** -m * gmpy2.mpq(1, m) for m in orders[1:])]
        if self.scheme.kind == "bdf":
            return z
        a = list(enumerate(map(gmpy2.mpq, self.scheme.a)))
        above = [sum((x ** (j - m) * (a_j * math.comb(j, m)) for j, a_j in a[m:]), 0 * x) for m in orders]
        below = z if self.scheme.kind == "implicit" else [x * z[m] + (z[m - 1] if m else 0) for m in orders]
        if not node.z:  # both vanish at the origin
            above, below = above[1:], below[1:]
        found: list[Polynomial] = []
        for m in orders[:-1]:
            found.append(self.counted((above[m] - sum(below[m - i] * found[i] for i in range(m))) * below[0] ** -1))
        return found
