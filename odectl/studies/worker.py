"""Solves batches of a sweep's members, on this machine or on a cluster's."""

from __future__ import annotations

import pickle
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from time import perf_counter

import numpy as np

from odectl import methods
from odectl.backend.native import MachineCode
from odectl.errors import Abandoned, ProblemError
from odectl.integrate.batch import ENTRIES, Batch, BatchSolver, OneByOne, OwnTimes
from odectl.integrate.outcome import UNFINISHED, Outcome
from odectl.kernel import Array, finite, minimum
from odectl.model.settings import Rows, default_tolerance
from odectl.model.setup import Setup
from odectl.model.timetables import Timetables
from odectl.results.sweep_record import FIRINGS, MEMBER, Part, empty_log
from odectl.solver import matching
from odectl.solver.code import Code
from odectl.solver.integration import FIRST_SLICE, Integration, next_budget
from odectl.solver.integrator import Integrator
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.studies.parts import part_of
from odectl.studies.task import Task

BATCH_NUMBERS = 2**17  # in the kernel's arrays
MOST_MEMBERS = 4096  # in them: with that many, Python's share of the time is small
_local = threading.local()


def solve_batch(task: bytes, values: Array, monitor: Monitor | None = None) -> Part:
    """`task` is a pickled `Task`, which each thread compiles once; or something with a `job` and a worker's `solve`."""
    try:
        if getattr(_local, "task", None) != task:
            given = pickle.loads(task)
            _local.worker = Worker(given) if isinstance(given, Task) else given
        _local.task = None  # a worker that is left in the middle of a batch is not used again
        part = _local.worker.solve(values, monitor or Monitor())
        _local.task = task
        return part
    except Exception as error:
        methods.blame(pickle.loads(task).job.first.method, error)
        raise


def grid_times(job: Job) -> Array:
    settings, grid = job.settings, job.settings.grid
    if grid.kind == Rows.EVEN:
        return np.append(settings.start + np.arange(grid.count - 1) * grid.numerator / grid.denominator, settings.end)
    return np.array(grid.times)


def batch_for(task: Task, integrator: Integrator) -> Batch:
    job, sizes, arithmetic = task.job, integrator.state.sizes, integrator.arithmetic
    with arithmetic.active():
        times = grid_times(job)
    # About, for a member
    numbers = (3 + len(times)) * (sizes.states + sizes.invariants + sizes.columns) + sizes.parameters + 16
    numbers += sizes.measures + 6 * sizes.events + len(job.timetables.times)
    capacity = max(1, min(MOST_MEMBERS, BATCH_NUMBERS // numbers))
    own_times = OwnTimes(job.timetables, capacity) if task.moves_events and job.is_compiled else None
    return Batch(sizes, arithmetic, capacity, times, own_times)


def lanes_of(job: Job, integrator: Integrator, batch: Batch, keeps_firings: bool) -> BatchSolver | None:
    if not (kind := matching.lanes_for(job.first.method, job.model, job.settings)):
        return None
    lanes = integrator.new_lanes(job, kind, batch, keeps_firings)
    return lanes if lanes.is_worthwhile() else None


def run_batch(code: Code, integrator: Integrator, monitor: Monitor, drain: Callable[[], None] = lambda: None) -> float:
    """By a `BatchSolver`'s code. Returns the seconds."""
    state = integrator.state
    budget, seconds, outcome = max(1, FIRST_SLICE // len(state.y) ** 2), 0.0, int(Outcome.PAUSED)
    code("reset")
    while outcome != Outcome.DONE:
        if monitor.interrupted:
            raise Abandoned
        state.budget.grant(budget)
        began = perf_counter()
        outcome = code("advance")
        spent = perf_counter() - began
        seconds, budget = seconds + spent, next_budget(budget, spent) if outcome == Outcome.PAUSED else budget
        drain()
    return seconds


class Worker:
    def __init__(self, task: Task) -> None:
        self.task, self.job = task, task.job
        self.arithmetic, self.integrator = self.job.settings.arithmetic, Integrator(self.job)
        self.integrator.load(self.job)
        self.batch = batch_for(task, self.integrator)
        self.solver: BatchSolver | None = None
        self.fired: list[Array] = []  # as a `Log` has them
        if self.job.is_compiled and not task.written:
            lanes = lanes_of(self.job, self.integrator, self.batch, task.keeps_firings) if task.has_lanes else None
            self.solver = lanes or OneByOne(
                self.integrator.new_driver(self.job, self.job.first), self.batch, task.keeps_firings
            )
            self.code = MachineCode(self.solver, ENTRIES).get()

    def solve(self, values: Array, monitor: Monitor) -> Part:
        """`values` has a row for each member: doubles, or at many digits decimal strings."""
        with self.arithmetic.active():
            numbers = self.arithmetic.array(values.tolist()) if self.arithmetic.digits else values
            groups, parts, firings = list(self._groups(numbers)), [], []
            for group in groups:
                parts.append(self._solve(numbers[group], monitor))
                firings.append(fired := np.concatenate(self.fired))
                fired[:, MEMBER] = group[fired[:, MEMBER].astype(int)]
        order = slice(None) if self.task.tolerance is None else np.concatenate(groups).argsort()
        part = {key: np.concatenate([part[key] for part in parts])[order] for key in parts[0]}
        fired = np.concatenate(firings)
        return part | {FIRINGS: fired[fired[:, MEMBER].argsort(kind="stable")]}

    def _groups(self, values: Array) -> Iterator[Array]:
        """Members to solve together."""
        alike, size = [np.arange(len(values))], self.batch.capacity
        if self.solver and self.task.tolerance is not None:
            tolerances, which = np.unique(values[:, self.task.tolerance], return_inverse=True)
            groups = np.array([self.solver.group_of(rtol) for rtol in tolerances.tolist()])[which]
            alike = [np.flatnonzero(groups == group) for group in set(groups.tolist())]
        return (group[i : i + size] for group in alike for i in range(0, len(group), size))

    def _load(self, values: Array) -> Array:
        """Returns which members can begin."""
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
        is_usable = finite(batch.start[:count]) & finite(batch.initial[:count]).all(axis=1)
        is_usable &= finite(batch.end[:count]) | (not finite(settings.end))
        if batch.own_times:
            batch.own_times.fill(slice(count), timetables := Timetables(setup, batch.end[:count]))
            is_usable &= timetables.is_valid
            for m in np.flatnonzero(~is_usable).tolist():
                batch.own_times.fill(slice(m, m + 1), self.job.timetables)
        return is_usable

    def _solve(self, values: Array, monitor: Monitor) -> Part:
        batch, count = self.batch, len(values)
        is_usable = self._load(values)
        unusable, starts = np.flatnonzero(~is_usable), batch.start[:count].copy()
        batch.start[unusable] = batch.end[unusable] = 0
        batch.open(count)
        self.fired = [empty_log(len(self.job.initial))]
        seconds = np.full(count, self._run_together(monitor) / count if self.solver else 0.0)
        is_left = np.isin(batch.outcome[:count], list(UNFINISHED)) | ~is_usable
        self.fired = [fired[~is_left[fired[:, MEMBER].astype(int)]] for fired in self.fired]
        batch.start[:count] = starts
        for m in np.flatnonzero(is_left).tolist():
            batch.clear(slice(m, m + 1))
            batch.outcome[m] = Outcome.REFUSED
            seconds[m] += self._solve_alone(m, values[m], monitor) if is_usable[m] else 0.0
        return part_of(batch, self.job, self.integrator) | {"varied": values.astype(float), "seconds": seconds}

    def _run_together(self, monitor: Monitor) -> float:
        log = self.solver and self.solver.log
        self.integrator.load(self.job)
        return run_batch(self.code, self.integrator, monitor, lambda: self.fired.append(log.emptied()) if log else None)

    def _member_job(self, m: int, values: Array) -> Job:
        batch, task = self.batch, self.task
        job = task.job_for(values)
        tolerances = {} if task.tolerance is None else {"rtol": batch.rtol[m], "atol": batch.atol[m].copy()}
        job = job.with_settings(start=batch.start[m], end=batch.end[m], **tolerances)
        return replace(job, parameters=batch.parameters[m], initial=batch.initial[m])

    def _solve_alone(self, m: int, values: Array, monitor: Monitor) -> float:
        """By the path of `solve`, which can change methods, slide, and ask Python for help."""
        try:
            job = self._member_job(m, values)
        except ProblemError:
            return 0.0

        def keep(rows: Array, fired: Array) -> None:
            self.batch.keep_rows(m, rows)
            if self.task.keeps_firings and len(fired):
                self.fired.append(np.column_stack([fired.astype(float), np.full(len(fired), m)]))

        self.integrator.load(job)
        integration = Integration(job, self.integrator, monitor, keep)
        integration.run()
        if integration.outcome == Outcome.INTERRUPTED:
            raise Abandoned
        self.batch.finish(m, integration.outcome, integration.driver)
        return integration.seconds
