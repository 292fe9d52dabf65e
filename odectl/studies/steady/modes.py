"""The eigenvalues at a steady state, for the motions that keep the laws and the constraints."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from odectl.kernel import Array, finite
from odectl.studies.steady.balance import EPS, Balance
from odectl.studies.steady.matrices import MOST_DENSE, Matrix

LEADING = 6  # of a large system
SOUGHT = (12, 48, 192)  # of them, until no other can lie further right
MOST_DENSE_IN_DOUBT = 1500  # states
ROUNDINGS = 10  # of the matrix's size, by which an eigenvalue may be off
RESTARTS = 60  # of Arnoldi's method
CLEAR = 1e-7  # of the matrix's size, between a shift and all eigenvalues


class Modes(NamedTuple):
    values: Array  # the largest real part first, and then the largest imaginary one
    noise: Array  # by how much each may be off
    is_sure: bool = True  # that no other lies right of the first

    @property
    def growing(self) -> int:
        return int((self.values.real > self.noise).sum())

    @property
    def is_stable(self) -> bool:
        return bool((self.values.real < -self.noise).all())

    @property
    def is_marginal(self) -> bool:
        return not (self.is_stable or self.growing)

    @property
    def is_singular(self) -> bool:
        return bool((abs(self.values) <= self.noise).any())


UNKNOWN = Modes(np.array([complex(np.nan, np.nan)]), np.zeros(1))


def modes(balance: Balance, y: Array, is_thorough: bool) -> Modes:
    """A thorough search for the leading ones of a large system may take seconds."""
    (matrix, below), mass = balance.slopes(y), balance.rates.mass
    if not finite(matrix.values).all():
        return UNKNOWN
    if balance.n <= MOST_DENSE:
        return _all(matrix, below, mass)
    found = _leading(matrix, below, mass, SOUGHT if is_thorough else SOUGHT[:1])
    if is_thorough and not found.is_sure and balance.n <= MOST_DENSE_IN_DOUBT:
        found = _all(matrix, below, mass)
    kept = slice(max(LEADING, found.growing + 2))
    return Modes(found.values[kept], found.noise[kept], found.is_sure)


def _in_order(values: Array, noise: Array | float, is_sure: bool = True) -> Modes:
    values, noise = values.astype(complex), np.broadcast_to(noise, values.shape)
    order = np.argsort(-values.real, kind="stable")
    levels = np.cumsum(np.diff(values.real[order], prepend=np.inf) < -noise[order])  # alike but for rounding
    order = order[np.lexsort((-values.imag[order], levels))]
    return Modes(values[order], noise[order], is_sure)


def _all(matrix: Matrix, below: Array, mass: Array) -> Modes:
    """A multiple eigenvalue moves far more than the entries do, so the noise is measured by moving those."""
    slopes = matrix.dense()
    moved = slopes * (1 + ROUNDINGS * EPS * np.random.default_rng(0).standard_normal(slopes.shape))
    values, others = (np.linalg.eigvals(_reduced(x, below, mass)) for x in (slopes, moved))
    size = max(abs(values).max(initial=0), abs(slopes.diagonal() * mass).max())
    shifts = abs(values[:, None] - others).min(axis=1, initial=size)
    return _in_order(values, ROUNDINGS * (EPS * size * np.sqrt(len(slopes)) + shifts))


def _reduced(slopes: Array, below: Array, mass: Array) -> Array:
    if not len(ties := np.vstack([below, slopes[mass == 0]])):
        return slopes
    lengths = np.linalg.norm(ties, axis=1, keepdims=True)
    _, singular, right = np.linalg.svd(ties / np.where(lengths > 0, lengths, 1))
    free = right[(singular > ROUNDINGS * EPS * len(slopes)).sum() :].T
    return np.linalg.lstsq(mass[:, None] * free, mass[:, None] * (slopes @ free))[0] if free.size else free[:0]


def _leading(matrix: Matrix, below: Array, mass: Array, counts: tuple[int, ...]) -> Modes:
    """Those nearest to a shift, by Arnoldi's method. Bounds on all of them tell whether one may have been missed."""
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

    n, (right, high, size) = matrix.size, _bounds(matrix.sparse())
    found, noise = np.zeros(0, complex), ROUNDINGS * EPS * size
    for shift in (max(right, 0) + CLEAR * size, CLEAR * size):
        solve = matrix.with_diagonal(-shift * mass).bordered(below * mass, below).solver(np.ones(n + len(below)))
        inverse = LinearOperator(
            (n, n), lambda x, solve=solve: solve(np.pad(mass * x, (0, len(below))))[:n], dtype=float
        )
        start = inverse @ np.random.default_rng(0).standard_normal(n)
        try:
            for count in counts:
                inverses = eigs(inverse, min(count, n - 2), v0=start, maxiter=RESTARTS, return_eigenvectors=False)
                found = shift + 1 / inverses[abs(inverses) > EPS * n * abs(inverses).max()]
                furthest = np.hypot(max(abs(shift - found.real.max()), right - shift), high)
                if mass.all() and furthest <= abs(found - shift).max() + noise:
                    return _in_order(found, noise)
            break
        except ArpackNoConvergence:
            if len(found):
                break
    return _in_order(found, noise, False) if len(found) else UNKNOWN


def _bounds(matrix: Any) -> tuple[float, float, float]:
    """On the real parts, the imaginary parts and the moduli, by Gershgorin and Bendixson."""
    centres, symmetric = matrix.diagonal(), (matrix + matrix.T) / 2
    sums = [abs(x).sum(axis=1) for x in (matrix, matrix.T, symmetric)]
    right = min((each - abs(centres) + centres).max() for each in sums)
    return float(right), float(abs(matrix - symmetric).sum(axis=1).max()), float(sums[0].max())
