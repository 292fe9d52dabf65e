"""Solves batches of a sweep's members, on this machine or on a cluster's."""

from __future__ import annotations

import pickle
import threading
from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter

import numpy as np

from odectl import methods
from odectl.backend.native import MachineCode
from odectl.errors import Abandoned, ProblemError
from odectl.integrate.batch import ENTRIES, Batch, BatchSolver, Lanes, OneByOne
from odectl.integrate.outcome import FAILURES, UNFINISHED, Outcome
from odectl.integrate.system import System
from odectl.kernel import Array, finite, minimum
from odectl.model.settings import Rows, default_tolerance
from odectl.model.setup import Setup
from odectl.results.sweep import FAILED, OK, STOPPED, Part
from odectl.solver import matching
from odectl.solver.code import Code
from odectl.solver.integration import FIRST_SLICE, Integration, next_budget
from odectl.solver.integrator import Integrator
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.studies.task import Task

BATCH_NUMBERS = 2**17  # in the kernel's arrays
MOST_MEMBERS = 4096  # in them: with that many, Python's share of the time is small
_local = threading.local()


def solve_batch(task: bytes, values: Array, monitor: Monitor | None = None) -> Part:
    """`task` is a pickled `Task`, which each thread compiles once."""
    try:
        if getattr(_local, "task", None) != task or _local.worker.integrator.is_spoilt:
            _local.worker = Worker(pickle.loads(task))
            _local.task = task
        return _local.worker.solve(values, monitor or Monitor())
    except Exception as error:
        methods.blame(pickle.loads(task).job.first.method, error)
        raise


def grid_times(job: Job) -> Array:
    settings, grid = job.settings, job.settings.grid
    if grid.kind == Rows.EVEN:
        return np.append(settings.start + np.arange(grid.count - 1) * grid.numerator / grid.denominator, settings.end)
    return np.array(grid.times)


def batch_for(job: Job, integrator: Integrator) -> Batch:
    sizes, arithmetic = integrator.state.sizes, integrator.arithmetic
    with arithmetic.active():
        times = grid_times(job)
    numbers = (3 + len(times)) * (sizes.states + sizes.columns) + sizes.parameters + 8  # about, for a member
    return Batch(sizes, arithmetic, max(1, min(MOST_MEMBERS, BATCH_NUMBERS // numbers)), times)


def lanes_of(job: Job, integrator: Integrator, batch: Batch) -> Lanes | None:
    if not (kind := matching.lanes_for(job.first.method, job.model, job.settings)):
        return None
    equations = integrator.equations
    invariants, columns = map(equations.adopt, (job.model.dynamics.invariants.nodes, job.settings.columns.nodes))
    lanes = kind(System(integrator.state, equations), batch, job.first.options, invariants, columns)
    return lanes if lanes.is_worthwhile() else None


def run_batch(code: Code, integrator: Integrator, monitor: Monitor) -> float:
    """By a `BatchSolver`'s code. Returns the seconds."""
    state = integrator.state
    budget, seconds, outcome = max(1, FIRST_SLICE // len(state.y) ** 2), 0.0, int(Outcome.PAUSED)
    code("reset")
    while outcome == Outcome.PAUSED:
        if monitor.interrupted:
            integrator.is_spoilt = True
            raise Abandoned
        state.budget.grant(budget)
        began = perf_counter()
        outcome = code("advance")
        spent = perf_counter() - began
        seconds, budget = seconds + spent, next_budget(budget, spent)
    return seconds


class Worker:
    def __init__(self, task: Task) -> None:
        self.task, self.job = task, task.job
        self.arithmetic, self.integrator = self.job.settings.arithmetic, Integrator(self.job)
        self.integrator.load(self.job)
        self.batch = batch_for(self.job, self.integrator)
        self.solver: BatchSolver | None = None
        if self.job.is_compiled and not task.written:
            lanes = lanes_of(self.job, self.integrator, self.batch) if task.has_lanes else None
            self.solver = lanes or OneByOne(self.integrator.new_driver(self.job, self.job.first), self.batch)
            self.code = MachineCode(self.solver, ENTRIES).get()

    def solve(self, values: Array, monitor: Monitor) -> Part:
        """`values` has a row for each member: doubles, or at many digits decimal strings."""
        with self.arithmetic.active():
            numbers = self.arithmetic.array(values.tolist()) if self.arithmetic.digits else values
            groups = list(self._groups(numbers))
            parts = [self._solve(numbers[group], monitor) for group in groups]
        order = slice(None) if self.task.tolerance is None else np.concatenate(groups).argsort()
        return {key: np.concatenate([part[key] for part in parts])[order] for key in parts[0]}

    def _groups(self, values: Array) -> Iterator[Array]:
        """Members to solve together."""
        alike, size = [np.arange(len(values))], self.batch.capacity
        if self.solver and self.task.tolerance is not None:
            tolerances, which = np.unique(values[:, self.task.tolerance], return_inverse=True)
            groups = np.array([self.solver.group_of(rtol) for rtol in tolerances.tolist()])[which]
            alike = [np.flatnonzero(groups == group) for group in set(groups.tolist())]
        return (group[i : i + size] for group in alike for i in range(0, len(group), size))

    def _load(self, values: Array) -> None:
        batch, count, settings = self.batch, len(values), self.job.settings
        # Doubles are worked out for all members at once; gmpy2 takes them one by one.
        for rows in [slice(count)] if self.arithmetic.is_double else range(count):
            setup = Setup(self.job.model, self.arithmetic, values[rows])
            batch.parameters[rows], batch.initial[rows] = setup.parameters, setup.initial
            batch.start[rows], batch.end[rows] = (setup.constants([end]).T[0] for end in self.task.span)
        batch.rtol[:count], batch.atol[:count] = settings.rtol, settings.atol
        if self.task.tolerance is not None:
            batch.rtol[:count] = tolerances = values[:, self.task.tolerance]
            usual = minimum(tolerances, default_tolerance(self.arithmetic))[:, None]
            kept = np.where(settings.has_atol, settings.atol, usual)
            batch.atol[:count] = kept if self.task.keeps_atol else tolerances[:, None]

    def _solve(self, values: Array, monitor: Monitor) -> Part:
        batch, count = self.batch, len(values)
        self._load(values)
        inputs = np.column_stack([batch.start[:count], batch.end[:count], batch.initial[:count]]).astype(float)
        inputs[:, 1] = inputs[:, 1] if finite(self.job.settings.end) else 0
        unusable = ~np.isfinite(inputs).all(axis=1)
        batch.start[:count][unusable] = batch.end[:count][unusable] = 0
        batch.open(count)
        seconds = np.full(count, self._run_together(monitor) / count if self.solver else 0.0)
        outcome = batch.outcome[:count]
        for m in np.flatnonzero(np.isin(outcome, list(UNFINISHED)) & ~unusable).tolist():
            seconds[m] += self._solve_alone(m, values[m], monitor)
        has_grid, has_columns = len(batch.times) > 0, bool(self.job.settings.columns)
        part = {
            "varied": values,
            "final": batch.final[:count],
            "status": np.select(
                [unusable | np.isin(outcome, list(FAILURES)), outcome == Outcome.DONE], [FAILED, OK], STOPPED
            ),
            "t_final": np.where(unusable, inputs[:, 0], batch.t[:count]),
            **{name: np.asarray(getattr(batch, name)[:count]) for name in ("ns", "nrs", "fcn", "suspects")},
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

    def _run_together(self, monitor: Monitor) -> float:
        self.integrator.load(self.job)
        return run_batch(self.code, self.integrator, monitor)

    def _member_job(self, m: int, values: Array) -> Job:
        batch, task = self.batch, self.task
        job = task.job_for(values)
        tolerances = {} if task.tolerance is None else {"rtol": batch.rtol[m], "atol": batch.atol[m].copy()}
        job = job.with_settings(start=batch.start[m], end=batch.end[m], **tolerances)
        return replace(job, parameters=batch.parameters[m], initial=batch.initial[m])

    def _solve_alone(self, m: int, values: Array, monitor: Monitor) -> float:
        """By the path of `solve`, which can change methods, slide, and ask Python for help."""
        batch = self.batch
        batch.clear(slice(m, m + 1))
        try:
            job = self._member_job(m, values)
        except ProblemError:
            batch.outcome[m] = Outcome.REFUSED
            return 0.0
        self.integrator.load(job)
        integration = Integration(job, self.integrator, monitor, lambda rows, _: batch.keep_rows(m, rows))
        integration.run()
        if integration.outcome == Outcome.INTERRUPTED:
            raise Abandoned
        batch.finish_from(m, integration.outcome, integration.driver)
        return integration.seconds
