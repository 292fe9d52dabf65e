"""The memory and the code with which one thread at a time runs a compiled problem."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import cached_property

import numpy as np

from odectl.backend.native import MachineCode
from odectl.errors import ProblemError, SolveError
from odectl.integrate.batch import ENTRIES
from odectl.integrate.outcome import COMPLETE, Outcome
from odectl.kernel import NAN, Array, finite
from odectl.model.setup import Setup, not_finite
from odectl.solver import suspicions
from odectl.solver.code import Code
from odectl.solver.integration import Integration, first_budget
from odectl.solver.integrator import Integrator
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.solver.recorder import Recorder
from odectl.solver.solve import solve_job
from odectl.studies.compiled.kernels import Members, Rates, Slopes, Start, Values
from odectl.studies.task import Task
from odectl.studies.worker import batch_for, lanes_of, run_batch

MOST_NAMED = 8  # values, in a message


class Desk:
    def __init__(self, task: Task, times: Array) -> None:
        self.task, self.job, self.times, self.monitor = task, task.job, times, Monitor()
        constraints = self.job.model.dynamics.constraints
        # Else each call makes a job, as `solve` does.
        is_alike = not (task.written or task.moves_events)
        self.is_quick = self.job.is_compiled and is_alike and (not constraints or constraints.are_guesses_last)
        if not self.is_quick:
            return
        self.integrator, self.kept = Integrator(self.job), list[tuple[Array, Array]]()
        self.integrator.load(self.job)
        self.integration = Integration(self.job, self.integrator, self.monitor, self._keep)
        self.values = Values(task)
        start = Start(self.values, self.integration.driver, first_budget(self.job))
        self.start = MachineCode(start, ["begin", "is_in_doubt"]).get()
        self.may_doubt = bool(self.job.model.dynamics.invariants) or not self.job.is_automatic
        self.columns = slice(1, 1 + len(self.job.initial))
        self.buffered = self.integrator.state.cursor.rows[: len(times), self.columns]

    @cached_property
    def rates(self) -> Rates:
        return Rates(self.task)

    @cached_property
    def jacobian(self) -> Slopes:
        return Slopes(self.task)

    def _keep(self, rows: Array, fired: Array) -> None:
        self.kept.append((rows.copy(), fired.copy()))

    def solve(self, given: Array, member: int | None = None) -> Array:
        if not self.is_quick:
            return self._as_a_job(given, member)
        self.values.given[:] = given
        if not self.start("begin"):
            return self._as_a_job(given, member)
        integration = self.integration
        if integration.run_again() and not (self.may_doubt and self.start("is_in_doubt")):
            return self.buffered.copy()
        self.kept.clear()
        with self.integrator.arithmetic.active():
            integration.go_on()
            if integration.outcome not in COMPLETE:
                raise self._failure(given, member)
            if integration.driver.suspects or (self.may_doubt and self.start("is_in_doubt")):
                ended = integration.as_one_of(replace(self.job, initial=self.values.initial))
                self._warn([*suspicions.of_steps(ended), *suspicions.of_whole(ended)], member)
        rows = self.kept[0][0] if len(self.kept) == 1 else np.concatenate([rows for rows, _ in self.kept])
        return self._on_the_grid(rows[:, 0], rows[:, self.columns])

    def _on_the_grid(self, t: Array, y: Array) -> Array:
        """A run that an event has stopped has NaN from there on; without a grid, its last state."""
        if not self.job.settings.grid.count or (len(t) == len(self.times) and t[-1] == self.times[-1]):
            return y[-len(self.times) :].copy()
        count = min(len(t), len(self.times))
        count -= int(t[count - 1] != self.times[count - 1])
        return np.vstack([y[:count], np.full((len(self.times) - count, y.shape[1]), NAN)])

    def _failure(self, given: Array, member: int | None) -> SolveError:
        recorder = Recorder(job := self._job_for(given, member))
        for rows, fired in self.kept:
            recorder.keep(rows, fired)
        run = recorder.snapshot(self.integration.as_one_of(job))
        return SolveError(f"{self._case(given, member)}{run.stats.message}", run)

    def _warn(self, texts: list[str], member: int | None) -> None:
        """Without the values, so that Python shows each once."""
        for text in texts:
            warnings.warn(text, RuntimeWarning, stacklevel=4 if member is None else 5)

    def _case(self, given: Array, member: int | None) -> str:
        values = [f"{key} = {x:.10g}" for key, x in zip(self.task.keys[:MOST_NAMED], given.tolist(), strict=False)]
        listed = ", ".join(values) + ", ..." * (len(given) > MOST_NAMED)
        return f"Member {member} ({listed}) failed. " if member is not None else f"With {listed}: " * bool(values)

    # The slow way, which takes any job

    def _job_for(self, given: Array, member: int | None) -> Job:
        task, dynamics, arithmetic = self.task, self.job.model.dynamics, self.job.settings.arithmetic
        setup = Setup(self.job.model, arithmetic, values := arithmetic.array(given.tolist()))
        start, end = span = setup.constants(task.span)
        for names, numbers, is_wrong in (
            (dynamics.parameters.labels, setup.parameters, setup.parameters != setup.parameters),
            (dynamics.states.labels, setup.initial, ~finite(setup.initial)),
            (["the span"] * 2, span, ~finite(span) & [True, finite(self.job.settings.end)]),
        ):
            if len(wrong := np.flatnonzero(is_wrong)):
                raise SolveError(self._case(given, member) + not_finite(numbers[wrong[0]], names[wrong[0]]))
        try:
            job = task.job_for(values).with_settings(start=start, end=end)
        except ProblemError as error:
            raise SolveError(f"{self._case(given, member)}{error}") from None
        return replace(job, setup=setup, parameters=setup.parameters, initial=setup.initial, compiles_at_once=True)

    def _as_a_job(self, given: Array, member: int | None) -> Array:
        with self.job.settings.arithmetic.active():
            run = solve_job(job := self._job_for(given, member))
        if run.status == "failed":
            raise SolveError(f"{self._case(given, member)}{run.stats.message}", run)
        known = [*job.origin.warnings, *job.first.method.remarks_on(job.settings.rtol)]
        self._warn([text for text in run.stats.warnings if text not in known], member)
        return self._on_the_grid(run.t, run.y)

    # Many members

    @cached_property
    def lanes(self) -> tuple[Members, Code, Code] | None:
        """With the code that loads the members, and that which solves them."""
        if not self.is_quick:
            return None
        if not (lanes := lanes_of(self.job, self.integrator, batch := batch_for(self.task, self.integrator), False)):
            return None
        batch.rtol[:], batch.atol[:] = self.job.settings.rtol, self.job.settings.atol
        solving, members = MachineCode(lanes, ENTRIES).get(), Members(self.values, batch)
        return members, MachineCode(members, ["load"]).get(), solving

    def solve_many(self, given: Array) -> Array:
        y, is_left = np.empty((len(given), len(self.times), len(self.job.initial))), np.ones(len(given), bool)
        for first in range(0, len(given), size := self.lanes[0].batch.capacity) if self.lanes else ():
            part = slice(first, first + size)
            is_left[part] = self._in_lanes(given[part], y[part])
        for member in np.flatnonzero(is_left).tolist():
            y[member] = self.solve(given[member], member)
        return y

    def _in_lanes(self, given: Array, y: Array) -> Array:
        """Returns which members must be solved alone."""
        assert self.lanes
        (members, loading, solving), count = self.lanes, len(given)
        batch, members.given[:count] = members.batch, given
        batch.open(count)
        loading("load")
        run_batch(solving, self.integrator, self.monitor)
        y[:] = batch.y[:count] if len(batch.times) else batch.final[:count, None]
        is_left = (
            (batch.outcome[:count] != Outcome.DONE) | (members.is_unusable[:count] > 0) | (batch.suspects[:count] > 0)
        )
        if self.job.model.dynamics.invariants:
            is_left |= suspicions.may_drift(
                batch.drift[:count], batch.first[:count], batch.ns[:count, None], self.job.settings.rtol, 0.0
            ).any(axis=1)
        return is_left
