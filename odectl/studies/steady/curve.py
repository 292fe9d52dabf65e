"""Steps along a curve of steady states by Keller's pseudo-arclength.

A place on it is the state with the varied value appended. Lengths are measured in the states' sizes and the range.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from odectl.kernel import Array, finite
from odectl.studies.steady.balance import Balance
from odectl.studies.steady.modes import Modes, modes
from odectl.studies.steady.newton import SMALL, VANISHED, root

CORRECTIONS, CORRECTED = 12, 1e-10
USUAL_CORRECTIONS = 3  # which do with the first slope by the varied value
DIFFERENCE = 1e-5  # of the varied value, for the slope by it. That steers the steps, and no result depends on it
IMBALANCE = 1e-6  # of a rate's terms: with more, the multipliers have made a root of what is no steady state


class Point(NamedTuple):
    place: Array
    tangent: Array
    modes: Modes
    balance: Balance  # at its varied value
    kind: str | None = None


class Lost(Exception):
    """The corrector does not converge."""


class Curve:
    def __init__(self, balance: Balance, y: Array, low: float, high: float) -> None:
        self.balance, self.n, self.low, self.high = balance, balance.n, low, high
        sizes = np.where(y != 0, np.maximum(abs(y), SMALL * balance.sizes), balance.sizes)
        self.scales, self._shares = np.append(sizes, high - low), np.append(np.full(self.n, 1 / self.n), 1)

    def dot(self, a: Array, b: Array) -> float:
        return float((self._shares * a / self.scales) @ (b / self.scales))

    def length(self, move: Array) -> float:
        return float(np.sqrt(self.dot(move, move)))

    def widened(self, point: Point) -> Point:
        """The states are measured by the largest that they have been."""
        self.scales[:-1] = np.maximum(self.scales[:-1], abs(point.place[:-1]))
        return point._replace(tangent=point.tangent / self.length(point.tangent))

    def point(self, place: Array, before: Array) -> Point:
        """Its tangent points the way of that `before`."""
        balance = self.balance.at(place[-1:])
        solve = self._solver(balance, place, before, self._slope(place))
        tangent = solve(np.zeros(balance.size), 1)
        if not 0 < (length := self.length(tangent)) < np.inf:
            raise Lost
        return Point(place, tangent / length, modes(balance, place[:-1], is_quick=True), balance)

    def onward(self, point: Point, way: float) -> Point:
        place = point.place + way * point.tangent
        slope = self._slope(place)
        for k in range(CORRECTIONS):
            slope = self._slope(place) if k >= USUAL_CORRECTIONS else slope
            residuals = (balance := self.balance.at(place[-1:])).residuals(place[:-1])
            solve = self._solver(balance, place, point.tangent, slope)
            move = solve(-residuals, way - self.dot(place - point.place, point.tangent))
            size = abs(move / self.scales).max()
            if size < CORRECTED or balance.is_met(place[:-1], residuals):
                return self.point(self._checked(place + move if size < SMALL * way else place), point.tangent)
            place = place + move
        raise Lost

    def at_value(self, point: Point, value: float) -> Point:
        guess = point.place + (value - point.place[-1]) / point.tangent[-1] * point.tangent
        if (y := root(self.balance.at(np.array([value])), guess[:-1], False)) is None:
            raise Lost
        return self.point(np.append(y, value), point.tangent)

    def _slope(self, place: Array) -> Array:
        """Of the residuals, by the varied value. The model need not be defined outside the range."""
        value, width = place[-1], self.high - self.low
        shift = DIFFERENCE * min(max(abs(value), DIFFERENCE * width), width)
        ends = max(value - shift, min(self.low, value)), min(value + shift, max(self.high, value))
        ends = ends if ends[0] < ends[1] else (value - shift, value + shift)
        below, above = (self.balance.at(np.array([end])).residuals(place[:-1]) for end in ends)
        return (above - below) / (ends[1] - ends[0])

    def _solver(self, balance: Balance, place: Array, tangent: Array, slope: Array) -> Callable[[Array, float], Array]:
        """It gives the move that changes the residuals so much, and goes so far along the tangent."""
        matrix, scales = balance.system(place[:-1], self.scales[:-1])
        row = self._shares * tangent / self.scales**2
        below = np.concatenate([row[:-1], np.zeros(matrix.size - self.n), row[-1:]])
        if not finite((whole := matrix.bordered(slope[None], below[None])).values).all():
            raise Lost
        solve, own = whole.solver(np.append(scales, self.scales[-1])), np.append(np.arange(self.n), -1)
        return lambda change, way: solve(np.append(change, way))[own]

    def _checked(self, place: Array) -> Array:
        """With zero for the states that have vanished."""
        balance, y = self.balance.at(place[-1:]), place[:-1]
        if ((rounded := np.where(abs(y) < VANISHED * self.scales[:-1], 0, y)) != y).any() and balance.is_root(rounded):
            return np.append(rounded, place[-1])
        terms = balance.rates.slopes(y)[0].where_finite().magnitudes().times(self.scales[:-1])
        if not ((abs(balance.residuals(y)[: self.n]) <= IMBALANCE * terms).all() or balance.is_root(y)):
            raise Lost
        return place
