"""Solves batches of a sweep's members, on this machine or on a cluster's."""

from __future__ import annotations

import json
import threading
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from odectl.backend.jet import Packed
from odectl.backend.native import MachineCode
from odectl.errors import ProblemError
from odectl.integrate import state as states
from odectl.integrate.system import System
from odectl.kernel import NAN, Array
from odectl.methods.taylor import Taylor, order_for
from odectl.results.sweep import FAILED, OK, STOPPED, Part
from odectl.solver.assembly import Assembly
from odectl.solver.integration import Integration, Monitor, next_budget
from odectl.solver.job import Job, from_layer, merged_layer
from odectl.spec.loading import from_text
from odectl.spec.problem import Constants
from odectl.spec.scope import Key
from odectl.spec.settings import Grid, span_rules
from odectl.studies import members
from odectl.studies.members import Batch, OneByOne, TaylorLanes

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
    if grid.kind == "even":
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
        self.arithmetic, self.assembly = self.job.settings.arithmetic, Assembly(self.job)
        self.assembly.load(self.job)
        with self.arithmetic.active():
            times = grid_times(self.job)
        sizes = self.assembly.state.sizes
        self.capacity = max(1, min(4096, BATCH_NUMBERS // ((3 + len(times)) * sizes.states + sizes.parameters + 8)))
        self.batch = Batch(self.assembly.state, self.arithmetic, self.capacity, len(times))
        self.batch.times[:] = times
        self.kernel: Any = None
        if self.assembly.native and not self.each_has_settings:
            self.kernel = (task["lanes"] and self._lanes()) or OneByOne(
                self.assembly.driver(self.job.first), self.batch
            )
            self.machine = MachineCode(self.kernel, ("reset", "advance"))

    def _lanes(self) -> TaylorLanes | None:
        assembly, settings, (method, options) = self.assembly, self.job.settings, self.job.first
        sizes = assembly.state.sizes
        if (
            method is not Taylor
            or settings.policy != "adaptive"
            or sizes.guards
            or sizes.events
            or settings.nonnegative
            or settings.hmin
        ):
            return None
        system = System(assembly.state, assembly.equations, self.arithmetic)
        lanes = TaylorLanes(system, list(self.problem.model.invariants.values()), options["capacity"], self.batch)
        lanes.degree = options["order"] or order_for(self.finest or settings.rtol, True)
        return lanes if isinstance(lanes.jet.body, Packed) else None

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
                (batch.settings, [*constants.checked(span_rules(problem, self.layer), "span"), self.job.settings.rtol]),
            ]
            for array, found in columns:
                for i, column in enumerate(found):
                    array[rows, i] = column
        batch.atol[:count] = self.job.settings.atol
        for i, key in enumerate(self.keys):
            if key in problem.definitions.states:
                batch.initial[:count, problem.definitions.states[key]] = values[:, i]
            elif key not in problem.definitions.parameters:
                batch.settings[:count, members.RTOL], batch.atol[:count] = values[:, i], values[:, i, None]
        batch.y[:count], batch.counters[:count], batch.count, batch.next = NAN, 0, count, 0

    def _solve(self, values: Array, monitor: Monitor) -> Part:
        batch, count = self.batch, len(values)
        self._load(values)
        inputs = np.hstack([batch.settings[:count], batch.initial[:count]]).astype(float)
        unusable = ~np.isfinite(inputs).all(axis=1)
        batch.settings[:count][unusable, :2] = 0
        seconds = np.full(count, self._run_kernel(monitor) / count if self.kernel else 0.0)
        for m in np.flatnonzero((batch.counters[:count, members.STATUS] < states.DONE) & ~unusable).tolist():
            seconds[m] += self._solve_alone(m, values[m], monitor)
        status, counters = batch.counters[:count, members.STATUS], batch.counters[:count]
        part = {
            "varied": values,
            "final": batch.final[:count],
            "status": np.where(
                unusable | (status > states.STOPPED), FAILED, np.where(status == states.DONE, OK, STOPPED)
            ),
            "t_final": np.where(unusable, inputs[:, members.START], batch.t[:count]),
            **{name: counters[:, i] for name, i in (("ns", members.NS), ("nrs", members.NRS), ("fcn", members.FCN))},
            "invariant_drift": batch.drift[:count],
            "event_count": batch.events[:count],
            "seconds": seconds,
            **({"y": batch.y[:count]} if len(batch.times) else {}),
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

    def _run_kernel(self, monitor: Monitor) -> float:
        state, budget, seconds = self.assembly.state, max(1, 10**6 // len(self.assembly.state.y) ** 2), 0.0
        self.assembly.load(self.job)
        if isinstance(self.kernel, OneByOne):
            self.kernel.driver.method.prepare(replace(self.job.settings, rtol=self.finest or self.job.settings.rtol))
        self.machine("reset")
        while not self.kernel.is_finished():
            if monitor.interrupted:
                raise Interrupted
            state.budget, began = budget, perf_counter()
            self.machine("advance")
            spent = perf_counter() - began
            seconds, budget = seconds + spent, next_budget(budget, spent)
        return seconds

    def member_job(self, m: int, values: Array) -> Job:
        batch = self.batch
        job = from_layer(self.problem, self.layer, self._varied(values)) if self.each_has_settings else self.job
        start, end, rtol = batch.settings[m]
        is_own = TOL in self.keys and TOL not in self.problem.definitions.keys()  # noqa: SIM118
        job = job.with_settings(
            start=start, end=end, **({"rtol": rtol, "atol": batch.atol[m].copy()} if is_own else {})
        )
        parameters = job.parameters | dict(zip(self.problem.model.parameters, batch.parameters[m], strict=True))
        return replace(job, parameters=parameters, initial=list(batch.initial[m]))

    def _solve_alone(self, m: int, values: Array, monitor: Monitor) -> float:
        """By the path of `solve`, which can change methods, slide, and ask Python for help."""
        batch, state, chunks = self.batch, self.assembly.state, []
        try:
            job = self.member_job(m, values)
        except ProblemError:
            batch.t[m], batch.final[m], batch.counters[m] = (
                batch.settings[m, members.START],
                batch.initial[m],
                (states.REFUSED, 0, 0, 0),
            )
            batch.drift[m], batch.events[m] = 0, 0
            return 0.0
        self.assembly.load(job if len(batch.times) else job.with_settings(grid=Grid("final")))
        integration = Integration(
            job, self.assembly, monitor, lambda rows, _: chunks.append(rows.copy()), compares=False
        )
        integration.run()
        if state.status == states.INTERRUPTED:
            raise Interrupted
        rows = np.concatenate(chunks)[: min(state.next_row, len(batch.times)), 1 : 1 + len(state.y)]
        batch.y[m] = NAN
        batch.y[m, : len(rows)] = rows
        batch.t[m], batch.final[m], batch.drift[m], batch.events[m] = state.t, state.y, state.drift, state.counts
        batch.counters[m] = state.status, state.ns, state.nrs, state.fcn
        return integration.seconds
