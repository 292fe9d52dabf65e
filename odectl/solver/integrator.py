"""Puts drivers together for a kind of job, and keeps them for the next one."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary, ref

from odectl.backend.layout import Block, release
from odectl.expr.derivatives import sizes
from odectl.expr.evaluate import evaluator
from odectl.expr.graph import Graph, Node, copied, count, operations, ordered
from odectl.expr.switches import slide
from odectl.integrate.driver import Driver
from odectl.integrate.equations import Equations
from odectl.integrate.floors import Floors
from odectl.integrate.lookout import Lookout
from odectl.integrate.method import Method
from odectl.integrate.output import Output
from odectl.integrate.state import Sizes, State, most_firings, most_values, most_waiting
from odectl.integrate.system import System
from odectl.kernel import Array, Real
from odectl.model.model import Dynamics, digest_of
from odectl.model.settings import has_delays
from odectl.solver import code
from odectl.solver.code import Code
from odectl.solver.job import Choice, Job

if TYPE_CHECKING:
    from odectl.integrate.batch import Batch
    from odectl.integrate.consistency import Consistency
    from odectl.integrate.events import Events
    from odectl.integrate.meter import Meter
    from odectl.integrate.pit import Lanes

KEPT_EVALUATORS = 4  # every run asks for the same few formulas: the rates, the closed forms, the invariants
_idle: WeakKeyDictionary[Dynamics, dict[object, list[Integrator]]] = WeakKeyDictionary()


class Integrator:
    """One state, and a driver for each method and set of sliding switches that has been asked for."""

    def __init__(self, job: Job) -> None:
        dynamics, settings = job.model.dynamics, job.settings
        self.arithmetic, self.equations = settings.arithmetic, Equations.of(dynamics, settings)
        self.past = None
        if has_delays(job.model, settings):
            from odectl.integrate.past import Layout

            self.past = Layout.of([*dynamics.nodes, *settings.derived], len(dynamics.states), self.arithmetic)
        room = Sizes(
            states=len(dynamics.states),
            parameters=len(dynamics.parameters),
            table_data=self.past.size(2 * self.past.least_kept) if self.past else len(job.setup.data),
            has_past=self.past is not None,
            invariants=len(dynamics.invariants),
            columns=len(settings.columns),
            measures=len(settings.measures.labels),
            guards=self.equations.guard_count,
            events=len(dynamics.event_names),
            firings=most_firings(dynamics.events),
            postponed=most_waiting(dynamics.events, on_agenda=False),
            pending=most_waiting(dynamics.events, on_agenda=True),
            pending_values=most_values(dynamics.events),
            directions=dynamics.tangents.size if dynamics.tangents else 0,
            moving_times=sum(count(event.moving_times) for event in dynamics.events),
            times=job.room_for_times,
        )
        self.state = State(self.arithmetic, room)
        if job.is_compiled:
            Block(self.state)
        self._drivers: dict[object, tuple[Driver, Code]] = {}
        self._loaded: Callable[[], Job | None] = lambda: None
        self._break_even: float | None = None
        self.is_spoilt = False  # by a run that was left in the middle of a step
        self._invariants, tables = dynamics.invariants, self.state.tables
        self._evaluator = lru_cache(KEPT_EVALUATORS)(
            partial(evaluator, arithmetic=self.arithmetic, data=lambda: tables.data)
        )

    @cached_property
    def invariant_terms(self) -> list[Node]:
        """For each invariant, the size of the terms that it is made of."""
        return sizes(copied(self._invariants.nodes, Graph()))

    @cached_property
    def operations(self) -> int:
        """In one evaluation of the rates."""
        return operations(ordered(self.equations.rates))

    @cached_property
    def guards_digest(self) -> str:
        """Another release may find other switches in the same equations, or in another order."""
        return digest_of([[(each.op, each.guard) for each in self.equations.switches], self.equations.event_guards])

    def break_even(self, job: Job) -> float:
        if self._break_even is None:
            from odectl.solver.costs import break_even

            self._break_even = break_even(self.equations, job)
        return self._break_even

    def new_driver(self, job: Job, choice: Choice, sliding: tuple[int, ...] = ()) -> Driver:
        dynamics, equations, state = job.model.dynamics, self.equations, self.state
        rates, guards = slide(equations.rates, equations.switches, sliding, int(state.request.direction))
        if sliding and (tangents := equations.tangents):  # the share of each side changes too
            rates = [*tangents.own(rates), *tangents.of(tangents.own(rates))]
        system = System(state, equations._replace(rates=rates))
        method = choice.method(system, job.policy(state, choice.method.stride), choice.options)
        guards += equations.event_guards
        consistency = None
        if equations.constraints:
            from odectl.integrate.consistency import Consistency

            consistency = Consistency(system, equations.constraints)
        parts = self._parts(job, method, guards, consistency)
        lookout = Lookout(system, job.is_steered) if equations.hazards else None
        has_floors = job.has_own_floors or (job.is_steered and (dynamics.is_algebraic or dynamics.tangents))
        floors = Floors(method, dynamics.states.fields(), consistency) if has_floors else None
        history = None
        if self.past:
            from odectl.integrate.history import History

            history = History(method, self.past, dynamics, job.settings.derived)
        frame = None
        if equations.tangents and equations.tangents.frame is not None:
            from odectl.integrate.frame import Frame

            frame = Frame(system, parts[2].saltation if parts[2] else None)
        return Driver(method, *parts, lookout, floors, history, consistency, frame)

    def new_lanes(self, job: Job, kind: type[Lanes], batch: Batch, keeps_firings: bool) -> Lanes:
        from odectl.integrate.pit import LaneDriver, Pit

        equations, options = self.equations, job.first.options
        method = Method(System(self.state, equations), job.policy(self.state, 1), {})
        method.segment = kind.new_segment(method.system, options)
        guards = [*slide(equations.rates, equations.switches, (), 1)[1], *equations.event_guards]
        driver = LaneDriver(method, *self._parts(job, method, guards, None))
        invariants = equations.adopt(job.model.dynamics.invariants.nodes)
        return kind(Pit(driver, batch, kind.width, keeps_firings), options, invariants, guards)

    def _parts(
        self, job: Job, method: Method, guards: Sequence[Node], consistency: Consistency | None
    ) -> tuple[Output, Meter | None, Events | None]:
        """Those that read the method's segments."""
        dynamics, settings, meter, events = job.model.dynamics, job.settings, None, None
        if guards or dynamics.events or self.past:
            from odectl.integrate.events import Events

            events = Events(method, guards, dynamics.events, consistency)
        output = Output(method.system, method.segment, dynamics, settings)
        if settings.measures.labels:
            from odectl.integrate.meter import Meter

            meter = Meter(method.system, output, settings.measures)
        return output, meter, events

    def make_room(self, job: Job, size: int) -> None:
        """In the tables' array, for more of the past. Each driver stays as it is, and gets code for the new array."""
        tables = self.state.tables
        release(tables)
        tables.data, earlier = self.arithmetic.zeros(size), tables.data
        tables.data[: len(earlier)] = earlier
        if job.is_compiled:
            Block(tables)
        for key, (driver, _) in self._drivers.items():
            self._drivers[key] = driver, code.when_called(driver, job)

    def driver(self, choice: Choice, sliding: tuple[int, ...] = ()) -> tuple[Driver, Code] | None:
        """If it has been added."""
        return self._drivers.get(self._key(choice, sliding))

    def add_driver(self, job: Job, choice: Choice, sliding: tuple[int, ...] = ()) -> tuple[Driver, Code]:
        driver = self.new_driver(job, choice, sliding)
        found = self._drivers[self._key(choice, sliding)] = driver, code.for_driver(driver, job, choice, _sample_driver)
        return found

    def _key(self, choice: Choice, sliding: tuple[int, ...]) -> object:
        return choice.key, sliding, bool(sliding) and self.state.request.direction

    def load(self, job: Job) -> None:
        """The job's numbers into the state."""
        request, settings = self.state.request, job.settings
        if self._loaded() is not job or request.resumed:
            request.load(settings, job.timetables, job.is_automatic)
            self.state.tables.data[: len(job.setup.data)], self._loaded = job.setup.data, ref(job)
        self.state.position.restore(settings.start, job.initial, job.parameters)

    def values_at(self, nodes: Sequence[Node], t: Real, y: Array, **others: Array) -> Array:
        """With the parameters `p` and the branches `cell` as they stand, unless others are given."""
        given = {"y": y, "p": self.state.position.parameters, "cell": self.state.cells.cell} | others
        return self._evaluator(tuple(nodes))({"t": self.arithmetic.number(t), **given})


def _sample_driver(job: Job) -> Driver:
    integrator = Integrator(job)
    integrator.load(job)
    return integrator.new_driver(job, job.first)


@contextmanager
def integrator_for(job: Job) -> Iterator[Integrator]:
    """One that fits the job, with the job loaded. No other run has it meanwhile."""
    idle = _idle.setdefault(job.model.dynamics, {}).setdefault(job.kind, [])
    try:
        integrator = idle.pop()
    except IndexError:
        integrator = Integrator(job)
    integrator.load(job)
    yield integrator
    if not integrator.is_spoilt:
        idle.append(integrator)
