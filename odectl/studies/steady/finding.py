"""Finds the steady states that a user is likely to mean: where the run settles, and the one nearest to its start."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from odectl.errors import SolveError
from odectl.kernel import Array, finite
from odectl.model.model import NO_EXPRESSIONS
from odectl.model.settings import Grid, Rows
from odectl.model.timetables import Timetables
from odectl.solver.job import Job
from odectl.solver.solve import solve_job
from odectl.studies.steady.balance import Balance
from odectl.studies.steady.matrices import MOST_DENSE
from odectl.studies.steady.modes import Modes, modes
from odectl.studies.steady.newton import SMALL, root

LEGS = (1, 1e2, 1e4, 1e7, 1e10, 1e14)  # spans, one after another
STEPS, STEPS_OF_A_LARGE_SYSTEM = 20_000, 1000  # in a leg
ARRIVED = 1e-3  # of the states' sizes, between the end of a leg and a steady state
SAME = 1e-6
OTHER_STARTS = 12


class Found(NamedTuple):
    y: Array
    modes: Modes
    is_reached: bool | None  # by the run from the initial values; None if that was not made


class Finder:
    """`job` has no events."""

    def __init__(self, balance: Balance, job: Job) -> None:
        self.balance, self.job, self.is_positive = balance, job, balance.stays_positive()
        self.ending, self.seen = "", list[Array]()  # of the run

    def steady_states(self) -> list[Found]:
        """Where it settles comes first, unless the start is nearer to another that has no state at zero."""
        balance, start = self.balance, self.balance.initial
        near = self._from(start, None)
        if near and near.modes.is_stable and balance.n > MOST_DENSE:
            return [near]
        if not (settled := self._settled()):
            near = near or next(filter(None, self._others()), None)
            if not near:
                raise SolveError(f"no steady state was found: Newton's method does not converge, and {self.ending}")
            return [near._replace(is_reached=False)]
        if not near or near.modes.is_singular or self._distance(near.y, settled.y) < SAME:
            return [settled]
        near = near._replace(is_reached=False)
        is_trivial = ((near.y == 0) & (start != 0)).any() and self.is_positive
        is_meant = near.modes.growing and not is_trivial and self._distance(near.y) < self._distance(settled.y)
        return [near, settled] if is_meant else [settled, near]

    def _distance(self, a: Array, b: Array | None = None) -> float:
        sizes = self.balance.sizes if b is None else np.maximum(np.maximum(abs(a), abs(b)), SMALL * self.balance.sizes)
        return float(abs((a - (self.balance.initial if b is None else b)) / sizes).max())

    def _from(self, y: Array, is_reached: bool | None) -> Found | None:
        end = root(self.balance, y, self.is_positive and bool((y >= 0).all()))
        return None if end is None else Found(end, modes(self.balance, end, True), is_reached)

    def _settled(self) -> Found | None:
        balance, setup, settings = self.balance, self.balance.rates.setup, self.job.settings
        length = float(settings.end - settings.start)
        length, y = abs(length) if length and finite(length) else 1.0, balance.initial
        most = min(settings.max_steps, STEPS if balance.n <= MOST_DENSE else STEPS_OF_A_LARGE_SYSTEM)
        found = None
        for leg in LEGS:
            job = replace(self.job, setup=setup, parameters=setup.parameters, initial=y, is_one_off=True)
            job.timetables = Timetables(setup, leg * length)
            rows = {"grid": Grid(Rows.FINAL), "columns": NO_EXPRESSIONS}
            run = solve_job(job.with_settings(start=0.0, end=leg * length, max_steps=most, **rows))
            if not finite(y := run.y[-1]).all():
                break
            self.seen.append(y)
            end = root(balance, y, self.is_positive and bool((y >= 0).all()))
            found = None
            if end is not None and (abs(end - y) <= ARRIVED * np.maximum(abs(end), balance.sizes)).all():
                found = Found(end, modes(balance, end, True), True)
                # In a family of steady states, only the run can tell which one it comes to.
                if not found.modes.is_singular or np.allclose(end, y, settings.rtol, settings.rtol * balance.sizes):
                    break
            if not run.stats.is_complete:
                break
        self.ending = "the solution does not settle."
        if not run.stats.is_complete and run.stats.ns < most:
            self.ending = f"the run fails: {run.stats.message}"
        elif abs(y / balance.sizes).max() > 1 / SAME:
            name = balance.rates.model.dynamics.states.key_at(int(abs(y / balance.sizes).argmax()))
            self.ending = f"{name} grows without bound."
        return found

    def _others(self) -> Iterator[Found | None]:
        """From where the run has been, and from around its start."""
        balance, generator = self.balance, np.random.default_rng(0)
        starts = [np.mean(self.seen, axis=0), *self.seen[:2]] if self.seen else []
        for k in range(OTHER_STARTS if balance.n <= MOST_DENSE else 0):
            signs = 1 if k < OTHER_STARTS / 2 else generator.choice((-1, 1), balance.n)
            starts.append(signs * balance.sizes * 10 ** generator.uniform(-1.5, 1.5, balance.n))
        return (self._from(y, False) for y in starts)
