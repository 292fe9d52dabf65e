"""Finds the steady states that a user is likely to mean: where the run settles, and the one nearest to its start."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from odectl.errors import SolveError
from odectl.kernel import Array, finite
from odectl.model.model import NO_EXPRESSIONS, listed_values
from odectl.model.settings import Grid, Rows
from odectl.model.timetables import Timetables
from odectl.results.run import Run
from odectl.solver.job import Job
from odectl.solver.solve import solve_job
from odectl.studies.steady.balance import Balance
from odectl.studies.steady.matrices import MOST_DENSE
from odectl.studies.steady.modes import Modes, modes
from odectl.studies.steady.newton import SMALL, root

LEGS = (1, 1e2, 1e4, 1e7, 1e10, 1e14)  # spans, one after another
STEPS, STEPS_OF_A_LARGE_SYSTEM = 20_000, 1000  # in a leg
ARRIVED = 1e-3  # of the states' sizes, between the end of a leg and a steady state that attracts
SAME = 1e-6  # of them, between two steady states
UNBOUNDED = 1e6  # times them
OTHER_STARTS, DECADES = 12, 1.5  # and how far around those sizes


class Found(NamedTuple):
    y: Array
    modes: Modes
    is_reached: bool | None  # by the run from the initial values; None if that was not made


class Finder:
    """`job` has no events."""

    def __init__(self, balance: Balance, job: Job) -> None:
        self.balance, self.job, self.is_positive = balance, job, balance.stays_positive()
        self.is_large, self.runs = balance.n > MOST_DENSE, list[Run]()

    def steady_states(self) -> list[Found]:
        """One or two, and first that which is more likely meant."""
        near = self._from(self.balance.initial, None)
        if near and near.modes.is_stable and self.is_large:
            return [near]
        near, settled = near and near._replace(is_reached=False), self._settled()
        other = settled or self._from(self._centre(), False)
        if not (near and other):
            if found := near or other or next(filter(None, self._from_elsewhere()), None):
                return [found]
            raise SolveError(f"no steady state was found: Newton's method does not converge, and {self._ending()}")
        if near.modes.is_singular or self._are_same(near.y, other.y, SAME):
            return [other]
        has_died_out = self.is_positive and ((near.y == 0) & (self.balance.initial != 0)).any()
        is_nearer = near.modes.growing and self._distance(near.y) < self._distance(other.y)
        return [near, other] if not has_died_out and (is_nearer or not settled) else [other, near]

    def _distance(self, y: Array) -> float:
        return float(abs((y - self.balance.initial) / self.balance.sizes).max())

    def _are_same(self, a: Array, b: Array, share: float, floor: float = SMALL) -> bool:
        return bool((abs(a - b) <= share * np.maximum(abs(a), floor * self.balance.sizes)).all())

    def _from(self, y: Array, is_reached: bool | None) -> Found | None:
        end = root(self.balance, y, self.is_positive and bool((y >= 0).all()))
        return None if end is None else Found(end, modes(self.balance, end), is_reached)

    def _settled(self) -> Found | None:
        """A run that is near a steady state will come to it only if that attracts. Any other it must show."""
        y, found, is_there = self.balance.initial, None, False
        for leg in LEGS:
            self.runs.append(run := self._run(y, leg))
            found = self._from(y := run.y[-1], True)
            if found and not self._are_same(found.y, y, ARRIVED, 1):
                found = None
            is_there = found is not None and self._are_same(found.y, y, self.job.settings.rtol, 1)
            if found and (found.modes.is_stable or (is_there and not found.modes.growing)):
                return found
            if not run.stats.is_complete:
                break
        is_creeping = found and found.modes.is_singular and not found.modes.growing
        return found if is_there or is_creeping else None

    def _run(self, y: Array, leg: float) -> Run:
        setup, settings = self.balance.rates.setup, self.job.settings
        length = abs(float(settings.end - settings.start))
        end = leg * (length if 0 < length < np.inf else 1.0)
        job = replace(self.job, setup=setup, parameters=setup.parameters, initial=y, is_one_off=True)
        job.timetables, grid = Timetables(setup, end), Grid(Rows.FINAL if self.is_large else Rows.STEPS)
        most = min(settings.max_steps, STEPS_OF_A_LARGE_SYSTEM if self.is_large else STEPS)
        return solve_job(job.with_settings(start=0.0, end=end, max_steps=most, grid=grid, columns=NO_EXPRESSIONS))

    def _centre(self) -> Array:
        """Of an orbit that does not settle."""
        run = max(self.runs, key=lambda run: len(run.t))
        return np.average(run.y[1:], axis=0, weights=np.diff(run.t)) if len(run.t) > 1 else run.y[-1]

    def _from_elsewhere(self) -> Iterator[Found | None]:
        balance, generator, starts = (
            self.balance,
            np.random.default_rng(0),
            [self.runs[0].y[-1], 0 * self.balance.sizes],
        )
        for k in range(0 if self.is_large else OTHER_STARTS):
            signs = 1 if k < OTHER_STARTS / 2 else generator.choice((-1, 1), balance.n)
            starts.append(signs * balance.sizes * 10 ** generator.uniform(-DECADES, DECADES, balance.n))
        return (self._from(y, False) for y in starts)

    def _ending(self) -> str:
        balance, run, names = self.balance, self.runs[-1], self.job.model.dynamics.states
        y, sizes = run.y[-1], abs(run.y[-1] / balance.sizes)
        if not finite(y).all() or sizes.max() > UNBOUNDED:
            return f"{names.key_at(int(sizes.argmax()))} grows without bound."
        if not run.stats.is_complete and "max_steps" not in str(run.stats.message):
            return f"the run fails: {run.stats.message}"
        if len(self.runs) > 1 and self._are_same(y, self.runs[-2].y[-1], SAME) and balance.sides(y, SAME):
            place = listed_values(names, y, np.arange(balance.n))
            return f"the solution comes to rest on a switch, at {place}, where the rates jump across zero."
        return "the solution does not settle."
