"""The weighted residuals of all experiments, and their Jacobian."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from odectl.errors import SolveError
from odectl.kernel import Array
from odectl.readers.experiments import Data
from odectl.studies.fit.simulator import RunFailure, Simulator, Simulators

# A trial may take so many steps, and so many times those of the best point so far. One that needs more is rejected.
ENOUGH_STEPS, MORE_STEPS = 20_000, 100
ROUGH = 1e-5  # a tolerance that will do far from the minimum
TIGHTER, FINEST = 100, 1e-14  # than the tolerance, for a run that checks another; and the limit of that
SHIFT = 0.1  # times the cube root of the tolerance: of a value, for a central difference
WIDER, LEAST_SIZE = 100, 1e-6  # such a shift, where it shows nothing; of a value's size at the start
FIRST_STEPS = 10**6  # before there is a best point, unless the user has set the limit


class Point(NamedTuple):
    values: Array
    rss: float
    residuals: Array  # the fitted less the observed, in standard deviations
    jacobian: Array
    gradient: Array  # of half the sum of squares
    fitted: Array


class Design:
    """All that a search needs. It pickles."""

    def __init__(self, simulators: Simulators, data: Data, is_logarithmic: bool, low: Array, high: Array) -> None:
        self.simulators, self.data, self.is_logarithmic, self.low, self.high = (
            simulators,
            data,
            is_logarithmic,
            low,
            high,
        )
        self.job = job = simulators.task.job
        self.start = self.inside(np.asarray(job.setup.varied)[: len(low)])
        self.sizes = abs(self.start) + (self.start == 0)
        self.has_deviations = bool((is_stated := ~np.isnan(data.sd)).any())
        self.weights = np.where(is_stated, (data.observed if is_logarithmic else 1) / data.sd, 1)
        self.targets = np.log(data.observed) if is_logarithmic else data.observed
        # Of the Jacobian's entries, relative to their columns
        self.accuracy = job.settings.rtol ** (2 / 3 if simulators.obstacle else 1)
        self.rough = 1.0 if simulators.obstacle else max(1.0, ROUGH / job.settings.rtol)
        self.direction = 1 if job.settings.end >= job.settings.start else -1
        self.times, self.rows = list[Array](), list[Array]()  # by experiment: those of its run, and of its observations
        for first, end in pairwise(data.experiment.searchsorted(np.arange(len(data.conditions) + 1)).tolist()):
            times = np.array(sorted(set((t := self.direction * data.t[first:end]).tolist())))
            self.times.append(self.direction * times)
            self.rows.append(times.searchsorted(t))

    def inside(self, values: Array) -> Array:
        return np.minimum(np.maximum(values, self.low), self.high)


class Objective:
    """`look` is called before each evaluation, with the best point so far."""

    def __init__(self, design: Design, simulator: Simulator, look: Callable[[Objective], None]) -> None:
        self.design, self.simulator, self.look, self.evaluations = design, simulator, look, 0
        data, free, settings = design.data, len(design.low), design.job.settings
        self.limit = settings.max_steps if "max_steps" in design.job.origin.written else FIRST_STEPS
        self.most_steps, self.least_rss, self.steps = self.limit, np.inf, 0
        self.given = np.hstack([np.zeros((len(data.conditions), free)), data.conditions])
        formulas = simulator.width // (1 if design.simulators.obstacle else 1 + free)
        columns = data.column[:, None]
        if not design.simulators.obstacle:
            columns = np.hstack([columns, formulas + free * columns + np.arange(free)])
        self.weights, self.parts, first = design.weights[:, None], [], 0
        for given, times, rows in zip(self.given, design.times, design.rows, strict=True):
            own = slice(first, first := first + len(rows))
            self.parts.append((given, times, (rows[:, None], columns[own])))
        self.formulas = formulas
        self._suspicions: dict[str, None] | None = None

    def tried(self, values: Array, looseness: float = 1.0) -> Point | None:
        try:
            return self._at(values, looseness)
        except SolveError:
            return None

    def at(self, values: Array, looseness: float = 1.0) -> Point:
        """With the tolerances times `looseness`. Raises SolveError."""
        try:
            return self._at(values, looseness)
        except RunFailure:
            raise SolveError(self.simulator.why_it_failed()) from None

    def checked(self, values: Array) -> tuple[Point, list[str]]:
        """By tighter runs, with the warnings about them."""
        self._suspicions = found = dict[str, None]()
        try:
            return self.at(values, min(1.0, max(1 / TIGHTER, FINEST / self.design.job.settings.rtol))), list(found)
        finally:
            self._suspicions = None

    def _at(self, values: Array, looseness: float) -> Point:
        self.look(self)
        self.evaluations += 1
        design, table = self.design, self._table(values, looseness)
        fitted, weights = table[:, 0], self.weights
        slopes = self._differences(values, looseness, fitted) if design.simulators.obstacle else table[:, 1:]
        if design.is_logarithmic:
            if not (fitted > 0).all():
                k = int((fitted > 0).argmin())
                raise SolveError(
                    f"--log needs a model above zero, and it is {fitted[k]:g} at {design.job.model.time} = "
                    f"{design.data.t[k]:g}. If nothing can lift it there, as before a dose, leave that value out."
                )
            weights = weights / table[:, :1]
        residuals = design.weights * ((np.log(fitted) if design.is_logarithmic else fitted) - design.targets)
        rss, jacobian = float(residuals.dot(residuals)), slopes * weights
        gradient = residuals.dot(jacobian)
        if not rss + gradient.dot(gradient) < np.inf:
            k = int(np.isfinite(residuals**2 + (jacobian**2).sum(axis=1)).argmin())
            raise SolveError(f"an observed formula, or its derivative, is not finite at {design.data.t[k]:g}.")
        if rss < self.least_rss:
            self.least_rss, self.most_steps = rss, min(self.limit, ENOUGH_STEPS + MORE_STEPS * self.steps)
        return Point(values, rss, residuals, jacobian, gradient, fitted)

    def _table(self, values: Array, looseness: float) -> Array:
        """By observation: its formula, and then that one's derivatives."""
        simulator, tables, self.steps = self.simulator, [], 0
        for given, times, places in self.parts:
            given[: len(values)] = values
            tables.append(simulator.rows(given, times, self.most_steps, looseness)[places])
            self.steps = max(self.steps, simulator.state.counters.ns)
            if self._suspicions is not None:
                self._suspicions |= dict.fromkeys(simulator.suspicions())
        return tables[0] if len(tables) == 1 else np.concatenate(tables)

    def _differences(self, values: Array, looseness: float, fitted: Array) -> Array:
        """Central ones, where the bounds allow. A value near zero says nothing of the range in which it acts."""
        design, rtol, columns = self.design, self.design.job.settings.rtol, []
        for j, direction in enumerate(np.eye(len(values))):
            size = max(abs(values[j]), LEAST_SIZE * design.sizes[j])
            while True:
                up, down = (
                    design.inside(values + sign * SHIFT * rtol ** (1 / 3) * size * direction) for sign in (1, -1)
                )
                rise = self._table(up, looseness)[:, 0] - self._table(down, looseness)[:, 0]
                if size >= design.sizes[j] or (abs(rise) > np.sqrt(rtol) * abs(fitted)).any():
                    break
                size = min(WIDER * size, design.sizes[j])
            columns.append(rise / (up - down)[j])
        return np.column_stack(columns)

    def curves(self, values: Array, points: int) -> tuple[Array, Array]:
        """By experiment: times from its start to its last observation, and the formulas there."""
        self.given[:, : len(values)] = values
        t = np.array([np.linspace(self.simulator.start(x), own[-1], points) for x, own in self._experiments()])
        curves = np.full((*t.shape, self.formulas), np.nan)
        for e, (given, _) in enumerate(self._experiments()):
            curves[e] = self.simulator.rows(given, t[e], self.limit)[:, : self.formulas]
        return t, curves

    def _experiments(self) -> list[tuple[Array, Array]]:
        return list(zip(self.given, self.design.times, strict=True))
