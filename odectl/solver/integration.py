"""Runs the driver in slices. Between two, rows are drained, signals are seen and methods change hands."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter

from odectl.errors import ProblemError
from odectl.integrate import state as states
from odectl.integrate.method import Method
from odectl.integrate.state import State
from odectl.kernel import Array, Real
from odectl.solver.assembly import Assembly, Kernel
from odectl.solver.job import Choice, Job

SLICE = 0.03  # seconds
PATIENCE = 4  # steps of a stand-in method before the first one is tried again


def next_budget(budget: int, spent: float) -> int:
    """The steps that should fill a slice, given the seconds that the last ones took."""
    return max(1, int(budget * min(8, SLICE / (spent + 1e-6))))


class Abandoned(BaseException):
    """Thrown into an attempt that Python itself is running, when a signal cannot wait for its end."""


@dataclass
class Monitor:
    """The caller's window on a run."""

    interrupted: int = 0  # a signal's number, once there has been one
    signals: int = 0
    progress: Callable[[Integration], None] = lambda integration: None


@dataclass
class Tally:
    steps: int = 0
    time: Real = 0


@dataclass
class Integration:
    job: Job
    assembly: Assembly
    monitor: Monitor
    keep: Callable[[Array, Array], None] | None = None  # takes rows and fired events; None to drop them
    compares: bool = True  # the rows with the closed form
    seconds: float = 0.0
    is_over: bool = False
    refusal: str = ""
    tallies: dict[str, Tally] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.state: State = self.assembly.state
        self.used: dict[type[Method], None] = {}
        self._sliding: tuple[int, ...] = ()
        self._displaced: Choice | None = None
        self._patience, self._returned = PATIENCE, -1
        self._mark = self.state.ns if self.state.resumed else 0, self.state.t
        self._use(self.job.first)

    @property
    def method(self) -> str:
        """The one that covered most of the span."""
        return max(self.tallies, key=lambda name: self.tallies[name].time, default=self.choice[0].name)

    @property
    def is_at_rest(self) -> bool:
        """Whether the run could be taken up from here: it is under way, and no row is owed."""
        state = self.state
        return state.status == states.RUNNING and not state.row_due and state.ahead(state.row_time, state.t) > 0

    def _use(self, choice: Choice) -> None:
        self.choice = choice
        self._budget = max(1, (100_000 if self.assembly.native else 0) // len(self.state.y) ** 2)  # steps in a slice
        self.used[choice[0]] = None
        self.kernel: Kernel = self.assembly.kernel(choice, self._sliding)
        self.kernel.driver.method.prepare(self.job.settings)

    def run(self) -> None:
        state = self.state
        self._timed(self.kernel.begin)
        while True:
            state.budget = self._budget
            try:
                spent = self._timed(self.kernel.advance)
            except Abandoned:
                state.full, state.status, spent = False, states.INTERRUPTED, 0
            if state.budget <= 0:
                self._budget = next_budget(self._budget, spent)
            self._tally()
            if not state.full and states.RUNNING < state.status < states.DONE:
                self._answer()
                continue
            if not state.full and state.status >= states.DONE:
                break
            self._drain()
            if state.full:
                state.budget = 0
                self._timed(self.kernel.advance)  # no step, only the rows that did not fit
                self._drain()
            self.monitor.progress(self)
            if self.monitor.interrupted and state.status < states.DONE:
                state.status = states.INTERRUPTED
        if state.status != states.DONE and state.t != state.last_row:
            self._drain()
            state.row_due = True
            self.kernel.advance()
        self._drain()
        self.is_over = True
        self.monitor.progress(self)

    def _timed(self, call: Callable[[], None]) -> float:
        began = perf_counter()
        call()
        spent = perf_counter() - began
        self.seconds += spent
        return spent

    def _tally(self) -> None:
        state = self.state
        if state.ns > self._mark[0]:
            tally = self.tallies.setdefault(self.choice[0].name, Tally())
            tally.steps += state.ns - self._mark[0]
            tally.time += abs(state.t - self._mark[1])
            self._mark = state.ns, state.t

    def _drain(self) -> None:
        state = self.state
        if self.keep and self.compares:
            self.kernel.compare()
        if self.keep:
            self.keep(state.rows[: state.filled], state.log[: state.logged])
        state.filled = state.logged = 0

    def _answer(self) -> None:
        state, request = self.state, self.state.status
        state.status = states.RUNNING
        if request == states.ASSIST:
            try:
                self._timed(self.kernel.driver.method.assist)
            except ProblemError as error:
                state.status, self.refusal = states.REFUSED, str(error)
            return
        state.fresh, state.taken = True, 0
        try:
            self._use(self._slide() if request == states.CHANGE_SLIDING else self._successor(request))
        except ProblemError as error:
            state.status, self.refusal = states.REFUSED, str(error)

    def _slide(self) -> Choice:
        self._sliding = tuple(self.state.sliding.nonzero()[0].tolist())
        if len(self._sliding) > 1 and not _mixture_is_unique(self.assembly, self._sliding):
            self.state.status, self.state.culprit = states.UNDECIDED, self._sliding[-1]
        return self.choice

    def _successor(self, request: int) -> Choice:
        state, job = self.state, self.job
        state.misfits, state.method_began, state.next_checkup = 0, state.ns, state.ns + 2 * PATIENCE
        if not job.is_automatic:
            state.next_checkup += 1000
        if request == states.NO_DERIVATIVE:
            self._patience = 2 * self._patience if state.ns - self._returned < PATIENCE else PATIENCE
            self._displaced, state.hand_back = self.choice, state.ns + self._patience
            state.next_checkup = min(state.next_checkup, state.hand_back)
            return job.derivative_free_choice()
        displaced, is_due = self._displaced, state.ns >= state.hand_back
        self._displaced, state.hand_back, self._returned = None, 0, state.ns
        if displaced and is_due:
            return displaced
        if self.choice[0].stiff:
            return job.explicit_choice()
        state.h = 0  # stability set that step, so it says nothing of the one that radau can take
        return job.choice("radau")


def _mixture_is_unique(assembly: Assembly, sliding: tuple[int, ...]) -> bool:
    """On several surfaces at once, Filippov's field is unique only if the switches act additively."""
    from itertools import combinations, product

    from odectl.solver.diagnosis import values_at

    state, equations = assembly.state, assembly.equations
    for i, j in combinations(sliding, 2):
        corners = []
        for up_i, up_j in product((0, 1), repeat=2):
            cells = state.cells.copy()
            cells[i] += up_i * equations.switches[i].gap
            cells[j] += up_j * equations.switches[j].gap
            corners.append(assembly.arithmetic.array(values_at(assembly, equations.rates, state.t, state.y, cells)))
        if (abs(corners[0] - corners[1] - corners[2] + corners[3]) > 1e-9 * sum(map(abs, corners))).any():
            return False
    return True
