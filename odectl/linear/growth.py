"""The modes of A that grow, from the factors of shift*I - A, by Arnoldi's iteration on the inverse.

That finds every eigenvalue of a small matrix, and of a large one those that lie nearest the shift.
"""

from __future__ import annotations

from odectl.arithmetic import Arithmetic
from odectl.kernel import Array, Real, Record, busy, finite, fused, maximum, outlined, patternless, peak, sqrt, total
from odectl.linear.discs import Disc
from odectl.linear.hessenberg import Hessenberg
from odectl.linear.lu import Factors

DAMPED = 10  # the |hλ| from which an implicit step damps a mode that should grow
SHOWS = 5  # e-folds that are left in the span, for that to be worth a warning
# States, for the vectors to span all modes in every look, or in a thorough one. That takes n^3 operations.
LARGEST_SMALL, LARGEST_MEDIUM = 16, 40
VECTORS, FEWER = 10, 3  # for a large matrix; an eigenvalue counts if it shows with so many fewer too
MANY_VECTORS = 22  # each about doubles the share of a swinging mode among those of diffusion: enough for a million
AGREEMENT = 0.02  # of its size
EXHAUSTED = 1e-9  # of a new vector: with less left of it, the others span all that can be reached
BALANCING = 2  # rounds
DOUBT = 1e-7  # in an eigenvalue of the inverse, for its largest entry


class GrowingModes(Record):
    size: Real = 0.0  # the largest |λ| among them; 0 if there are none
    rate: Real = 0.0  # that one's real part

    def __init__(self, factors: Factors, arithmetic: Arithmetic) -> None:
        n, self.factors = factors.n, factors
        self.sees_all, self.capacity = n <= LARGEST_SMALL, n if n <= LARGEST_MEDIUM else MANY_VECTORS
        self.shares = arithmetic.zeros(self.capacity)
        self.pattern, self.disc = patternless(n), Disc(arithmetic, self.capacity)
        self.basis, self.vector, self.weights = (
            arithmetic.zeros(self.capacity, n),
            arithmetic.zeros(n),
            arithmetic.zeros(n),
        )
        self.projected, self.eigenvalues = (
            arithmetic.zeros(self.capacity, self.capacity),
            Hessenberg(arithmetic, self.capacity),
        )

    @busy
    def find(self, shift: Real, least: Real, is_free: Array, weights: Array, is_thorough: bool) -> bool:
        """Those with a real part above `least` that the free states can reach. False if a system had no solution."""
        self.weights[:] = weights
        self.factors.aim(1 / weights, DOUBT / 100)
        most = self.capacity if self.sees_all or is_thorough else VECTORS
        count, self.size = self._project(is_free, most), 0.0
        if not finite(peak(self.vector)):
            return False
        self._pick(count, shift, least)
        if not self.sees_all and count == most < len(weights) and self.size > 0:
            size, self.size = self.size, 0.0
            self._pick(count - FEWER, shift, least)
            self.size = size if abs(self.size - size) < AGREEMENT * size else 0.0
        return True

    def _project(self, is_free: Array, most: int) -> int:
        """Returns the number of vectors."""
        v, self.projected[:] = self.vector, 0.0
        for _ in range(BALANCING):  # a state weighs no less than what the others can do to it
            v[:] = is_free * self.pattern * self.weights
            self.factors.solve_first(v)
            self.weights[:] = maximum(abs(v), self.weights)
        self.factors.aim(1 / self.weights, DOUBT / 100)
        v[:], whole = is_free * self.pattern, 0.0
        for k in range(most):
            length = sqrt(total(v * v))
            if not length > EXHAUSTED * whole:
                return k
            if k:
                self.projected[k, k - 1] = length
            self.basis[k] = v * (1 / length)
            v[:] = self.basis[k] * self.weights
            self.factors.solve_first(v)
            v /= self.weights
            if self.factors.matrix.mass is not None:  # the algebraic states follow the others, and have no modes
                v *= self.factors.matrix.mass
            whole = sqrt(total(v * v))
            for _ in range(2):  # since once leaves a small remainder far from orthogonal
                self._orthogonalise(k)
        return most

    @fused
    def _orthogonalise(self, k: int) -> None:
        for j in range(k + 1):
            self.shares[j] = self.basis[j] @ self.vector
        for j in range(k + 1):
            self.projected[j, k] += self.shares[j]
            self.vector -= self.shares[j] * self.basis[j]

    @outlined
    def _pick(self, count: int, shift: Real, least: Real) -> None:
        """λ = shift - 1/μ, for each eigenvalue μ of the inverse."""
        found, doubt = self.eigenvalues, DOUBT * peak(peak(self.projected))
        # The disc is the image of the half plane in which no mode counts.
        edge = 1 / (shift - least)
        if edge > 0 and self.disc.holds(self.projected, count, edge / 2, edge / 2 + doubt):
            return
        found.solve(self.projected, count)
        for k in range(count):
            inverse = 1 / (found.real[k] ** 2 + found.imaginary[k] ** 2)
            rate, turn = shift - found.real[k] * inverse, found.imaginary[k] * inverse
            size = sqrt(rate * rate + turn * turn)
            if rate > maximum(doubt * inverse, least) and size > self.size:
                self.size, self.rate = size, rate
