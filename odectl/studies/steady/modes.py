"""The eigenvalues at a steady state, for the motions that keep the laws and the constraints."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from odectl.kernel import Array, finite
from odectl.studies.steady.balance import EPS, Balance
from odectl.studies.steady.balancing import balanced
from odectl.studies.steady.matrices import MOST_DENSE, Matrix

LEADING = 6  # of a large system
SOUGHT = (12, 48, 192)  # of them, until no other can lie further right. A quick search does without the last
MOST_DENSE_IN_DOUBT, MOST_DENSE_IF_QUICK = 1500, 500  # states
FEWEST_BALANCED = 10  # states: a shorter chain does no harm
ROUNDINGS = (
    10  # by which the state and the entries are moved, to see how far the eigenvalues move; and a margin on that
)
LEVEL = 1e-9  # of an eigenvalue: real parts that near each other are one, in the order
RESTARTS = 60  # of Arnoldi's method
CLEAR = 1e-7  # of the matrix's size, between a shift and all eigenvalues
BESIDE = 1e-9  # of the states' sizes: a switch that near is one that the steady state lies on


class Modes(NamedTuple):
    values: Array  # the largest real part first, and then the largest imaginary one
    noise: Array  # by how much each may be off
    is_sure: bool = True  # that no other lies right of the first
    is_one_sided: bool = False  # they are those of the less stable side of a switch

    @property
    def growing(self) -> int:
        return int((self.values.real > self.noise).sum())

    @property
    def is_stable(self) -> bool:
        return bool((self.values.real < -self.noise).all())

    @property
    def is_undecided(self) -> bool:
        return not (self.is_stable or self.growing)

    @property
    def is_singular(self) -> bool:
        return bool((abs(self.values) <= self.noise).any())


UNKNOWN = Modes(np.array([complex(np.nan, np.nan)]), np.zeros(1))


def modes(balance: Balance, y: Array, is_quick: bool = False) -> Modes:
    """The search for the leading ones of a large system may take seconds, unless it is to be quick."""
    own = _at(balance, y, is_quick)
    if is_quick or not (sides := balance.sides(y, BESIDE)):
        return own
    found = [x for x in (_at(balance, side, is_quick) for side in sides) if x is not UNKNOWN and len(x.values)]
    if len(found) < 2 or all(_are_alike(each, own) for each in found):
        return own
    return max(found, key=lambda each: each.values[0].real)._replace(is_one_sided=True)


def _are_alike(a: Modes, b: Modes) -> bool:
    reach = np.sqrt(BESIDE) * abs(b.values).max(initial=0)
    return a.values.shape == b.values.shape and bool((abs(a.values - b.values) <= reach).all())


def _at(balance: Balance, y: Array, is_quick: bool) -> Modes:
    generator = np.random.default_rng(0)

    def jittered(x: Array) -> Array:
        return x * (1 + ROUNDINGS * EPS * generator.choice((-1, 1), len(x)) * generator.uniform(1, 2, len(x)))

    (matrix, below), (other, others_below) = balance.slopes(y), balance.slopes(jittered(y))
    if not finite(matrix.values).all():
        return UNKNOWN
    # An entry that jumps lies on a switch, and is no noise.
    is_smooth = abs(other.values - matrix.values) <= np.sqrt(EPS) * abs(matrix.values).max(initial=0)
    other = other._replace(values=jittered(np.where(is_smooth, other.values, matrix.values)))
    if balance.n <= MOST_DENSE:
        return _in_order(_all(balance, matrix, below), _all(balance, other, others_below))
    counts = SOUGHT[: 1 if balance.n <= MOST_DENSE_IF_QUICK else len(SOUGHT) - is_quick]
    values, is_sure = _leading(balance, matrix, below, counts)
    if not is_sure and balance.n <= (MOST_DENSE_IF_QUICK if is_quick else MOST_DENSE_IN_DOUBT):
        values, is_sure = _all(balance, matrix, below), True
        others = values if is_quick else _all(balance, other, others_below)
    elif not len(values):
        return UNKNOWN
    else:
        others = values if is_quick else _leading(balance, other, others_below, counts)[0]
    found = _in_order(values, others, ROUNDINGS * EPS * abs(matrix.values).max(initial=0))
    kept = slice(max(LEADING, found.growing + 2))
    return Modes(found.values[kept], found.noise[kept], is_sure)


def _in_order(values: Array, others: Array, least_noise: float = 0.0) -> Modes:
    """The `others` are those of a matrix that differs by rounding."""
    values, sizes = values.astype(complex), abs(values)
    shifts = abs(values[:, None] - others).min(axis=1, initial=sizes.max(initial=0))
    noise = ROUNDINGS * (shifts + ROUNDINGS * EPS * sizes) + least_noise
    order = np.argsort(-values.real, kind="stable")
    levels = np.cumsum(np.diff(values.real[order], prepend=np.inf) < -np.minimum(noise, LEVEL * sizes)[order])
    order = order[np.lexsort((-values.imag[order], levels))]
    return Modes(values[order], noise[order])


def _without_zeros(values: Array, count: int) -> Array:
    """Each law has one."""
    return values[np.argsort(abs(values), kind="stable")[count:]]


def _all(balance: Balance, matrix: Matrix, below: Array) -> Array:
    if not balance.rates.has_constraints:
        slopes = (balanced(matrix) if balance.n >= FEWEST_BALANCED else matrix).dense()
        return _without_zeros(np.linalg.eigvals(slopes), len(balance.laws))
    slopes, mass = matrix.dense(), balance.rates.mass[:, None]
    lengths = np.linalg.norm(ties := np.vstack([below, slopes[mass[:, 0] == 0]]), axis=1, keepdims=True)
    _, singular, right = np.linalg.svd(ties / np.where(lengths > 0, lengths, 1))
    free = right[(singular > ROUNDINGS * EPS * len(slopes)).sum() :].T
    return np.linalg.eigvals(np.linalg.lstsq(mass * free, mass * (slopes @ free))[0]) if free.size else np.zeros(0)


def _leading(balance: Balance, matrix: Matrix, below: Array, counts: tuple[int, ...]) -> tuple[Array, bool]:
    """Those nearest to a shift, by Arnoldi's method; and whether bounds on all of them show that none was missed."""
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

    n, mass, zeros, found = matrix.size, balance.rates.mass, 0, np.zeros(0, complex)
    if not balance.rates.has_constraints:
        matrix, below, zeros = balanced(matrix), below[:0], len(balance.laws)
    right, high, size = _bounds(matrix.sparse())
    for shift in (max(right, 0) + CLEAR * size, CLEAR * size):
        solve = matrix.with_diagonal(-shift * mass).bordered(below * mass, below).solver(np.ones(n + len(below)))
        inverse = LinearOperator(
            (n, n), lambda x, solve=solve: solve(np.append(mass * x, 0 * below[:, 0]))[:n], dtype=float
        )
        start = inverse @ np.random.default_rng(0).standard_normal(n)
        try:
            for count in counts:
                wanted = min(count + zeros, n - 2)
                inverses = eigs(inverse, wanted, v0=start, maxiter=RESTARTS, return_eigenvectors=False)
                near = shift + 1 / inverses[abs(inverses) > EPS * n * abs(inverses).max()]
                found = _without_zeros(near, min(zeros, int((abs(near) < np.sqrt(EPS) * size).sum())))
                furthest = np.hypot(max(abs(shift - found.real.max()), right - shift), high)
                if not balance.rates.has_constraints and furthest <= abs(near - shift).max() * (1 + LEVEL):
                    return found, True
            break
        except ArpackNoConvergence:
            if len(found):
                break
    return found, False


def _bounds(matrix: Any) -> tuple[float, float, float]:
    """On the real parts, the imaginary parts and the moduli, by Gershgorin and Bendixson."""
    centres, symmetric = matrix.diagonal(), (matrix + matrix.T) / 2
    sums = [abs(x).sum(axis=1) for x in (matrix, matrix.T, symmetric)]
    right = min((each - abs(centres) + centres).max() for each in sums)
    return float(right), float(abs(matrix - symmetric).sum(axis=1).max()), float(sums[0].max())
