"""The coefficients of Radau IIA with 3, 5 and 7 stages, each padded to eight lanes."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from odectl.arithmetic import working
from odectl.backend import cache as store
from odectl.backend.native import toolchain
from odectl.backend.sources import own_digest
from odectl.digests import digest
from odectl.kernel import Array, constant

SHAPES = [(3, 8), (3, 8), *[(3, 8, 8)] * 4, (3, 8), (3, 8)]


def runge_kutta(s: int) -> tuple[list[Any], Array]:
    from odectl import polynomials

    legendre = polynomials.shifted_legendre
    c = polynomials.roots(legendre(s) - np.append(legendre(s - 1), 0))
    return c, np.array(
        [[polynomials.value(polynomials.integral(basis), x) for basis in polynomials.lagrange(c)] for x in c]
    )


def _tables(s: int) -> list[Array]:
    """Nodes; eigenvalues of 1/A; and maps: into its eigenvectors, Z to hF, back, Z to u, and Z to h u'(0),
    with the step's start among the points and without it."""
    from odectl import polynomials

    c, a = runge_kutta(s)
    pade = [(-1) ** j * math.comb(s, j) * math.factorial(2 * s - 1 - j) for j in range(s + 1)]
    roots = sorted(polynomials.roots(pade), key=lambda root: abs(root.imag))
    eigenvalues = [roots[0], *(root for root in roots if root.imag > 0)]
    vectors = []
    for eigenvalue in eigenvalues:
        shifted = eigenvalue * a - np.eye(s, dtype=int)
        vectors.append(np.append(polynomials.solve(shifted[:-1, :-1], -shifted[:-1, -1]), 1 + 0 * eigenvalue))
    back = np.zeros((8, 8), dtype=object)
    used = [*range(len(vectors)), *range(5, 4 + len(vectors))]
    for k, vector in enumerate(vectors):  # a complex pair adds up to twice the real part of one
        back[k, :s], back[4 + k, :s] = [x.real * (2 if k else 1) for x in vector], [-2 * x.imag for x in vector]
    from_f, from_z, to_poly = (np.zeros((8, 8), dtype=object) for _ in range(3))
    from_f[:s, used] = polynomials.inverse(back[used, :s])
    from_z[:s, :s] = polynomials.inverse(a.T)
    to_poly[:s, : s + 1] = polynomials.lagrange([2 * x - 1 for x in [0 * c[0], *c]])[1:]  # in u = 2θ - 1
    slope = [basis[1] for basis in polynomials.lagrange([0 * c[0], *c])[1:]]
    padded = eigenvalues + eigenvalues[:1] * (4 - len(eigenvalues))
    shifts = [x.real for x in padded] + [x.imag for x in padded]
    return [
        np.array(c + [0] * (8 - s)),
        np.array(shifts),
        from_f,
        from_z,
        back,
        to_poly,
        np.array(slope + [0] * (8 - s)),
        np.array([basis[1] for basis in polynomials.lagrange(c)] + [0] * (8 - s)),
    ]


def _derived(digits: int | None) -> Array:
    arithmetic = working(digits)
    with arithmetic.finer():
        parts = zip(*map(_tables, (3, 5, 7)), strict=True)
        return np.concatenate([arithmetic.array(np.array(part)).ravel() for part in parts])


@cache
def tables(digits: int | None) -> list[Array]:
    """For doubles through the cache, since deriving them takes a tenth of a command."""
    if digits:
        numbers = _derived(digits)
    else:
        key = digest(f"{toolchain()}{own_digest(__file__)}".encode())
        numbers = np.frombuffer(store.made_once(key, lambda: _derived(None).tobytes()))
    parts = np.split(numbers, np.cumsum(list(map(math.prod, SHAPES)))[:-1])
    return [constant(part.reshape(shape)) for part, shape in zip(parts, SHAPES, strict=True)]
