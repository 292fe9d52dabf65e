"""The observed formulas at given times, with their derivatives by the free values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from odectl.backend.native import MachineCode
from odectl.errors import ProblemError, SolveError
from odectl.expr.graph import Graph, copied
from odectl.integrate.outcome import COMPLETE
from odectl.kernel import Array
from odectl.model.model import Expressions
from odectl.model.names import Key
from odectl.model.settings import Grid, Rows
from odectl.model.setup import Setup
from odectl.model.timetables import Timetables
from odectl.readers.document import Item
from odectl.solver import suspicions
from odectl.solver.integration import Integration, first_budget
from odectl.solver.integrator import Integrator
from odectl.solver.monitor import Monitor
from odectl.solver.preparation import job_for, without_tangents
from odectl.solver.recorder import Recorder
from odectl.studies.compiled.kernels import Values
from odectl.studies.questions import Question
from odectl.studies.task import Task

TIGHTER, FINEST = 100, 1e-14  # than the tolerance, for a run that checks another


class Simulators:
    """For a model whose values are the free ones, and then those that an experiment sets. It pickles.

    A row of theirs has the formulas, and then each one's derivatives, unless `obstacle` says why there are none.
    """

    def __init__(
        self,
        question: Question,
        free: Sequence[Key],
        conditions: Sequence[Key],
        formulas: Mapping[str, Item],
        rows: int,
    ) -> None:
        constants, own = question.constants, question.layer.get("columns")
        observed = [(Item(f"{name}, as observed", ""), item) for name, item in formulas.items()]
        layer = question.layer | {"columns": Item((*(own.pairs("columns") if own else ()), *observed), "--observe")}
        self.plain = plain = job_for(constants, layer)
        self.obstacle = without_tangents(plain)
        task = Task.of(constants, layer, [*free, *conditions], variables=() if self.obstacle else tuple(free))
        nodes = copied(task.job.settings.columns.nodes[-len(formulas) :], Graph())
        if tangents := task.job.model.dynamics.tangents:
            nodes += tangents.of(nodes)
        labels = tuple(map(str, range(sum(node.size for node in nodes))))
        grid = Grid(Rows.LISTED, rows, times=[task.job.settings.start] * rows)
        self.task = replace(task, job=task.job.with_settings(columns=Expressions(labels, tuple(nodes)), grid=grid))
        self._idle = list[Simulator]()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle": []}

    @contextmanager
    def one(self) -> Iterator[Simulator]:
        """No other thread has it meanwhile."""
        try:
            simulator = self._idle.pop()
        except IndexError:
            simulator = Simulator(self.task)
        yield simulator
        self._idle.append(simulator)


class Simulator:
    def __init__(self, task: Task) -> None:
        self.task, self.job, self.integrator = task, task.job, Integrator(task.job)
        self.integrator.load(self.job)
        self.state, self.kept, self.budget = self.integrator.state, list[Array](), first_budget(self.job)
        self.integration = Integration(self.job, self.integrator, Monitor(), self._keep)
        self.driver, self.values = self.integration.driver, Values(task)
        self.code, self.width = MachineCode(self.values, ["work_out"]).get(), len(self.job.settings.columns)
        constraints = self.job.model.dynamics.constraints
        self.solves_for_start = bool(constraints and not constraints.are_guesses_last)

    def _keep(self, rows: Array, fired: Array) -> None:
        self.kept.append(rows[:, [0, *range(-self.width, 0)]])

    def start(self, given: Array) -> float:
        """Of the span."""
        self.values.given[:] = given
        self.code("work_out")
        return self.values.span[0]

    def rows(self, given: Array, times: Array, most_steps: int, is_tighter: bool = False) -> Array:
        """The times are in the order of the run. Raises SolveError."""
        integration, self.values.given[:] = self.integration, given
        if not self.code("work_out"):
            raise SolveError("a parameter or an initial value is not finite, or has no finite derivative.")
        try:
            self._begin(times, most_steps, is_tighter)
        except ProblemError as error:
            raise SolveError(str(error)) from None
        with self.job.first.method.exclusive:
            self.is_suspect = not integration.run_again()
            if not self.is_suspect:
                return self.state.cursor.rows[: len(times), -self.width :]
            self.kept.clear()
            integration.go_on()
        rows = np.concatenate(self.kept)[: len(times)]
        if integration.outcome not in COMPLETE or not np.array_equal(rows[:, 0], times):
            raise Failure(self)
        return rows[:, 1:]

    def _begin(self, times: Array, most_steps: int, is_tighter: bool) -> None:
        values, request, settings = self.values, self.state.request, self.job.settings
        start, initial, share = values.span[0], values.initial, 1.0
        if (times[0] - start) * (settings.end - settings.start) < 0:
            raise SolveError("the span starts after the first observation.")
        if self.solves_for_start or self.task.moves_events:
            setup = Setup(self.job.model, settings.arithmetic, values.given.copy())
            timetables, initial = Timetables(setup, settings.end), setup.initial
            request.load_timetables(timetables.period, timetables.window, timetables.times)
        if is_tighter:
            share = min(1.0, max(1 / TIGHTER, FINEST / settings.rtol))
        request.load_member(start, times[-1], share * settings.rtol, share * settings.atol)
        request.load_rows(times, most_steps)
        self.state.position.restore(start, initial, values.parameters)
        self.state.budget.grant(self.budget)
        self.driver.begin_anew()

    def suspicions(self) -> list[str]:
        """Of the last run."""
        if not self.is_suspect:
            return []
        ended = self.integration.as_one_of(replace(self.job, initial=self.values.initial))
        return [*suspicions.of_steps(ended), *suspicions.of_whole(ended)]


class Failure(SolveError):
    """Its words are found only if they are asked for, and must be so before the next run."""

    def __init__(self, simulator: Simulator) -> None:
        super().__init__("")
        self.simulator = simulator

    def __str__(self) -> str:
        simulator = self.simulator
        stats = Recorder(simulator.job).snapshot(simulator.integration).stats
        return f"{stats.message}{' There are observations after that.' * stats.is_complete}"
