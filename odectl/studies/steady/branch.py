"""Follows a branch of steady states, in steps that pass over nothing, and locates its folds and Hopf points."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from odectl.errors import SolveError
from odectl.kernel import Array
from odectl.studies.steady.balance import Balance
from odectl.studies.steady.curve import Curve, Lost, Point
from odectl.studies.steady.modes import Modes

FIRST_STEP, LONGEST_STEP, SHORTEST_STEP = 1e-3, 0.02, 1e-10
GROWTH = 1.5
LARGEST_TURN = 0.1  # radians, in a step
SAFE_STEP = 1e-4  # below which the damping may change as it likes
NEUTRAL = 1e-6  # a change of the damping ratio that is no sign of a Hopf point
ACROSS = 1e-6  # the longest step across another branch, since two that only come near each other look the same
HOP, FURTHEST_HOP = 1e-7, 1e-5  # round a corner
LOCATED = 1e-13  # of a step
MOST_POINTS = 5000
FAR = 1e8  # times the states' first sizes: the branch runs off to infinity
FOLD, HOPF = "fold", "hopf"


class Branch:
    def __init__(self, balance: Balance, y: Array, name: str, first: float, last: float) -> None:
        self.curve, self.name, self.warnings = Curve(balance, y, *sorted((first, last))), name, list[str]()
        try:
            self.start = self.curve.point(np.append(y, first), np.append(0 * y, last - first))
        except Lost:
            raise SolveError("the steady state has no tangent to follow. Begin a little further on.") from None

    def points(self) -> Iterator[Point]:
        """Until it leaves the range, at either end."""
        curve, point, way = self.curve, self.start, FIRST_STEP
        first_scales = curve.scales.copy()
        yield point
        for _ in range(MOST_POINTS):
            while not (new := self._tried(point, way)) and way > SHORTEST_STEP:
                way /= 2
            if new:
                yield from self._between(point, new)
            elif (new := self._round_a_corner(point)) and curve.low < new.place[-1] < curve.high:
                yield from [point._replace(kind=FOLD)] * _has_turned(point, new)
                way = SAFE_STEP
            else:
                self._warn(point, "cannot be followed beyond", "The rates may have a jump or a limit there.")
                return
            yield new
            if not curve.low < new.place[-1] < curve.high:
                return
            point, way = curve.widened(new), min(GROWTH * way, LONGEST_STEP)
            if (curve.scales > FAR * first_scales).any() and abs(point.tangent[-1]) < SAFE_STEP * curve.scales[-1]:
                self._warn(point, "runs off to infinity near")
                return
        self._warn(point, f"is left after {MOST_POINTS} points, at")

    def _warn(self, point: Point, what: str, why: str = "") -> None:
        value = point.place[-1] * (abs(point.place[-1]) > SHORTEST_STEP * self.curve.scales[-1]) + 0.0
        self.warnings.append(f"The branch {what} {self.name} = {value:.7g}. {why}".rstrip())

    def _tried(self, point: Point, way: float) -> Point | None:
        curve, guess = self.curve, point.place[-1] + way * point.tangent[-1]
        try:
            if not curve.low <= guess <= curve.high:
                new = curve.at_value(point, min(max(guess, curve.low), curve.high))
            elif not curve.low <= (new := curve.onward(point, way)).place[-1] <= curve.high:
                return None
        except Lost:
            return None
        return new if self._is_smooth(point, new, way) else None

    def _is_smooth(self, a: Point, b: Point, way: float) -> bool:
        curve, chord = self.curve, b.place - a.place
        if min(curve.dot(a.tangent, b.tangent), curve.dot(a.tangent, chord) / curve.length(chord)) < np.cos(
            LARGEST_TURN
        ):
            return False
        if way > ACROSS and (a.modes.growing - b.modes.growing) % 2 and not _has_turned(a, b):
            return False
        before, after = _least_damping(a.modes), _least_damping(b.modes)
        return way < SAFE_STEP or not abs(after - before) > max(before, after) / 2 + NEUTRAL

    def _round_a_corner(self, point: Point) -> Point | None:
        """The slopes just beyond it give the next piece's line, which is followed the way that it holds."""
        curve = self.curve
        with suppress(Lost):
            line = curve.point(point.place + HOP * point.tangent, point.tangent).tangent
            for tangent in (line, -line):
                with suppress(Lost):
                    new = curve.onward(point._replace(tangent=tangent), HOP)
                    is_on_the_line = curve.dot(new.tangent, tangent) > np.cos(LARGEST_TURN / 4)
                    has_gone_back = curve.dot(new.tangent, point.tangent) < -np.cos(LARGEST_TURN / 4)
                    if is_on_the_line and not has_gone_back and curve.length(new.place - point.place) < FURTHEST_HOP:
                        return new
        return None

    def _between(self, a: Point, b: Point) -> list[Point]:
        """The folds and Hopf points, in order."""
        found, (fewer, more) = list[Point](), sorted((a.modes.growing, b.modes.growing))
        if _has_turned(a, b):
            # At a fold one eigenvalue changes its sign. Where none does, the turn is that of a pitchfork.
            turn = self._located(a, b, lambda point: point.tangent[-1])
            if (more - fewer) % 2 or not (a.modes.is_sure and b.modes.is_sure):
                found.append(turn._replace(kind=FOLD))
            else:
                self._warn(turn, "meets another at", "Only this one is followed.")
            if more - fewer < 2:
                return found
        k = fewer
        while k < min(more, len(a.modes.values), len(b.modes.values)):
            crossing = self._located(a, b, partial(_real_part, k))
            if is_pair := bool(abs(crossing.modes.values[k].imag) > crossing.modes.noise[k]):
                found.append(crossing._replace(kind=HOPF))
            elif not _has_turned(a, b):
                self._warn(crossing, "meets another at", "Its stability may change there. Only this one is followed.")
            k += 1 + is_pair
        return sorted(found, key=lambda point: self.curve.dot(point.place - a.place, a.tangent))

    def _located(self, a: Point, b: Point, test: Callable[[Point], float]) -> Point:
        """Where the test is zero; or as near to that as the corrector converges."""
        from scipy.optimize import brentq

        length = self.curve.dot(b.place - a.place, a.tangent)
        tried = {0.0: a, length: b}

        def value(way: float) -> float:
            tried[way] = tried.get(way) or self.curve.onward(a, way)
            return test(tried[way])

        with suppress(Lost, ValueError, IndexError):
            brentq(value, 0.0, length, xtol=max(LOCATED * length, np.finfo(float).eps), disp=False)
        return min(tried.values(), key=lambda point: abs(test(point)))


def _has_turned(a: Point, b: Point) -> bool:
    return bool(a.tangent[-1] * b.tangent[-1] < 0)


def _real_part(k: int, point: Point) -> float:
    values = point.modes.values
    return float(values[min(k, len(values) - 1)].real)


def _least_damping(found: Modes) -> float:
    """Of the modes that oscillate; 1 if there is none."""
    pairs = found.values[found.values.imag > found.noise]
    return float(abs(pairs.real / abs(pairs)).min(initial=1))
