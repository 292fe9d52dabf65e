"""Solves batches of a sweep's members, on this machine or on a cluster's."""

from __future__ import annotations

import json
import threading
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from odectl.backend.native import MachineCode
from odectl.errors import ProblemError
from odectl.integrate.batch import ENTRIES, Batch, BatchSolver, OneByOne
from odectl.integrate.outcome import FAILURES, UNFINISHED, Outcome
from odectl.integrate.system import System
from odectl.kernel import Array
from odectl.model.settings import Rows
from odectl.results.sweep import FAILED, OK, STOPPED, Part
from odectl.solver import matching
from odectl.solver.integration import Integration, Monitor, next_budget
from odectl.solver.integrator import Integrator
from odectl.solver.job import Job, from_layer, merged_layer
from odectl.spec.loading import from_text
from odectl.spec.problem import Constants
from odectl.spec.scope import Key
from odectl.spec.settings import span_rules

BATCH_NUMBERS = 2**17  # in the kernel's arrays
TOL = Key("tol")
_local = threading.local()


class Interrupted(Exception):
    pass


def solve_batch(task: str, values: Array, monitor: Monitor | None = None) -> Part:
    """`task` is JSON, with the problem as text: each thread reads and compiles it once."""
    if getattr(_local, "task", None) != task:
        _local.worker = Worker(json.loads(task))
        _local.task = task
    return _local.worker.solve(values, monitor or Monitor())


def grid_times(job: Job) -> Array:
    settings, grid = job.settings, job.settings.grid
    if grid.kind == Rows.EVEN:
        return np.append(settings.start + np.arange(grid.count - 1) * grid.numerator / grid.denominator, settings.end)
    return np.array(grid.times)


class Worker:
    def __init__(self, task: dict[str, Any]) -> None:
        problem = from_text(task["text"], task["source"], tables=task["tables"])
        problem.settings = {}
        self.layer = merged_layer(problem, None, task["settings"])
        self.job = from_layer(problem, self.layer)
        self.problem, self.layer["set"] = self.job.problem, {}
        self.keys = [Key(name, tuple(indices), primes) for name, indices, primes in task["keys"]]
        self.each_has_settings, self.finest = task["each_has_settings"], task["finest"]
        self.arithmetic, self.integrator = self.job.settings.arithmetic, Integrator(self.job)
        self.integrator.load(self.job)
        with self.arithmetic.active():
            times = grid_times(self.job)
        sizes = self.integrator.state.sizes
        numbers = (3 + len(times)) * (sizes.states + sizes.columns) + sizes.parameters + 8
        self.capacity = max(1, min(4096, BATCH_NUMBERS // numbers))
        self.batch = Batch(sizes, self.arithmetic, self.capacity, times)
        self.solver: BatchSolver | None = None
        if self.job.is_compiled and not self.each_has_settings:
            self.solver = (task["lanes"] and self._lanes()) or OneByOne(
                self.integrator.new_driver(self.job.first), self.batch
            )
            self.code = MachineCode(self.solver, ENTRIES)

    def _lanes(self) -> BatchSolver | None:
        integrator, (method, options) = self.integrator, self.job.first
        if not (kind := matching.lanes_for(method, self.problem, self.job.settings)):
            return None
        system = System(integrator.state, integrator.equations, self.arithmetic)
        lanes = kind(system, self.batch, options, list(self.problem.model.invariants.values()), integrator.columns)
        return lanes if lanes.is_worthwhile() else None

    def solve(self, values: Array, monitor: Monitor) -> Part:
        """`values` has a row for each member: doubles, or at many digits decimal strings."""
        with self.arithmetic.active():
            numbers = self.arithmetic.array(values.tolist()) if self.arithmetic.digits else values
            parts = [self._solve(numbers[i : i + self.capacity], monitor) for i in range(0, len(values), self.capacity)]
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}

    def _varied(self, values: Array) -> dict[Key, Any]:
        return {
            key: values[..., i][()] for i, key in enumerate(self.keys) if key in self.problem.definitions.parameters
        }

    def _load(self, values: Array) -> None:
        batch, problem, count = self.batch, self.problem, len(values)
        # Doubles are worked out for all members at once; gmpy2 takes them one by one.
        for rows in range(count) if self.arithmetic.digits else [slice(count)]:
            constants = Constants(problem, self.arithmetic, self._varied(values[rows]))
            parameters = constants.parameters()
            columns = [
                (batch.parameters, [parameters[key] for key in problem.model.parameters]),
                (batch.initial, constants.initial()),
            ]
            batch.start[rows], batch.end[rows] = constants.checked(span_rules(problem, self.layer), "span")
            for array, found in columns:
                for i, column in enumerate(found):
                    array[rows, i] = column
        batch.rtol[:count], batch.atol[:count] = self.job.settings.rtol, self.job.settings.atol
        for i, key in enumerate(self.keys):
            if key in problem.definitions.states:
                batch.initial[:count, problem.definitions.states[key]] = values[:, i]
            elif key not in problem.definitions.parameters:
                batch.rtol[:count], batch.atol[:count] = values[:, i], values[:, i, None]

    def _solve(self, values: Array, monitor: Monitor) -> Part:
        batch, count = self.batch, len(values)
        self._load(values)
        inputs = np.column_stack([batch.start[:count], batch.end[:count], batch.initial[:count]]).astype(float)
        unusable = ~np.isfinite(inputs).all(axis=1)
        batch.start[:count][unusable] = batch.end[:count][unusable] = 0
        batch.open(count)
        seconds = np.full(count, self._run_together(self.solver, monitor) / count if self.solver else 0.0)
        outcome = batch.outcome[:count]
        for m in np.flatnonzero(np.isin(outcome, list(UNFINISHED)) & ~unusable).tolist():
            seconds[m] += self._solve_alone(m, values[m], monitor)
        has_grid, has_columns = len(batch.times) > 0, bool(self.integrator.columns)
        part = {
            "varied": values,
            "final": batch.final[:count],
            "status": np.select(
                [unusable | np.isin(outcome, list(FAILURES)), outcome == Outcome.DONE], [FAILED, OK], STOPPED
            ),
            "t_final": np.where(unusable, inputs[:, 0], batch.t[:count]),
            **{name: np.asarray(getattr(batch, name)[:count]) for name in ("ns", "nrs", "fcn")},
            "invariant_drift": batch.drift[:count],
            "event_count": batch.events[:count],
            "seconds": seconds,
            **({"y": batch.y[:count]} if has_grid else {}),
            **({"final_columns": batch.final_columns[:count]} if has_columns else {}),
            **({"columns": batch.columns[:count]} if has_grid and has_columns else {}),
        }
        part["final"][unusable] = batch.initial[:count][unusable]
        texts = (
            {"final_digits": np.vectorize(self.arithmetic.export, otypes=[str])(part["final"])}
            if self.arithmetic.digits
            else {}
        )
        return {
            key: array.astype(float if array.dtype == object else array.dtype) for key, array in part.items()
        } | texts

    def _run_together(self, solver: BatchSolver, monitor: Monitor) -> float:
        state, settings = self.integrator.state, self.job.settings
        budget, seconds, outcome = max(1, 10**6 // len(state.y) ** 2), 0.0, int(Outcome.PAUSED)
        self.integrator.load(self.job)
        solver.prepare(replace(settings, rtol=self.finest or settings.rtol))
        self.code("reset")
        while outcome == Outcome.PAUSED:
            if monitor.interrupted:
                raise Interrupted
            state.budget.grant(budget)
            began = perf_counter()
            outcome = self.code("advance")
            spent = perf_counter() - began
            seconds, budget = seconds + spent, next_budget(budget, spent)
        return seconds

    def member_job(self, m: int, values: Array) -> Job:
        batch = self.batch
        job = from_layer(self.problem, self.layer, self._varied(values)) if self.each_has_settings else self.job
        start, end, rtol = batch.start[m], batch.end[m], batch.rtol[m]
        is_own = TOL in self.keys and TOL not in self.problem.definitions.keys()  # noqa: SIM118
        job = job.with_settings(
            start=start, end=end, **({"rtol": rtol, "atol": batch.atol[m].copy()} if is_own else {})
        )
        parameters = job.parameters | dict(zip(self.problem.model.parameters, batch.parameters[m], strict=True))
        return replace(job, parameters=parameters, initial=list(batch.initial[m]))

    def _solve_alone(self, m: int, values: Array, monitor: Monitor) -> float:
        """By the path of `solve`, which can change methods, slide, and ask Python for help."""
        batch = self.batch
        batch.clear(slice(m, m + 1))
        try:
            job = self.member_job(m, values)
        except ProblemError:
            batch.outcome[m] = Outcome.REFUSED
            return 0.0
        self.integrator.load(job)
        integration = Integration(job, self.integrator, monitor, lambda rows, _: batch.keep_rows(m, rows))
        integration.run()
        if integration.outcome == Outcome.INTERRUPTED:
            raise Interrupted
        batch.finish_from(m, integration.outcome, integration.driver)
        return integration.seconds
