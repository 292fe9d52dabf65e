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
from odectl.integrate.driver import Driver
from odectl.integrate.outcome import COMPLETE
from odectl.kernel import Array, Real, Record
from odectl.model.model import Expressions
from odectl.model.names import Key
from odectl.model.settings import Grid, Rows
from odectl.model.setup import Setup
from odectl.model.timetables import Timetables
from odectl.readers.document import Item
from odectl.solver import suspicions
from odectl.solver.integration import Integration, first_budget
from odectl.solver.integrator import Integrator
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.solver.preparation import job_for
from odectl.solver.recorder import Recorder
from odectl.solver.variables import why_no_tangents
from odectl.studies.compiled.kernels import Values
from odectl.studies.questions import Question
from odectl.studies.task import Task

TIMES, MOST_STEPS, LOOSENESS = range(3)  # what a run is asked; in one array, which is quicker to set
NOT_FINITE, TOO_EARLY = 1, 2
FAULTS = {
    NOT_FINITE: "a parameter or an initial value is not finite, or has no finite derivative.",
    TOO_EARLY: "the span starts after the first observation.",
}


class RunFailure(SolveError):
    def __init__(self) -> None:
        super().__init__("the run fails.")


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
        self.obstacle = why_no_tangents(plain)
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


class Opening(Record):
    """Makes the state ready for a run."""

    rtol: Real = 0.0
    direction: Real = 1.0

    def __init__(self, values: Values, driver: Driver, job: Job) -> None:
        settings = job.settings
        self.values, self.driver, self.state, self.budget = values, driver, driver.method.state, first_budget(job)
        self.times, self.asked = np.zeros(settings.grid.count), np.array([1.0, 1.0, 1.0])
        self.rtol, self.atol, self.direction = (
            settings.rtol,
            settings.atol.copy(),
            np.sign(settings.end - settings.start),
        )

    def begin(self) -> int:
        """Returns the number of a fault."""
        values, request, count = self.values, self.state.request, int(self.asked[TIMES])
        if not values.work_out():
            return NOT_FINITE
        if (self.times[0] - values.span[0]) * self.direction < 0:
            return TOO_EARLY
        rtol, atol = self.asked[LOOSENESS] * self.rtol, self.asked[LOOSENESS] * self.atol
        request.load_member(values.span[0], self.times[count - 1], rtol, atol)
        request.load_rows(self.times, count, int(self.asked[MOST_STEPS]))
        self.state.position.restore(values.span[0], values.initial, values.parameters)
        self.state.budget.grant(self.budget)
        self.driver.begin_anew()
        return 0


class Simulator:
    def __init__(self, task: Task) -> None:
        self.task, self.job, self.integrator = task, task.job, Integrator(task.job)
        self.integrator.load(self.job)
        self.state, self.kept, self.width = self.integrator.state, list[Array](), len(self.job.settings.columns)
        self.integration = Integration(self.job, self.integrator, Monitor(), self._keep)
        self.values, self.exclusive = Values(task), self.job.first.method.exclusive
        self.opening = Opening(self.values, self.integration.driver, self.job)
        self.code = (
            MachineCode(self.opening, ["begin"]).get() if self.job.is_compiled else lambda _: self.opening.begin()
        )
        self.buffered, constraints = self.state.cursor.rows[:, -self.width :], self.job.model.dynamics.constraints
        self.needs_python = task.moves_events or bool(constraints and not constraints.are_guesses_last)

    def _keep(self, rows: Array, fired: Array) -> None:
        self.kept.append(rows[:, [0, *range(-self.width, 0)]])

    def start(self, given: Array) -> float:
        """Of the span."""
        self.values.given[:] = given
        self.code("begin")
        return self.values.span[0]

    def rows(self, given: Array, times: Array, most_steps: int, looseness: float = 1.0) -> Array:
        """The times are in the order of the run, and `looseness` is a factor on the tolerances. Raises SolveError."""
        integration, opening = self.integration, self.opening
        self.values.given[:], opening.times[: len(times)] = given, times
        opening.asked[:] = len(times), most_steps, looseness
        if fault := self.code("begin"):
            raise SolveError(FAULTS[fault])
        if self.needs_python:
            self._prepare_in_python()
        with self.exclusive:
            self.is_suspect = not integration.run_again()
            if not self.is_suspect:
                return self.buffered[: len(times)]
            self.kept.clear()
            integration.go_on()
        rows = np.concatenate(self.kept)[: len(times)]
        if integration.outcome not in COMPLETE or not np.array_equal(rows[:, 0], times):
            raise RunFailure
        return rows[:, 1:]

    def _prepare_in_python(self) -> None:
        settings = self.job.settings
        setup = Setup(self.job.model, settings.arithmetic, self.values.given.copy())
        try:
            timetables, initial = Timetables(setup, settings.end), setup.initial
        except ProblemError as error:
            raise SolveError(str(error)) from None
        self.state.request.load_timetables(timetables.period, timetables.window, timetables.times)
        self.state.position.restore(self.values.span[0], initial, self.values.parameters)

    def why_it_failed(self) -> str:
        """The last run. Finding the words takes longer than most runs do."""
        stats = Recorder(self.job).snapshot(self.integration).stats
        return f"{stats.message}{' There are observations after that.' * stats.is_complete}"

    def suspicions(self) -> list[str]:
        """Of the last run."""
        if not self.is_suspect:
            return []
        ended = self.integration.as_one_of(replace(self.job, initial=self.values.initial))
        return [*suspicions.of_steps(ended), *suspicions.of_whole(ended)]
