"""Puts drivers together for a kind of job, and keeps them for the next one."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from odectl.backend.layout import Block
from odectl.backend.native import MachineCode
from odectl.expr.evaluate import evaluate
from odectl.expr.graph import Node
from odectl.expr.switches import slide
from odectl.integrate.driver import ENTRIES, Driver
from odectl.integrate.events import Action, Events
from odectl.integrate.output import Output
from odectl.integrate.policies import POLICIES
from odectl.integrate.state import Sizes, State
from odectl.integrate.system import Equations, System
from odectl.kernel import Array, Real
from odectl.solver.job import Choice, Job

Entries = Callable[[str], int]  # calls one of a driver's entries by its name


class Integrator:
    """One state, and a driver for each method and set of sliding switches that has been asked for."""

    def __init__(self, job: Job) -> None:
        model, settings = job.problem.model, job.settings
        self.model, self.arithmetic, self.policy = model, settings.arithmetic, POLICIES[settings.policy]
        self.columns, self.nonnegative = list(settings.columns.values()), settings.nonnegative
        self.event_guards = [event.guard for event in model.events if event.guard]
        self.equations = Equations.of(model, self.policy, self.nonnegative)
        sizes = Sizes(
            states=len(model.states),
            parameters=len(model.parameters),
            table_data=len(job.constants.data),
            invariants=len(model.invariants),
            columns=len(self.columns),
            guards=len(self.equations.switches) + len(self.equations.landmarks) + len(self.event_guards),
            events=len(model.events),
            times=_room_for_times(job),
        )
        self.state, self.is_compiled = State(self.arithmetic, sizes), job.is_compiled
        if self.is_compiled:
            Block(self.state)
        self._drivers: dict[Any, tuple[Driver, Entries]] = {}

    def new_driver(self, choice: Choice, sliding: tuple[int, ...] = ()) -> Driver:
        model, equations, state = self.model, self.equations, self.state
        rates, guards = slide(
            equations.states, equations.rates, equations.switches, sliding, int(state.request.direction)
        )
        system = System(state, equations._replace(rates=rates), self.arithmetic)
        method = choice.method(system, self.policy(state, choice.method.stride), choice.options)
        guards += [*equations.landmarks, *self.event_guards]
        positions = iter(range(len(guards) - len(self.event_guards), len(guards)))
        actions = [
            Action(system, event, i, next(positions) if event.guard else None, self._targets(event.assignments))
            for i, event in enumerate(model.events)
        ]
        output = Output(
            system, method.segment, list(model.invariants.values()), self.columns, model.exact, self.nonnegative
        )
        return Driver(method, output, Events(method, guards, actions) if guards or actions else None)

    def _targets(self, assignments: dict[Any, Node]) -> dict[Node, Node]:
        model, index = self.model, self.model.scope.definitions.states
        return {
            model.states[index[key]] if key in index else model.parameters[key]: value
            for key, value in assignments.items()
        }

    def driver(self, choice: Choice, sliding: tuple[int, ...] = ()) -> tuple[Driver, Entries]:
        key = (choice.method, tuple(choice.options.items()), sliding, bool(sliding) and self.state.request.direction)
        if key not in self._drivers:
            driver = self.new_driver(choice, sliding)
            entries = MachineCode(driver, ENTRIES) if self.is_compiled else lambda name: getattr(driver, name)()
            self._drivers[key] = driver, entries
        return self._drivers[key]

    def load(self, job: Job) -> None:
        """The job's numbers into the state."""
        state, parameters = self.state, [job.parameters[key] for key in self.model.parameters]
        state.request.load(job.settings, job.timetables, job.is_automatic)
        state.position.restore(job.settings.start, job.initial, parameters)
        state.tables.data[:] = job.constants.data

    def values_at(self, nodes: Sequence[Node], t: Real, y: Array, cells: Array | None = None) -> list[Real]:
        """With the parameters, and unless others are given the branches, as they stand."""
        state, equations = self.state, self.equations
        inputs = [
            self.model.graph.time,
            *equations.states,
            *equations.parameters,
            *(s.cell for s in equations.switches),
        ]
        values = [
            self.arithmetic.number(t),
            *y,
            *state.position.parameters,
            *(state.cells.cell if cells is None else cells),
        ]
        return evaluate(nodes, dict(zip(inputs, values, strict=False)), self.arithmetic, state.tables.data)


def _room_for_times(job: Job) -> int:
    count = len(job.settings.grid.times) + sum(len(timetable.times) for timetable in job.timetables)
    return 1 << max(8, count.bit_length())


@contextmanager
def integrator_for(job: Job) -> Iterator[Integrator]:
    """One that fits the job, with the job loaded. No other run has it meanwhile."""
    settings = job.settings
    key = (settings.arithmetic.digits, settings.policy, settings.nonnegative, *settings.columns.values())
    idle = job.problem.model.idle.setdefault((*key, job.is_compiled, _room_for_times(job)), [])
    try:
        integrator = idle.pop()
    except IndexError:
        integrator = Integrator(job)
    integrator.load(job)
    yield integrator
    idle.append(integrator)
