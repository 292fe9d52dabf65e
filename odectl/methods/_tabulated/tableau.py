"""What follows from a Butcher tableau alone: its order, by rooted trees, its stability and its symplecticity."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from odectl.kernel import Array
from odectl.methods._tabulated.conditions import HIGHEST_CHECKED, Condition

INDICES = "ijklmnpqrstuvw"
CANCELLED = 1e-6  # of the numerator's terms at a pole: the stage that has the pole never reaches the result


class Tree:
    """`product` is Φ, by stage; the condition is b·Φ = 1/density."""

    def __init__(self, a: Array, branches: tuple[Tree, ...], product: Array, rank: tuple[int, int]) -> None:
        self.a, self.branches, self.product, self.rank = a, branches, product, rank
        self.density: int = rank[0]
        for branch in branches:
            self.density *= branch.density

    @cached_property
    def as_branch(self) -> Array:
        return self.a @ self.product

    def spelt(self, weights: str) -> str:
        return " ".join([f"sum {weights}_i", *self._factors("i", iter(INDICES[1:]))])

    def _factors(self, i: str, unused: Iterator[str]) -> Iterator[str]:
        if leaves := sum(not branch.branches for branch in self.branches):
            yield f"c_{i}" + (f"^{leaves}" if leaves > 1 else "")
        for branch in self.branches[leaves:]:
            yield f"a_{i}{(j := next(unused))}"
            yield from branch._factors(j, unused)


def _grafted(trees: dict[int, list[Tree]], order: int) -> Iterator[tuple[Tree, Tree]]:
    """Each tree of this order once: as a smaller one, and a branch that ranks below none of that one's."""
    for size in range(1, order):
        for branch in trees[size]:
            for trunk in trees[order - size]:
                if not trunk.branches or trunk.branches[-1].rank <= branch.rank:
                    yield trunk, branch


def conditions(a: Array, b: Array, weights: str = "b") -> Iterator[Condition]:
    def condition(tree: Tree) -> Condition:
        value = b @ tree.product
        spelt, miss = partial(tree.spelt, weights), abs(value * tree.density - 1)
        return Condition(tree.rank[0], weights, spelt, value, Fraction(1, tree.density), miss)

    trees = {1: [Tree(a, (), 0 * b + 1, (1, 0))]}
    yield condition(trees[1][0])
    for order in range(2, HIGHEST_CHECKED + 1):
        trees[order] = []
        for k, (trunk, branch) in enumerate(_grafted(trees, order)):
            trees[order].append(Tree(a, (*trunk.branches, branch), trunk.product * branch.as_branch, (order, k)))
            yield condition(trees[order][-1])


def is_explicit(a: Array) -> bool:
    return not np.triu(a != 0).any()


def is_symplectic(a: Array, b: Array, slack: float) -> bool:
    """b_i a_ij + b_j a_ji = b_i b_j"""
    weighted = b[:, None] * a
    return bool(abs(weighted + weighted.T - np.outer(b, b)).max() <= slack * max(b * b))


def _determinant(m: Array, slack: float) -> Array:
    """det(I - z m) as a polynomial, by Faddeev and LeVerrier."""
    found: list[Any] = [0 * m[0, 0] + 1]
    expected = 1
    adjugate = identity = np.eye(len(m), dtype=int)
    for k in range(1, len(m) + 1):
        product = m @ adjugate
        coefficient, terms = -product.trace() / k, abs(m * adjugate.T).sum() / k
        expected = abs(m).max() * (abs(found[-1]) or expected)  # but for an eigenvalue that is zero
        found.append(coefficient * (abs(coefficient) > slack * max(terms, expected)))
        adjugate = product + coefficient * identity
    return np.array(found, dtype=object)


def stability_function(a: Array, b: Array, slack: float) -> tuple[Array, Array]:
    """R = P/Q"""
    return _determinant(a - b, slack), _determinant(a, slack)


def _square_on_the_axis(p: Array) -> tuple[Array, Array]:
    """|p(iy)|² in powers of y², and the size of the terms of each coefficient."""
    signs = (-1) ** np.arange(len(p))
    return np.convolve(p, p * signs)[::2] * signs, np.convolve(abs(p), abs(p))[::2]


def is_a_stable(a: Array, b: Array, slack: float) -> bool:
    """R has no pole to the left, and |Q|² - |P|² is nowhere negative on the imaginary axis."""
    if is_explicit(a):
        return False
    unit = abs(a).max()  # of z, in which no coefficient overflows
    p, q = stability_function(a / unit, b / unit, slack)
    for pole in polynomial.polyroots(q.astype(float)):
        terms = p.astype(float) * pole ** np.arange(len(p))
        if pole.real < 0 and abs(terms.sum()) > CANCELLED * abs(terms).sum():
            return False
    (above, terms_above), (below, terms_below) = map(_square_on_the_axis, (p, q))
    margin = (below - above + slack * (terms_above + terms_below)).astype(float)
    edges = sorted([0, *(root.real for root in polynomial.polyroots(margin) if root.real > 0)])
    between = [(x + y) / 2 for x, y in pairwise([*edges, 2 * edges[-1] + 1])]
    return bool((polynomial.polyval(np.array(between), margin) >= 0).all())


def explicit_growth(a: Array, b: Array, z: Array) -> Array:
    """R(z), stage by stage: its coefficients would cancel where a stabilised method is of use."""
    stages = np.zeros((0, len(z)))
    for row in np.vstack([a, b]).astype(float):
        stages = np.vstack([stages, 1 + z * (row[: len(stages)] @ stages)])
    return stages[-1]


def real_interval(a: Array, b: Array) -> float:
    """Of an explicit method's stability, to a percent. With s stages it is at most 2s²."""
    x = np.geomspace(1e-3, 2.1 * len(b) ** 2, 2000)
    with np.errstate(all="ignore"):
        return float(x[np.argmin(abs(explicit_growth(a, b, -x)) <= 1 + 1e-9)])
