"""Polynomials for deriving coefficients: arrays of any exact or precise numbers, lowest power first."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from odectl.kernel import Array


def value(poly: Sequence[Any], x: Any) -> Any:
    result = 0 * x
    for coefficient in poly[::-1]:
        result = result * x + coefficient
    return result


def derivative(poly: Sequence[Any]) -> list[Any]:
    return [k * coefficient for k, coefficient in enumerate(poly)][1:]


def integral(poly: Sequence[Any]) -> list[Any]:
    """From zero."""
    return [0 * poly[0], *(coefficient / (k + 1) for k, coefficient in enumerate(poly))]


def content(numbers: Collection[Fraction]) -> Fraction:
    """The largest fraction of which they are all whole multiples."""
    return Fraction(math.gcd(*(x.numerator for x in numbers)), math.lcm(*(x.denominator for x in numbers)))


def lagrange(nodes: Sequence[Any]) -> list[list[Any]]:
    basis = []
    for j, node in enumerate(nodes):
        poly = [node * 0 + 1]
        for other in [*nodes[:j], *nodes[j + 1 :]]:
            poly = [(low - other * same) / (node - other) for low, same in zip([0, *poly], [*poly, 0], strict=True)]
        basis.append(poly)
    return basis


def shifted_legendre(n: int) -> Array:
    """P_n(2x - 1)"""
    return np.array([(-1) ** (n + k) * math.comb(n, k) * math.comb(n + k, k) for k in range(n + 1)], dtype=object)


def roots(poly: Sequence[int]) -> list[Any]:
    """Simple roots to gmpy2's present precision: by real part, mpfr where they are real and else mpc."""
    import gmpy2

    found, slope = [], derivative(poly)
    for rough in np.sort_complex(np.roots([float(coefficient) for coefficient in poly[::-1]])):
        x = gmpy2.mpfr(float(rough.real)) if abs(rough.imag) < 1e-9 else gmpy2.mpc(complex(rough))
        for _ in range(gmpy2.get_context().precision.bit_length() - 2):
            x -= value(poly, x) / value(slope, x)
        found.append(x)
    return found


def solve(matrix: Any, right: Any) -> Array:
    """Gaussian elimination with pivoting, in the entries' own arithmetic. Raises ZeroDivisionError if singular."""
    size = len(matrix)
    rows = np.hstack([np.array(matrix, dtype=object), np.array(right, dtype=object).reshape(size, -1)])
    for k in range(size):
        pivot = max(range(k, size), key=lambda i: abs(rows[i, k]))  # noqa: B023
        if rows[pivot, k] == 0:
            raise ZeroDivisionError
        rows[[k, pivot]] = rows[[pivot, k]]
        rows[k] = rows[k] / rows[k, k]
        for i in range(size):
            if i != k:
                rows[i] = rows[i] - rows[i, k] * rows[k]
    return rows[:, size:].reshape(np.shape(right))


def inverse(matrix: Any) -> Array:
    return solve(matrix, np.eye(len(matrix), dtype=int))


def collocation_growth(a: Array, b: Array, z: Array) -> Array:
    """R(z) = 1 + z b (I - zA)^-1 1, as 1 by 1 matrices."""
    stages = np.linalg.solve(np.eye(len(b)) - z[:, None, None] * a, np.ones((len(z), len(b), 1)))
    return (1 + z * (stages[..., 0] @ b))[:, None, None]
