"""The equations of a steady state: the rates are zero, the totals are the initial ones, and the constraints hold.

A law or a constraint makes one rate follow from the others. Each gets a multiplier, which is zero at a solution, so
that the system is square and regular without a choice of the rates to leave out.
"""

from __future__ import annotations

import numpy as np

from odectl.kernel import Array, finite
from odectl.studies.steady.laws import LEAK, laws
from odectl.studies.steady.matrices import Matrix
from odectl.studies.steady.rates import Rates

EPS = float(np.finfo(float).eps)
ROUNDINGS = 100  # of a rate, that count as zero
PATTERNS = 12  # of zeros among the states, to see whether any can be pushed below zero
GENERIC = 0.4142  # of the way through a range: a value at which nothing special happens
NOTHING = np.zeros(0)


class Balance:
    """`ends` are those of the range of what is varied. `sizes` are the states' usual ones."""

    def __init__(self, rates: Rates, ends: Array = NOTHING) -> None:
        self.rates, self.n = rates, rates.n
        rates.take(ends[:1] + GENERIC * np.diff(ends))
        sizes = abs(rates.setup.initial)
        self.sizes = np.where(sizes > 0, sizes, sizes[sizes > 0].min() if sizes.any() else 1.0)
        self.laws, self.laws_move = laws(rates, self.sizes), False
        if len(ends) and len(self.laws):
            rates.take(ends[1:] - GENERIC * np.diff(ends))
            others = laws(rates, self.sizes)
            self.laws_move = others.shape != self.laws.shape or not np.allclose(others, self.laws, 1e3 * LEAK, 0)
        self.take(ends[:1])

    def take(self, varied: Array) -> None:
        self.rates.take(varied)
        self.varied, self.initial = varied, self.rates.setup.initial
        if self.laws_move and (others := laws(self.rates, self.sizes)).shape == self.laws.shape:
            own = (self.laws == 1).astype(float) * (np.count_nonzero(self.laws, axis=0) == 1)
            self.laws = np.linalg.lstsq(others[:, own.argmax(axis=1)], others)[0] * (self.laws != 0)

    def residuals(self, y: Array) -> Array:
        return np.append(self.rates.values(y), self.laws @ (y - self.initial))

    def is_met(self, y: Array, residuals: Array) -> bool:
        """As well as rounding allows."""
        noise = np.append(self.rates.roundings(y), abs(self.laws) @ (abs(y) + abs(self.initial)))
        return bool((abs(residuals) <= ROUNDINGS * EPS * np.where(finite(noise), noise, 0)).all())

    def slopes(self, y: Array) -> tuple[Matrix, Array]:
        """Of the rates, and of all else."""
        matrix, of_constraints = self.rates.slopes(y)
        return matrix, np.vstack([of_constraints, self.laws])

    def system(self, y: Array, scales: Array) -> tuple[Matrix, Array]:
        """Newton's matrix, and the sizes of its unknowns. A multiplier's column has the size of each rate's terms."""
        matrix, below = self.slopes(y)
        matrix = matrix._replace(values=np.where(finite(matrix.values), matrix.values, 0))
        terms = matrix.magnitudes().times(scales)
        terms = np.where(terms > 0, terms, terms[terms > 0].min() if terms.any() else 1.0)
        right = below * self.rates.mass * terms
        right = terms * right / np.maximum(abs(right).max(axis=1, keepdims=True), np.finfo(float).tiny)
        return matrix.bordered(right, below), np.append(scales, np.ones(len(below)))

    def stays_positive(self) -> bool:
        """Whether the states begin at zero or above, and no rate pushes one below that."""
        generator = np.random.default_rng(0)
        for k in range(PATTERNS):
            is_zero = generator.random(self.n) < 0.5
            y = np.where(is_zero, 0, self.sizes * 10 ** generator.uniform(-2, 2, self.n))
            if (self.rates.values(y * (k > 0))[: self.n][is_zero | (k == 0)] < 0).any():
                return False
        return bool((self.initial >= 0).all() and self.rates.mass.all())
