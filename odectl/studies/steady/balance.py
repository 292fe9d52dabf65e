"""The equations of a steady state: the rates are zero, the totals are the initial ones, and the constraints hold.

A law or a constraint makes one rate follow from the others. Each gets a multiplier, which is zero at a solution, so
that the system is square and regular without a choice of the rates to leave out.
"""

from __future__ import annotations

from copy import copy

import numpy as np

from odectl.kernel import Array, finite
from odectl.studies.steady.laws import laws
from odectl.studies.steady.matrices import Matrix
from odectl.studies.steady.rates import Rates

EPS = float(np.finfo(float).eps)
ROUNDINGS = 100  # of a rate, that count as zero
PATTERNS = 12  # of zeros among the states, to see whether any can be pushed below zero
GENERIC = 0.4142  # of the way through a range: a value at which nothing special happens
SAME_LAW = 1e-10  # of a coefficient


class Balance:
    """`ends` are those of the range of what is varied. `sizes` are the states' usual ones."""

    def __init__(self, rates: Rates, ends: Array) -> None:
        shares = (GENERIC, 1 - GENERIC) if len(ends) else ()
        samples = [rates.at(ends[:1] + share * np.diff(ends)) for share in shares] or [rates]
        self.rates, self.n, sizes = samples[0], rates.n, abs(samples[0].setup.initial)
        self.sizes = np.where(sizes > 0, sizes, sizes[sizes > 0].min() if sizes.any() else 1.0)
        self.laws = laws(self.rates, self.sizes)
        self.size = rates.size + len(self.laws)
        others = laws(samples[-1], self.sizes) if len(ends) and len(self.laws) else self.laws
        self._laws_move = others.shape != self.laws.shape or not np.allclose(others, self.laws, SAME_LAW, 0)

    def at(self, varied: Array) -> Balance:
        (other := copy(self)).rates = self.rates.at(varied)
        # A value at which there are more laws, such as a rate constant of zero, is passed with the usual ones.
        if self._laws_move and (moved := laws(other.rates, self.sizes)).shape == self.laws.shape:
            # Each keeps its own state, with the coefficient 1, so that the totals change smoothly.
            own = ((self.laws == 1) & (np.count_nonzero(self.laws, axis=0) == 1)).argmax(axis=1)
            other.laws = np.linalg.lstsq(moved[:, own], moved)[0] * (self.laws != 0)
        return other

    @property
    def initial(self) -> Array:
        return self.rates.setup.initial

    def residuals(self, y: Array) -> Array:
        values = self.rates.values(y)
        return np.append(values, self.laws @ (y - self.initial)) if len(self.laws) else values

    def is_root(self, y: Array) -> bool:
        return self.is_met(y, self.residuals(y))

    def sides(self, y: Array, share: float) -> list[Array]:
        """Two states, that far off in their sizes, between which a switch lies; or none."""
        shift = share * np.maximum(abs(y), self.sizes * (y == 0)) * np.random.default_rng(0).uniform(0.5, 1, self.n)
        below, above = (self.rates.branches(y + sign * shift) for sign in (-1, 1))
        return [y - shift, y + shift] if (abs(above - below) > 0).any() else []

    def is_met(self, y: Array, residuals: Array) -> bool:
        """As well as rounding allows."""
        noise = self.rates.roundings(y)
        if len(self.laws):
            noise = np.append(noise, abs(self.laws) @ (abs(y) + abs(self.initial)))
        return bool((abs(residuals) <= ROUNDINGS * EPS * np.where(finite(noise), noise, 0)).all())

    def slopes(self, y: Array) -> tuple[Matrix, Array]:
        """Of the rates, and of all else."""
        matrix, of_constraints = self.rates.slopes(y)
        return matrix, np.vstack([of_constraints, self.laws])

    def system(self, y: Array, scales: Array) -> tuple[Matrix, Array]:
        """Newton's matrix, and the sizes of its unknowns. A multiplier's column has the size of each rate's terms."""
        matrix, below = self.slopes(y)
        matrix = matrix.where_finite()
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
