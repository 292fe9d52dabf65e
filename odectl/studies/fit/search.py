"""From a start to a minimum, by SciPy's optimisers.

MINPACK's Levenberg-Marquardt method does the work, since an iteration of it costs less than a solve. It knows no
bounds, so it sees the values clipped to them, and begins again until the right ones are held there.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from scipy.optimize import least_squares, leastsq

from odectl.hush import hushed
from odectl.kernel import Array
from odectl.studies.fit.linear import Linearised
from odectl.studies.fit.objective import Objective, Point

SETTLED = 1e-7  # of the sum of squares, in a step; the rest is left to `_polished`
EVALUATIONS, FOR_EACH_VALUE = 200, 30  # in one call of an optimiser
ROUNDS = 6  # of such calls
REJECTED = 10  # times the start's norm, for the residuals where a run fails
LONGEST_LOGARITHM = 200  # of a factor on a value
POLISHED, POLISHES = 1e-8, 30  # of the residuals' norm, for what a step could gain


def search(objective: Objective, start: Point) -> Linearised:
    """The next way is tried only if the last has not ended in a minimum that the data determine."""
    best: Linearised | None = None
    for way in _ways(start):
        with np.errstate(all="ignore"):
            found = _polished(objective, way(objective, start))
        if best is None or found.point.rss < (1 - SETTLED) * best.point.rss - best.noise**2:
            best = found
        if best.has_converged and best.rank == len(start.values):
            break
    assert best
    return best


def _ways(start: Point) -> Iterator[Callable[[Objective, Point], Linearised]]:
    if start.values.all():  # Rates and amounts differ by factors. The first steps change none by more than e
        yield lambda objective, point: _in_rounds(objective, _marquardt(objective, point, True))
    yield _in_rounds
    yield lambda objective, point: _in_rounds(objective, _reflective(objective, point))


def _in_rounds(objective: Objective, point: Point) -> Linearised:
    near = Linearised(point, objective.design)
    for _ in range(ROUNDS):
        if near.has_converged or (point := _marquardt(objective, near.point, False, near.is_held)) is near.point:
            break
        near = Linearised(point, objective.design)
    return near


class _Trials:
    """Remembers the last point, whose Jacobian an optimiser asks for next, and the best."""

    def __init__(self, objective: Objective, start: Point) -> None:
        self.objective, self.best = objective, start
        self._last: tuple[bytes, Point | None] = start.values.tobytes(), start

    def at(self, values: Array) -> Point | None:
        if (key := values.tobytes()) != self._last[0]:
            self._last = key, (point := self.objective.tried(values))
            self.best = point if point and point.rss < self.best.rss else self.best
        return self._last[1]


def _marquardt(objective: Objective, start: Point, by_factors: bool, is_held: Array | bool = False) -> Point:
    design, trials, origin, norm = objective.design, _Trials(objective, start), start.values, np.sqrt(start.rss)
    is_moving, padding = np.logical_not(is_held), max(0, len(origin) - len(start.residuals))  # as MINPACK needs it

    def moved(x: Array) -> tuple[Array, Array]:
        values = origin * np.exp(np.minimum(x, LONGEST_LOGARITHM)) if by_factors else origin + x * is_moving
        return values, np.minimum(np.maximum(values, design.low), design.high)

    def residuals(x: Array) -> Array:
        point = trials.at(moved(x)[1])
        found = point.residuals / norm if point else REJECTED * start.residuals / norm
        return np.pad(found, (0, padding)) if padding else found

    def jacobian(x: Array) -> Array:
        values, inside = moved(x)
        found = (trials.at(inside) or start).jacobian * (
            (values if by_factors else is_moving) * (values == inside) / norm
        )
        return np.pad(found, ((0, padding), (0, 0))) if padding else found

    if norm > 0:
        most, scales = EVALUATIONS + FOR_EACH_VALUE * len(origin), np.ones(len(origin)) if by_factors else None
        with hushed():
            leastsq(residuals, 0 * origin, Dfun=jacobian, ftol=SETTLED, maxfev=most, factor=1, diag=scales)
    return trials.best


def _reflective(objective: Objective, start: Point) -> Point:
    """Its path stays clear of the bounds, and so it is often another."""
    design, trials, failed = objective.design, _Trials(objective, start), np.full(len(start.residuals), np.inf)

    def residuals(values: Array) -> Array:
        return point.residuals if (point := trials.at(values.copy())) else failed

    with suppress(ValueError, np.linalg.LinAlgError), hushed():  # it moves a start off its bound, to where it may fail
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
    design = objective.design
    for _ in range(POLISHES):
        norm = np.sqrt(near.point.rss)
        if near.gain <= POLISHED * norm:
            break
        point = objective.tried((near.point.values + near.step).clip(design.low, design.high))
        if (
            not point
            or np.sqrt(point.rss) > norm + near.noise
            or not (other := Linearised(point, design)).gain < near.gain
        ):
            break
        near = other
    return near
