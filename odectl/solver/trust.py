"""The global error of all that a run shows: its end, its rows, and the times and counts of its events."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from odectl.arithmetic import log10
from odectl.expr.graph import operations, ordered
from odectl.integrate.abilities import Need
from odectl.integrate.floors import IN_A_FIELD
from odectl.integrate.outcome import COMPLETE, FAILURES, Outcome
from odectl.kernel import INF, Array, Real, maximum, minimum, peak, where
from odectl.solver.integration import Integration, Monitor
from odectl.solver.integrator import integrator_for
from odectl.solver.second import second_jobs
from odectl.solver.witness import Witness, among

JET_COST, JACOBIAN_COST, PYTHON_COST = 20, 4, 300  # in evaluations of f by machine code
STAGE_COST = 4  # operations for each state, beside each evaluation
CHEAP = 3e7  # operations, or some hundredths of a second
RECENT = 10  # steps: a state that ends near zero is as large as it was so long before
NO_DIGIT = 0.1  # a relative error
CONTROLLED = 1e3  # times the floor that rounding sets, for a state to be more than noise
UNCONTROLLED = 5  # times a given atol, for a state that the user has given so small a value
NEAR_A_FIRING = 10  # times the error of its time: there the two runs' rows may lie on either side of a jump


class Doubt(NamedTuple):
    """The worst error of one kind of result."""

    kind: str  # final, rows, event_times, event_counts or stop
    what: str
    error: Real  # the largest absolute one of this kind
    relative: Real  # of `what`, on its own scale
    own_error: Real  # and absolute
    is_news: bool = True  # if it leaves no digit; not so where the user's atol says that it does not matter


class Estimate(NamedTuple):
    doubts: tuple[Doubt, ...] = ()
    failure: str = ""
    seconds: float = 0.0

    @property
    def error(self) -> Real | None:
        return max((doubt.error for doubt in self.doubts if doubt.kind != "event_counts"), default=None)

    @property
    def worst(self) -> Doubt:
        return max(self.doubts, key=lambda doubt: doubt.relative)

    @property
    def digits(self) -> float | None:
        return max(0.0, -log10(min(self.worst.relative, 1.0))) if self.doubts else None


class Shown:
    """By a run that has ended. It outlives the integrator's state."""

    def __init__(self, integration: Integration, witness: Witness) -> None:
        state, self.job = integration.state, integration.job
        self.t, self.y, self.steps = state.t, state.y.copy(), state.counters.ns
        self.rows, self.firings, self.counts = witness.rows, witness.firings, state.schedule.counts.copy()
        self.has_all_firings = len(self.firings) == witness.fired
        guarded = [e for e, event in enumerate(self.job.model.dynamics.events) if event.guard]
        self.vagueness = dict(zip(reversed(guarded), state.search.vagueness[::-1], strict=False))
        self.stopped_by = state.schedule.culprit if integration.outcome == Outcome.STOPPED else None
        self.peaks = maximum(state.levels.peak, maximum(abs(self.job.initial), abs(self.y)))
        self.floors = state.request.atol / state.request.rtol
        rates = integration.integrator.values_at(self.job.model.dynamics.rates, state.t, state.y)
        self.lately = RECENT * abs(where(rates == rates, rates, 0)) * min(abs(state.stepping.h), state.counters.hmax)
        self.is_noise = (
            ~self.job.settings.has_atol & (self.peaks < CONTROLLED * state.request.atol) & self.job.has_own_floors
        )

    def sizes(self) -> Array:
        """Each state's own scale. The small elements of a field are judged as part of it."""
        sizes = where(self.is_noise, self.floors, self.peaks)
        for field in (slice(*stride) for stride in self.job.model.dynamics.states.fields()):
            largest = peak(sizes[field])
            sizes[field] = maximum(sizes[field], maximum(minimum(self.floors[field], largest), IN_A_FIELD * largest))
        return sizes

    def times_of(self, event: int) -> Array:
        return self.firings[self.firings[:, 0] == event, 1]


def work(integration: Integration) -> float:
    """A rough count of a run's operations. Counted and not timed, so that runs repeat."""
    state, integrator = integration.state, integration.integrator
    size = operations(ordered(integrator.equations.rates)) + STAGE_COST * len(state.y)
    is_series = any(Need.JET in method.needs for method in integration.tallies)
    jet = JET_COST * (integrator.arithmetic.bits / 53) ** 2 if is_series else 1
    return (
        size
        * (state.counters.fcn + jet * state.counters.derivatives + JACOBIAN_COST * state.counters.jacobians)
        * (1 if integration.job.is_compiled else PYTHON_COST)
    )


def estimate(first: Shown, monitor: Monitor) -> Estimate:
    found = Estimate()
    for job in second_jobs(first.job, first.sizes(), first.steps, first.rows[:, 0]):
        with integrator_for(job) as integrator:
            witness = Witness(job, first.rows[:, 0])
            run = Integration(job, integrator, monitor, witness.keep)
            run.run()
            if run.outcome in COMPLETE:
                return Estimate(tuple(_doubts(first, Shown(run, witness))), seconds=run.seconds)
            if run.outcome == Outcome.INTERRUPTED:
                return Estimate()
            if run.outcome in FAILURES - {Outcome.TOO_MANY_STEPS}:
                from odectl.solver.diagnosis import Diagnosis

                found = Estimate(failure=Diagnosis(run).message())
                if not first.job.is_steered:  # a smaller step of its own could pass over the same singularity
                    break
    return found


def _doubts(first: Shown, second: Shown) -> Iterator[Doubt]:
    arithmetic, time = first.job.settings.arithmetic, first.job.model.time
    sizes = maximum(first.sizes(), second.peaks) + arithmetic.tiny
    errors = maximum(abs(first.y - second.y), (arithmetic.eps / 2 if first.steps else 0) * abs(first.y))
    scales = abs(second.y) + minimum(sizes, maximum(first.floors, second.lately)) + arithmetic.tiny
    # A value that cannot be told from zero is judged by the size that the state has had.
    scales = where(errors > NO_DIGIT * scales, maximum(sizes, scales), scales)
    yield _of_states("final", first, errors, scales, lambda i, name: f"the final {name}")
    timing = list(_of_events(first, second))
    yield from timing
    rows, others = _paired(
        first, second, max((each.error for each in timing if each.kind != "event_counts"), default=0)
    )
    if len(rows) and (len(rows) > 1 or rows[0, 0] != first.t):
        apart = abs(rows[:, 1:] - others[:, 1:])
        at = lambda i, name: f"{name} at {time} = {float(rows[apart[:, i].argmax(), 0]):.6g}"  # noqa: E731
        yield _of_states("rows", first, apart.max(axis=0), sizes, at)


def _of_states(kind: str, first: Shown, errors: Array, scales: Array, words: Callable[[int, str], str]) -> Doubt:
    job, settings = first.job, first.job.settings
    relative = errors / scales
    is_small = (job.initial != 0) & (first.peaks < UNCONTROLLED * settings.atol)
    is_large = errors > NO_DIGIT * minimum(first.floors, peak(first.peaks))
    is_news = (relative > NO_DIGIT) & (~settings.has_atol | is_small | is_large)
    i = int((where(is_news, relative, 0) if is_news.any() else relative).argmax())
    name = str(job.model.dynamics.states.key_at(i))
    return Doubt(
        kind, words(i, name), peak(errors), max(relative[i], settings.arithmetic.eps), errors[i], bool(is_news[i])
    )


def _of_events(first: Shown, second: Shown) -> Iterator[Doubt]:
    settings, events = first.job.settings, first.job.model.dynamics.events
    span = max(abs(first.t - settings.start), abs(second.t - settings.start)) + settings.arithmetic.tiny
    times, counts = list[Doubt](), list[Doubt]()
    for e, event in enumerate(events):
        own, other = first.times_of(e), second.times_of(e)
        earlier = first.counts[e] - len(own) if first.has_all_firings else 0  # those before a `resume`
        shared = min(len(own), len(other) - earlier)
        error = peak(own[:shared] - other[earlier : earlier + shared]) if shared > 0 else 0
        if shared > 0 and event.guard:
            error = max(error, second.vagueness[e])
            times.append(Doubt("event_times", f"the times of the event {event.name}", error, error / span, error))
        # One that is as near the end as the times are sure may fall on either side of it.
        margin = NEAR_A_FIRING * max(error, abs(first.t - second.t), settings.rtol * span)
        late = sum(int((abs(x - run.t) <= margin).sum()) for x, run in ((own, first), (other, second)))
        if (apart := abs(int(first.counts[e] - second.counts[e]))) > late:
            what = f"the count of the event {event.name}: {first.counts[e]}, and in a tighter run {second.counts[e]}"
            counts.append(Doubt("event_counts", what, apart, INF, apart))
    yield from (max(found, key=lambda doubt: doubt.error) for found in (counts, times) if found)
    if (stop := first.stopped_by if first.stopped_by is not None else second.stopped_by) is not None:
        error = max(abs(first.t - second.t), second.vagueness.get(stop, 0))
        yield Doubt("stop", f"the time of the stop by {events[stop].name}", error, error / span, error)


def _paired(first: Shown, second: Shown, blur: Real) -> tuple[Array, Array]:
    """The rows that both have, away from the jumps."""
    rows, others, events = first.rows, second.rows, first.job.model.dynamics.events
    rows, others = rows[among(rows[:, 0], np.sort(others[:, 0]))], others[among(others[:, 0], np.sort(rows[:, 0]))]
    jumping = [e for e, event in enumerate(events) if event.guard and event.states.nodes]
    jumps = np.sort(first.firings[np.isin(first.firings[:, 0], jumping), 1])
    if not len(jumps) or len(rows) != len(others):
        return (rows, others) if len(rows) == len(others) else (rows[:0], others[:0])
    t = rows[:, 0]
    margin = NEAR_A_FIRING * (blur + NEAR_A_FIRING * first.job.settings.arithmetic.eps * abs(t))
    is_clear = jumps.searchsorted(t - margin) == jumps.searchsorted(t + margin, "right")
    is_clear &= first.has_all_firings | ((jumps[0] < t) & (t < jumps[-1]))
    return rows[is_clear], others[is_clear]
