"""Follows a branch of steady states by Keller's pseudo-arclength, and locates its folds and Hopf points.

A place on it is the state with the varied value appended. Lengths are measured in the states' sizes and the range.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from odectl.errors import SolveError
from odectl.kernel import Array, finite
from odectl.studies.steady.balance import Balance
from odectl.studies.steady.matrices import Matrix
from odectl.studies.steady.modes import Modes, modes
from odectl.studies.steady.newton import SMALL, VANISHED, root

FIRST_STEP, LONGEST_STEP, SHORTEST_STEP = 1e-3, 0.02, 1e-10
GROWTH = 1.5
HOP = 1e-7  # round a corner
LARGEST_TURN = 0.1  # radians, in a step
SAFE_STEP = 1e-4  # below which the eigenvalues may move as they like
NEUTRAL = 0.01  # a damping ratio so small that a Hopf point is near anyway
CORRECTIONS, CORRECTED = 10, 1e-10
DIFFERENCE = 1e-6  # of the varied value, for the slope by it. That steers the steps, and no result depends on it
LOCATED = 1e-13  # of a step
MOST_POINTS, FAR = 5000, 1e8  # times the first sizes: the branch runs off to infinity
FOLD, HOPF = "fold", "hopf"


class Point(NamedTuple):
    place: Array
    tangent: Array
    modes: Modes
    kind: str | None = None


class Lost(Exception):
    """The corrector does not converge."""


class Branch:
    def __init__(self, balance: Balance, y: Array, name: str, first: float, last: float) -> None:
        self.balance, self.n, self.first, self.last, self.warnings = balance, balance.n, first, last, list[str]()
        self.name, self.start = name, np.append(y, first)
        self.scales = np.append(
            np.where(y != 0, np.maximum(abs(y), SMALL * balance.sizes), balance.sizes), abs(last - first)
        )
        self.shares = np.append(np.full(self.n, 1 / self.n), 1)

    def _dot(self, a: Array, b: Array) -> float:
        return float((self.shares * a / self.scales) @ (b / self.scales))

    def _residuals(self, place: Array) -> Array:
        self.balance.take(place[-1:])
        return self.balance.residuals(place[:-1])

    def _solver(self, place: Array, tangent: Array) -> tuple[Array, Callable[[Array, float], Array]]:
        """The residuals; and what gives the move that changes them so much, and goes so far along the tangent."""
        shift = np.zeros(self.n + 1)
        inward = 1 if 2 * place[-1] < self.first + self.last else -1
        shift[-1] = inward * DIFFERENCE * min(max(abs(place[-1]), DIFFERENCE * self.scales[-1]), self.scales[-1])
        shifted, residuals = self._residuals(place + shift), self._residuals(place)
        matrix, scales = self.balance.system(place[:-1], self.scales[:-1])
        row = self.shares * tangent / self.scales**2
        below = np.concatenate([row[:-1], np.zeros(matrix.size - self.n), row[-1:]])
        whole: Matrix = matrix.bordered(((shifted - residuals) / shift[-1])[None], below[None])
        if not finite(whole.values).all():
            raise Lost
        solve, own = whole.solver(np.append(scales, self.scales[-1])), [*range(self.n), -1]
        return residuals, lambda change, way: solve(np.append(change, way))[own]

    def _point(self, place: Array, before: Array) -> Point:
        residuals, solve = self._solver(place, before)
        tangent = solve(0 * residuals, 1)
        if not 0 < (length := np.sqrt(self._dot(tangent, tangent))) < np.inf:
            raise Lost
        return Point(place, tangent / length, modes(self.balance, place[:-1], False))

    def _onward(self, point: Point, way: float) -> Point:
        place = point.place + way * point.tangent
        for _ in range(CORRECTIONS):
            residuals, solve = self._solver(place, point.tangent)
            move = solve(-residuals, way - self._dot(place - point.place, point.tangent))
            place = place + move
            if abs(move / self.scales).max() < CORRECTED or self.balance.is_met((place - move)[:-1], residuals):
                place = place if abs(move / self.scales).max() < SMALL else place - move
                return self._point(self._exact(place), point.tangent)
        raise Lost

    def _exact(self, place: Array) -> Array:
        """With zero for what has vanished. It must be a steady state, and not only a root for some multipliers."""
        rounded = np.where(abs(place) < VANISHED * self.scales, 0, place)
        if (rounded != place).any() and self.balance.is_met(rounded[:-1], self._residuals(rounded)):
            return rounded
        residuals, terms = self._residuals(place), self.balance.rates.finite_slopes(place[:-1]).magnitudes()
        is_balanced = (abs(residuals[: self.n]) <= SMALL**2 * terms.times(self.scales[:-1])).all()
        if not (is_balanced or self.balance.is_met(place[:-1], residuals)):
            raise Lost
        return place

    def _is_smooth(self, a: Point, b: Point, way: float) -> bool:
        chord = (b.place - a.place) / np.sqrt(self._dot(b.place - a.place, b.place - a.place))
        if min(self._dot(a.tangent, b.tangent), self._dot(a.tangent, chord)) < np.cos(LARGEST_TURN):
            return False
        before, after = _least_damping(a.modes), _least_damping(b.modes)
        return way < SAFE_STEP or not abs(after - before) > max(before, after) / 2 + NEUTRAL

    def points(self) -> Iterator[Point]:
        """Until it leaves the range, at either end."""
        low, high = sorted((self.first, self.last))
        way, first_scales = FIRST_STEP, self.scales.copy()
        try:
            point = self._point(self.start, np.append(np.zeros(self.n), self.last - self.first))
        except Lost:
            raise SolveError("the steady state has no tangent to follow. Begin a little further on.") from None
        yield point
        for _ in range(MOST_POINTS):
            while not (new := self._tried(point, way, low, high)) and way > SHORTEST_STEP:
                way /= 2
            if new:
                yield from self._between(point, new)
            elif (new := self._round_a_corner(point)) and low < new.place[-1] < high:
                yield from [point._replace(kind=FOLD)] * int(point.tangent[-1] * new.tangent[-1] < 0)
                way = SAFE_STEP
            else:
                self._warn(point, "cannot be followed beyond", "The rates may have a jump or a limit there.")
                return
            yield new
            if not low < new.place[-1] < high:
                return
            self.scales[:-1] = np.maximum(self.scales[:-1], abs(new.place[:-1]))
            point = new._replace(tangent=new.tangent / np.sqrt(self._dot(new.tangent, new.tangent)))
            way = min(GROWTH * way, LONGEST_STEP)
            if (self.scales > FAR * first_scales).any() and abs(point.tangent[-1]) < SAFE_STEP * self.scales[-1]:
                self._warn(point, "runs off to infinity near", "")
                return
        self._warn(point, f"is left after {MOST_POINTS} points, at", "")

    def _round_a_corner(self, point: Point) -> Point | None:
        """The slopes just beyond it give the next piece's line, and it is followed the way that it holds."""
        with suppress(Lost):
            line = self._point(point.place + HOP * point.tangent, point.tangent).tangent
            for tangent in (line, -line):
                with suppress(Lost):
                    new = self._onward(point._replace(tangent=tangent), HOP)
                    if self._dot(new.tangent, tangent) > np.cos(LARGEST_TURN / 4):
                        return new
        return None

    def _warn(self, point: Point, what: str, why: str) -> None:
        self.warnings.append(f"The branch {what} {self.name} = {point.place[-1]:.10g}. {why}".rstrip())

    def _tried(self, point: Point, way: float, low: float, high: float) -> Point | None:
        try:
            if not low <= (guess := point.place + way * point.tangent)[-1] <= high:
                new = self._at_the_end(point, min(max(guess[-1], low), high))
            elif not low <= (new := self._onward(point, way)).place[-1] <= high:
                return None
        except Lost:
            return None
        return new if self._is_smooth(point, new, way) else None

    def _at_the_end(self, point: Point, end: float) -> Point:
        self.balance.take(np.array([end]))
        guess = point.place + (end - point.place[-1]) / point.tangent[-1] * point.tangent
        if (y := root(self.balance, guess[:-1], False)) is None:
            raise Lost
        return self._point(np.append(y, end), point.tangent)

    def _between(self, a: Point, b: Point) -> list[Point]:
        """The folds and Hopf points, in order."""
        found, (fewer, more) = list[Point](), sorted((a.modes.growing, b.modes.growing))
        if a.tangent[-1] * b.tangent[-1] < 0:
            turn = self._located(a, b, lambda point: point.tangent[-1] / self.scales[-1])
            if (more - fewer) % 2 or self.n > len(a.modes.values) + len(self.balance.laws) and fewer >= 2:
                found.append(turn._replace(kind=FOLD))
            else:
                self._warn(turn, "meets another at", "Only this one is followed.")
            if more - fewer < 2:
                return found
        k = fewer
        while k < min(more, len(a.modes.values), len(b.modes.values)):
            crossing = self._located(a, b, lambda point, k=k: point.modes.values[k].real)  # type: ignore[misc]
            if is_pair := bool(abs(crossing.modes.values[k].imag) > crossing.modes.noise[k]):
                found.append(crossing._replace(kind=HOPF))
            elif not a.tangent[-1] * b.tangent[-1] < 0:
                self._warn(crossing, "meets another at", "Its stability may change there. Only this one is followed.")
            k += 1 + is_pair
        return sorted(found, key=lambda point: self._dot(point.place - a.place, a.tangent))

    def _located(self, a: Point, b: Point, test: Callable[[Point], float]) -> Point:
        """Where the test is zero; or as near to that as the corrector converges."""
        from scipy.optimize import brentq

        length = self._dot(b.place - a.place, a.tangent)
        tried = {0.0: a, length: b}

        def value(way: float) -> float:
            tried[way] = tried.get(way) or self._onward(a, way)
            return test(tried[way])

        try:
            return tried[brentq(value, 0.0, length, xtol=LOCATED * length, disp=False)]
        except (Lost, ValueError, KeyError):
            return min(tried.values(), key=lambda point: abs(test(point)))


def _least_damping(found: Modes) -> float:
    """Of the modes that oscillate; 1 if there is none."""
    pairs = found.values[found.values.imag > 0]
    return float(abs(pairs.real / abs(pairs)).min(initial=1))
