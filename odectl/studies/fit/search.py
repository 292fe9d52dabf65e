"""From a start to a minimum, by SciPy's optimisers.

MINPACK's Levenberg-Marquardt method does the work, since an iteration of it costs less than a solve. It knows no
bounds, so it sees the values clipped to them, and begins again whenever one comes to be held there, or is let go.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.optimize import least_squares, leastsq

from odectl.hush import hushed
from odectl.kernel import Array
from odectl.studies.fit.linear import Linearised, held
from odectl.studies.fit.objective import Objective, Point

SETTLED = 1e-5  # of the sum of squares, in a step; the rest is left to `_polished`
EVALUATIONS, FOR_EACH_VALUE = 200, 30  # in one call of an optimiser
ROUNDS = 4  # of such calls, at the full tolerance
NUDGE = 1e-3  # of a value
REJECTED = 10  # times the start's norm, for the residuals where a run fails
POLISHED, POLISHES = 2e-7, 30  # of the residuals' norm, for what a step could gain


def search(objective: Objective, start: Point) -> Linearised:
    """The next way is tried only if the last has not ended in a minimum that the data determine."""
    best: Linearised | None = None
    with hushed():
        for way in _ways(start):
            best = _better(best, _finished(objective, way(objective, start) or start))
            if (best.is_idle | best.is_held).any() and (nudged := _nudged(objective, best)):
                best = _better(best, _finished(objective, next(_ways(nudged))(objective, nudged) or nudged))
            if best.has_converged and best.rank == len(start.values):
                break
    assert best
    return best


def _better(old: Linearised | None, new: Linearised) -> Linearised:
    return new if old is None or new.point.rss < (1 - SETTLED) * old.point.rss - old.noise**2 else old


def _ways(start: Point) -> Iterator[Callable[[Objective, Point], Point | None]]:
    if start.values.all():  # Rates and amounts differ by factors. The first steps change none by more than e
        yield partial(_roughly, by_factors=True)
    yield partial(_roughly, by_factors=False)
    yield _reflective


def _roughly(objective: Objective, start: Point, by_factors: bool) -> Point | None:
    """Most steps are far from the minimum, where rough runs will do."""
    point = _within_bounds(objective, start, by_factors, rough := objective.design.rough)
    return point if rough == 1 else objective.tried(point.values)


def _nudged(objective: Objective, near: Linearised) -> Point | None:
    """A point just beside it, if that is better. A slope says nothing on a saddle, or at the kink of a zero lag."""
    design, values = objective.design, near.point.values
    steps = NUDGE * np.minimum(np.where(values != 0, abs(values), design.sizes), design.high - design.low)
    steps = np.where(values + steps > design.high, -steps, steps)
    doubtful = near.is_idle | near.is_held
    for chosen in [doubtful, *np.eye(len(values), dtype=bool)[doubtful & (doubtful.sum() > 1) & (values == 0)]]:
        if (point := objective.tried(values + chosen * steps)) and point.rss < near.point.rss - near.noise**2:
            return point
    return None


def _finished(objective: Objective, point: Point) -> Linearised:
    near = _polished(objective, Linearised(point, objective.design))
    for _ in range(ROUNDS):
        if near.has_converged or (point := _within_bounds(objective, near.point, False, 1.0)) is near.point:
            break
        near = _polished(objective, Linearised(point, objective.design))
    return near


def _within_bounds(objective: Objective, point: Point, by_factors: bool, looseness: float) -> Point:
    last = objective.evaluations + EVALUATIONS + FOR_EACH_VALUE * len(point.values)
    while (most := last - objective.evaluations) > 0:
        trials, is_held = _Trials(objective, point, looseness), held(point, objective.design)
        try:
            _marquardt(trials, by_factors, ~is_held, most)
            is_over = (held(trials.best, objective.design) == is_held).all()
        except _AtABound:
            is_over = False
        if is_over or trials.best is point:
            return trials.best
        point = trials.best
    return point


class _AtABound(Exception):
    """A step that was cut off there has been accepted."""


class _Trials:
    """Remembers the last point, whose Jacobian an optimiser asks for next, and the best."""

    def __init__(self, objective: Objective, start: Point, looseness: float = 1.0) -> None:
        self.objective, self.best, self.looseness = objective, start, looseness
        self._last: tuple[bytes, Point | None] = start.values.tobytes(), start

    def at(self, values: Array) -> Point | None:
        if (key := values.tobytes()) != self._last[0]:
            self._last = key, (point := self.objective.tried(values, self.looseness))
            self.best = point if point and point.rss < self.best.rss else self.best
        return self._last[1]


def _marquardt(trials: _Trials, by_factors: bool, is_moving: Array, most: int) -> None:
    """From 0, with residuals of norm 1, so that its first step has a known size."""
    design, start = trials.objective.design, trials.best
    origin, norm, padding = start.values, math.sqrt(start.rss), len(start.values) - len(start.residuals)
    seen: dict[bytes, tuple[Point | None, bool]] = {}

    def point_at(x: Array) -> tuple[Point | None, bool]:
        if (key := x.tobytes()) not in seen:
            values = origin * np.exp(x * is_moving) if by_factors else origin + x * is_moving
            inside = design.inside(values)
            seen.clear()
            seen[key] = trials.at(inside), inside.tobytes() == values.tobytes()
        return seen[key]

    def residuals(x: Array) -> Array:
        point = point_at(x)[0]
        found = point.residuals / norm if point else REJECTED * start.residuals / norm
        return np.pad(found, (0, padding)) if padding > 0 else found  # it needs as many as there are values

    def jacobian(x: Array) -> Array:
        point, is_inside = point_at(x)
        if not (point and is_inside):
            raise _AtABound
        found = point.jacobian * ((point.values * is_moving if by_factors else is_moving) / norm)
        return np.pad(found, ((0, padding), (0, 0))) if padding > 0 else found

    if norm > 0:
        scales = np.ones(len(origin)) if by_factors else None
        leastsq(residuals, np.zeros(len(origin)), Dfun=jacobian, ftol=SETTLED, maxfev=most, factor=1, diag=scales)


def _reflective(objective: Objective, start: Point) -> Point:
    """Its path stays clear of the bounds, and so it is often another."""
    design, trials, failed = objective.design, _Trials(objective, start), np.full(len(start.residuals), np.inf)

    def residuals(values: Array) -> Array:
        return point.residuals if (point := trials.at(values.copy())) else failed

    with suppress(ValueError, np.linalg.LinAlgError):  # it moves a start off its bound, to where it may fail
        least_squares(
            residuals,
            start.values,
            lambda values: (trials.at(values.copy()) or start).jacobian,
            (design.low, design.high),
            x_scale="jac",
            gtol=None,
            max_nfev=EVALUATIONS + FOR_EACH_VALUE * len(start.values),
        )
    return trials.best


def _polished(objective: Objective, near: Linearised) -> Linearised:
    """The sum of squares is too flat at its minimum to show the last digits. Its gradient shows them."""
    design, point = objective.design, near.point
    step, gain = near.step_from(point)
    for _ in range(POLISHES):
        if gain <= POLISHED * (norm := math.sqrt(point.rss)):
            break
        new = objective.tried(design.inside(point.values + step))
        if not new or math.sqrt(new.rss) > norm + near.noise or not (found := near.step_from(new))[1] < gain:
            break
        point, (step, gain) = new, found
    return near if point is near.point else Linearised(point, design)
