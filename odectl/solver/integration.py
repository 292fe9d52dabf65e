"""One pass over the span, in slices. Between two, rows are drained, signals are seen and methods change hands."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import cached_property
from itertools import combinations, product
from time import perf_counter

import numpy as np

from odectl.backend.provisional import Provisional
from odectl.errors import Abandoned, ProblemError
from odectl.expr.graph import ordered
from odectl.expr.switches import switch_of
from odectl.integrate.driver import Driver
from odectl.integrate.health import FIRST_LOOK, SHORTEST_WAIT
from odectl.integrate.method import Method
from odectl.integrate.outcome import OUTCOMES, PAUSES, REQUESTS, UNFINISHED, Outcome
from odectl.kernel import Array, Real
from odectl.solver import auto
from odectl.solver.code import Code
from odectl.solver.integrator import Integrator
from odectl.solver.job import Choice, Job
from odectl.solver.monitor import Monitor

SLICE = 0.03  # seconds
FIRST_SLICE = 100_000  # steps of machine code, times the square of the number of states
PATIENCE = 4  # steps of a stand-in method before the first one is tried again
MORE_ROOM = 16  # times that for the past, when it is full: each time, the driver is compiled anew
MOST_PAST, MOST_PAST_IN_DIGITS = 10**9, 10**7  # numbers
ADDITIVE = 1e-9  # of the rates, for what two switches do together and neither does alone
DONE, CHANGE_METHOD = int(Outcome.DONE), int(Outcome.CHANGE_METHOD)  # as machine code returns them


def first_budget(job: Job) -> int:
    return max(1, FIRST_SLICE * job.first.method.compiles // (len(job.initial) * job.model.dynamics.own_states))


def next_budget(budget: int, spent: float) -> int:
    """The steps that should fill a slice, given the seconds that the last ones took."""
    return max(1, int(budget * min(8, SLICE / (spent + 1e-6))))


class Tally:
    """What one method has covered."""

    steps: int = 0
    time: Real = 0


class Integration:
    """`keep` takes rows and fired events, and `progress` is called between slices."""

    def __init__(
        self,
        job: Job,
        integrator: Integrator,
        monitor: Monitor,
        keep: Callable[[Array, Array], None] | None = None,
        progress: Callable[[Integration], None] = lambda integration: None,
        compares: bool = False,
    ) -> None:
        self.job, self.integrator, self.state, self.monitor = job, integrator, integrator.state, monitor
        self._keep, self._progress, self._compares = keep, progress, compares
        self._first_budget = first_budget(job)
        is_resumed = self.state.request.resumed
        self._sliding = self._now_sliding() if is_resumed else ()
        self._forget(self.state.counters.ns if is_resumed else 0, self.state.t)
        self._use(job.first)
        self._first = self.choice, self.driver, self.code

    def _forget(self, steps: int, t: Real) -> None:
        self.outcome, self.seconds, self.refusal = Outcome.FINE, 0.0, ""
        self.tallies: dict[type[Method], Tally] = {}
        self.used: dict[type[Method], None] = {self.job.first.method: None}
        self._displaced: Choice | None = None
        self._patience, self._returned, self._mark, self._budget = PATIENCE, -1, (steps, t), self._first_budget

    @property
    def method(self) -> str:
        """The one that covered most of the span."""
        if len(self.used) == 1:
            return self.choice.method.name
        return max(self.tallies, key=lambda method: self.tallies[method].time, default=self.choice.method).name

    @property
    def is_over(self) -> bool:
        return self.outcome not in UNFINISHED

    @property
    def is_at_rest(self) -> bool:
        """Whether the run could be taken up from here: it is under way, and no row is owed."""
        return self.outcome == Outcome.PAUSED

    def _driver(self, choice: Choice) -> tuple[Driver, Code]:
        if found := self.integrator.driver(choice, self._sliding):
            return found
        with self.monitor.preparing():
            return self.integrator.add_driver(self.job, choice, self._sliding)

    def _use(self, choice: Choice) -> None:
        (self.driver, self.code), self.choice = self._driver(choice), choice
        self.used[choice.method], self._budget = None, self._first_budget
        if isinstance(self.code, Provisional):
            self._budget = 1 + int(self._budget / self.code.slowness)
        self.driver.take_over()

    def run(self) -> None:
        self.driver.begin_anew()
        with self.choice.method.exclusive:
            self._run()

    def run_again(self) -> bool:
        """Begins another run of the job's kind, which the state and the first driver have been made ready for.

        Most are over in one slice, or in one more once they turn stiff. So no books are kept before `go_on`; and True
        says that the run is done, with nothing suspect, and has all its rows in the buffer.
        """
        (_, driver, code), relieved_at = self._first, None
        outcome = code("advance")
        if outcome == CHANGE_METHOD and self._stiff:
            (_, driver, code), relieved_at = self._stiff, (driver.counters.ns, driver.position.t)
            driver.relieve()
            outcome = code("advance")
        self._begun = outcome, relieved_at
        return outcome == DONE and not driver.suspects

    def go_on(self) -> None:
        outcome, relieved_at = self._begun
        self._forget(0, self.state.request.start)
        (self.choice, self.driver, self.code), self._sliding, self.outcome = self._first, (), OUTCOMES[outcome]
        if relieved_at and self._stiff:
            self._tally(*relieved_at)
            (self.choice, self.driver, self.code), self._returned = self._stiff, relieved_at[0]
            self.used[self.choice.method] = None
        self._tally(self.state.counters.ns, self.state.t)
        if self.outcome == Outcome.FULL:
            self._drain()
        self._run()

    def as_one_of(self, job: Job) -> Integration:
        """To report a run that has ended, and had this job's values."""
        (other := copy(self)).job = job
        return other

    @cached_property
    def _stiff(self) -> tuple[Choice, Driver, Code] | None:
        """What relieves the first method when that asks for another, if there is nothing to decide."""
        if auto.counts_costs(self.job.model.dynamics.own_states):
            return None
        self._sliding = ()
        with suppress(ProblemError):
            return (choice := self.job.choice(auto.STIFF)), *self._driver(choice)
        return None

    def _run(self) -> None:
        stepping = self.state.stepping
        self.monitor.abandon_when(lambda: stepping.is_tentative)  # at many digits, one attempt may take minutes
        while (outcome := self.outcome) in UNFINISHED:
            outcome = self.outcome = self._answer(outcome) if outcome in REQUESTS else self._slice()
            if outcome in PAUSES:
                self._drain()
                self._progress(self)
                if self.is_at_rest and self.monitor.interrupted:
                    self.outcome = Outcome.INTERRUPTED
        self.monitor.abandon_when(bool)
        self.integrator.is_spoilt = self.outcome == Outcome.INTERRUPTED
        while self.outcome != Outcome.DONE and self._call("close") == Outcome.FULL:
            self._drain()
        self._drain()
        self._progress(self)

    def _slice(self) -> Outcome:
        """After a full buffer no step is taken, so that the driver comes to rest."""
        budget, before = 0 if self.outcome == Outcome.FULL else self._budget, self.seconds
        self.state.budget.grant(budget)
        try:
            if isinstance(self.code, Provisional) and self.is_at_rest:
                with self.monitor.preparing():
                    self.code.improve(self._seconds_to_go())
            outcome = self._call("advance")
        except Abandoned:
            outcome = Outcome.INTERRUPTED
        if budget and outcome == Outcome.PAUSED:
            self._budget = next_budget(budget, self.seconds - before)
        self._tally(self.state.counters.ns, self.state.t)
        return outcome

    def _seconds_to_go(self) -> float:
        """At the pace so far, unless an event may end the run at any time."""
        covered, events = float(sum(tally.time for tally in self.tallies.values())), self.job.model.dynamics.events
        if not covered or any(event.stop for event in events):
            return 0.0
        return self.seconds * float(abs(self.state.request.end - self.state.t)) / covered

    def _call(self, entry: str) -> Outcome:
        began = perf_counter()
        outcome = self.code(entry)
        self.seconds += perf_counter() - began
        return OUTCOMES[outcome]

    def _tally(self, steps: int, t: Real) -> None:
        if steps > self._mark[0]:
            tally = self.tallies.setdefault(self.choice.method, Tally())
            tally.steps += steps - self._mark[0]
            tally.time += abs(t - self._mark[1])
            self._mark = steps, t

    def _drain(self) -> None:
        cursor, schedule = self.state.cursor, self.state.schedule
        if self._compares:
            self.code("compare")
        if self._keep:
            self._keep(cursor.rows[: cursor.filled], schedule.log[: schedule.logged])
        cursor.empty()
        schedule.empty()

    def _answer(self, request: Outcome) -> Outcome:
        try:
            if request == Outcome.ASSIST:
                began = perf_counter()
                self.driver.method.assist()
                self.seconds += perf_counter() - began
            elif request == Outcome.CHANGE_SLIDING:
                return self._slide()
            elif request == Outcome.NO_ROOM:
                self._make_room()
            elif request == Outcome.NO_DERIVATIVE:
                self._use(self._stand_in())
            elif not self._is_put_off():
                self._change_method()
        except ProblemError as error:
            self.refusal = str(error)
            return Outcome.REFUSED
        except Abandoned:
            return Outcome.INTERRUPTED
        return Outcome.FINE

    def _make_room(self) -> None:
        past = self.integrator.past
        assert past
        room, most = len(self.state.tables.data) - past.base, MOST_PAST if past.is_double else MOST_PAST_IN_DIGITS
        if room >= most:
            raise ProblemError(f"the past that the lags reach has {room} numbers. Loosen --tol, or shorten the lags.")
        self.integrator.make_room(self.job, past.base + min(MORE_ROOM * room, most))
        self.driver, self.code = self._driver(self.choice)
        self._first = self._first[0], *(self.integrator.driver(self._first[0]) or self._first[1:])
        vars(self).pop("_stiff", None)

    def _now_sliding(self) -> tuple[int, ...]:
        return tuple(self.state.cells.sliding.nonzero()[0].tolist())

    def _slide(self) -> Outcome:
        self._sliding = self._now_sliding()
        if self._slides_on_a_constraint():
            raise ProblemError(
                "neither side of a switch fits: the solution would slide along it, or jump to another root of the "
                "constraints, and neither is supported in implicit equations. Give what switches a short time constant."
            )
        if not all(self._act_additively(*pair) for pair in combinations(self._sliding, 2)):
            return Outcome.AMBIGUOUS_SLIDING
        self.state.stepping.hand_over(keeps_step=True)
        self._use(self.choice)
        return Outcome.FINE

    def _slides_on_a_constraint(self) -> bool:
        if not (self._sliding and (constraints := self.integrator.equations.constraints)):
            return False
        cells = [node.where for node in ordered(constraints.residuals) if node.kind == "cell"]
        return self.job.model.dynamics.is_algebraic or any(np.isin(where, self._sliding).any() for where in cells)

    def _act_additively(self, i: int, j: int) -> bool:
        """Only then is Filippov's field unique on the surfaces of both switches at once."""
        state, integrator, equations = self.state, self.integrator, self.integrator.equations
        corners = []
        for up_i, up_j in product((0, 1), repeat=2):
            cells = state.cells.cell.copy()
            cells[i] += up_i * switch_of(equations.switches, i)[0].gap
            cells[j] += up_j * switch_of(equations.switches, j)[0].gap
            corners.append(integrator.values_at(equations.rates, state.t, state.y, cell=cells))
        return not (abs(corners[0] - corners[1] - corners[2] + corners[3]) > ADDITIVE * sum(map(abs, corners))).any()

    def _stand_in(self) -> Choice:
        steps = self.state.counters.ns
        self._patience = 2 * self._patience if steps - self._returned < PATIENCE else PATIENCE
        self._displaced = self.choice
        self._hand_over(steps + self._patience)
        return self.job.choice(auto.without_derivatives(self.job.settings.arithmetic))

    def _is_put_off(self) -> bool:
        """The change to the stiff method, where its factors would cost more than the steps that are left."""
        state = self.state
        if (
            not auto.counts_costs(self.job.model.dynamics.own_states)
            or self._displaced
            or self.choice.method.name != auto.LARGE
        ):
            return False
        with self.monitor.preparing():
            steps = self.integrator.break_even(self.job)
        if is_put_off := abs(state.request.end - state.t) < steps * abs(state.stepping.h):
            state.symptoms.put_off(steps)
        return is_put_off

    def _change_method(self) -> None:
        job, steps = self.job, self.state.counters.ns
        displaced = self._displaced if steps >= self.state.symptoms.hand_back else None
        self._displaced, self._returned = None, steps
        if displaced or self.choice.method.stiff:
            self._hand_over(0)
            self._use(
                displaced
                or (job.choice(auto.explicit(job.model, job.settings)) if job.first.method.stiff else job.first)
            )
        else:
            self._use(job.choice(auto.STIFF))
            self.driver.relieve()

    def _hand_over(self, hand_back: int) -> None:
        wait = SHORTEST_WAIT + (0 if self.job.is_automatic else FIRST_LOOK)
        self.state.symptoms.hand_over(self.state.counters.ns, wait, hand_back)
        self.state.stepping.hand_over(keeps_step=True)
