"""Puts a driver together for a problem and a method, and keeps it for the next run."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from odectl.backend.layout import Block
from odectl.backend.native import MachineCode
from odectl.expr.graph import Node
from odectl.expr.switches import slide
from odectl.integrate import state as states
from odectl.integrate.driver import ENTRIES, Driver
from odectl.integrate.events import Action, Events
from odectl.integrate.output import Output
from odectl.integrate.state import Sizes, State
from odectl.integrate.system import Equations, System
from odectl.solver.job import Choice, Job

_GRIDS = {"steps": states.EVERY_STEP, "final": states.FINAL_ONLY, "even": states.EVEN, "listed": states.LISTED}


class Kernel(NamedTuple):
    driver: Driver
    begin: Callable[[], None]
    advance: Callable[[], None]
    compare: Callable[[], None]
    machine: MachineCode | None


class Assembly:
    """One state, and a kernel for each method and set of sliding switches that has been asked for."""

    def __init__(self, job: Job) -> None:
        model, settings = job.problem.model, job.settings
        self.model, self.arithmetic, self.policy = model, settings.arithmetic, settings.policy
        self.columns, self.nonnegative = list(settings.columns.values()), settings.nonnegative
        self.event_guards = [event.guard for event in model.events if event.guard]
        watched = [model.graph.zero, *self.event_guards] if settings.policy == "adaptive" else []
        self.equations = Equations.prepare(
            model.states, list(model.parameters.values()), model.rates, watched, self.nonnegative
        )
        guards = len(self.equations.switches) + len(self.equations.landmarks) + len(self.event_guards)
        counts = (
            len(model.states),
            len(model.parameters),
            len(job.constants.data),
            len(model.invariants),
            len(self.columns),
        )
        self.state = State(self.arithmetic, Sizes(*counts, guards, len(model.events), _room_for_times(job)))
        self.native = not self.arithmetic.digits and job.first[0].compiles
        if self.native:
            Block(self.state)
        self._kernels: dict[Any, Kernel] = {}

    def driver(self, choice: Choice, sliding: tuple[int, ...] = ()) -> Driver:
        model, equations = self.model, self.equations
        rates, guards = slide(equations.states, equations.rates, equations.switches, sliding, int(self.state.direction))
        system = System(self.state, equations._replace(rates=rates), self.arithmetic)
        method = choice[0](system, self.policy, choice[1])
        guards += [*equations.landmarks, *self.event_guards]
        positions = iter(range(len(guards) - len(self.event_guards), len(guards)))
        actions = [
            Action(system, event, i, next(positions) if event.guard else -1, self._targets(event.assignments))
            for i, event in enumerate(model.events)
        ]
        events = Events(system, method, guards, actions) if guards or actions else None
        return Driver(
            method,
            Output(system, method, list(model.invariants.values()), self.columns, model.exact, self.nonnegative),
            events,
        )

    def _targets(self, assignments: dict[Any, Node]) -> dict[Node, Node]:
        model, index = self.model, self.model.scope.definitions.states
        return {
            model.states[index[key]] if key in index else model.parameters[key]: value
            for key, value in assignments.items()
        }

    def kernel(self, choice: Choice, sliding: tuple[int, ...] = ()) -> Kernel:
        key = (choice[0], tuple(choice[1].items()), sliding, bool(sliding) and self.state.direction)
        if key not in self._kernels:
            driver = self.driver(choice, sliding)
            machine = MachineCode(driver, ENTRIES) if self.native else None
            begin, advance, compare = (partial(machine, name) if machine else getattr(driver, name) for name in ENTRIES)
            self._kernels[key] = Kernel(driver, begin, advance, compare, machine)
        return self._kernels[key]

    def load(self, job: Job) -> None:
        """The job's numbers into the state."""
        state, settings, grid = self.state, job.settings, job.settings.grid
        state.t, state.end, state.direction = settings.start, settings.end, 1 if settings.end >= settings.start else -1
        state.y[:], state.atol[:], state.tables.data[:] = job.initial, settings.atol, job.constants.data
        state.parameters[:] = [job.parameters[key] for key in self.model.parameters]
        state.rtol, state.max_steps, state.automatic, state.resumed = (
            settings.rtol,
            settings.max_steps,
            job.is_automatic,
            False,
        )
        state.step, state.first_step, state.shortest, state.longest = (
            settings.step,
            settings.h0,
            settings.hmin,
            settings.hmax,
        )
        state.grid, state.grid_count = _GRIDS[grid.kind], 1 if grid.kind == "final" else grid.count
        state.grid_start, state.grid_numerator, state.grid_denominator = (
            settings.start,
            grid.numerator,
            grid.denominator,
        )
        times = list(grid.times)
        for e, timetable in enumerate(job.timetables):
            state.period[e], state.listed[e] = timetable.period, (len(times), len(times) + len(timetable.times))
            times += timetable.times
        state.times[: len(times)] = np.array(times, dtype=state.times.dtype)


def _room_for_times(job: Job) -> int:
    count = len(job.settings.grid.times) + sum(len(timetable.times) for timetable in job.timetables)
    return 1 << max(8, count.bit_length())


@contextmanager
def assembled(job: Job) -> Iterator[Assembly]:
    """An assembly that fits the job, with the job loaded. No other run has it meanwhile."""
    settings = job.settings
    key = (settings.arithmetic.digits, settings.policy, settings.nonnegative, *settings.columns.values())
    idle = job.problem.model.idle.setdefault((*key, job.first[0].compiles, _room_for_times(job)), [])
    try:
        assembly = idle.pop()
    except IndexError:
        assembly = Assembly(job)
    assembly.load(job)
    yield assembly
    idle.append(assembly)
