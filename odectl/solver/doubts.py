"""How a run differs from a better one: at its end, in its rows, and in the times and counts of its events."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from odectl.expr.switches import switching
from odectl.kernel import INF, Array, Real, finite, maximum, minimum, peak, where
from odectl.model.measures import Statistic
from odectl.solver import cancellation
from odectl.solver.finished import FinishedRun

NO_DIGIT = 0.1  # a relative error
UNCONTROLLED = 5  # times a given atol, for a state that the user has given so small a value
ROUNDINGS = 100  # of a state, that any run may be wrong by
HARMLESS = 10  # tolerances
NEAR_A_FIRING = 10  # times the error of its time: there the two runs' rows may lie on either side of a jump


class Doubt(NamedTuple):
    """The worst error of one kind of result."""

    kind: str  # final, rows, event_times, event_counts, stop, measures, measure_times, cancellation or pulses
    what: str
    error: Real  # the largest absolute one of this kind
    relative: Real  # of `what`, on its own scale
    own_error: Real  # and absolute
    is_news: bool = True  # if it leaves no digit; not so where the user's atol says that it does not matter


def doubts(first: FinishedRun, second: FinishedRun) -> Iterator[Doubt]:
    arithmetic, time = first.job.settings.arithmetic, first.job.model.time
    timing = list(_of_events(first, second))
    blur = max((each.error for each in timing if each.kind != "event_counts"), default=0)
    rows, others = _paired(first, second, blur)
    apart = abs(rows[:, 1:] - others[:, 1:])
    errors = maximum(abs(first.y - second.y), (arithmetic.eps / 2 if first.steps else 0) * abs(first.y))
    own_sizes = maximum(first.row_scales(), second.peaks) + arithmetic.tiny
    _overlook_jumps(first, rows, others, apart, own_sizes)
    # A state that should stay zero, and holds only the rounding of its rate, is judged by what is rounded.
    is_noise = first.may_be_noise & (np.vstack([apart, errors]).max(axis=0) > NO_DIGIT * own_sizes)
    sizes = where(is_noise, maximum(first.floors, own_sizes), own_sizes)
    scales = first.final_scales(second, sizes)
    # A value that cannot be told from zero is judged by the size that the state has had.
    scales = where(errors > NO_DIGIT * scales, maximum(sizes, scales), scales)
    yield _of_states("final", first, errors, scales, lambda i, name: f"the final {name}")
    yield from timing
    if len(rows) and (len(rows) > 1 or rows[0, 0] != first.t):
        at = lambda i, name: f"{name} at {time} = {float(rows[apart[:, i].argmax(), 0]):.6g}"  # noqa: E731
        yield _of_states("rows", first, apart.max(axis=0), sizes, at)
    if first.job.settings.measures.labels:
        yield from _of_measures(first, second)
    yield from _shared(first, own_sizes)


def _overlook_jumps(first: FinishedRun, rows: Array, others: Array, apart: Array, peaks: Array) -> None:
    """Tangents jump where a switch flips or an event fires. A row there may have one side in each run."""
    job, n = first.job, first.job.model.dynamics.own_states
    if not (first.has_guards and (tangents := job.model.dynamics.tangents) and len(rows)):
        return
    dynamics, blur = job.model.dynamics, ROUNDINGS * job.settings.arithmetic.eps
    acting = [x.guard for x in dynamics.events if x.guard and x.parameters.nodes]
    branches = switching([*tangents.own(dynamics.rates), *acting])
    moves = NEAR_A_FIRING * (rows - others) + blur * abs(rows)
    worst = np.argsort(-(apart[:, n:] / (peaks + job.settings.arithmetic.tiny)[n:]).max(axis=1).astype(float))
    for k in worst.tolist() if branches or acting else ():
        sides = [rows[k] + sign * moves[k] for sign in (-1, 1)]
        cells = [job.setup.evaluate(branches, t=side[0], y=side[1:]) if branches else np.zeros(0) for side in sides]
        levels = [job.setup.evaluate(acting, t=side[0], y=side[1:]) if acting else np.zeros(0) for side in sides]
        if (cells[0] == cells[1]).all() and (levels[0] * levels[1] > 0).all():
            return  # this is the worst row that counts
        apart[k, n:] = 0


def horizon(first: FinishedRun, second: FinishedRun) -> float:
    """The share of the span before the first row that has no digit."""
    (rows, others), start = _paired(first, second, 0), first.job.settings.start
    is_lost = (abs(rows[:, 1:] - others[:, 1:]) > NO_DIGIT * first.row_scales()).any(axis=1)
    return float((rows[is_lost.argmax(), 0] - start) / (first.t - start)) if is_lost.any() and first.t != start else 1.0


def clears_regrowth(first: FinishedRun, second: FinishedRun) -> bool:
    """Whether states grew back from below atol, and a run that has followed them down there shows no harm."""
    settings, regrown = first.job.settings, first.has_regrown
    if not regrown.any() or second.has_regrown.any() or second.job.settings.has_atol[regrown].any():
        return False
    rows, others = _paired(first, second, 0)
    own, better = np.vstack([rows[:, 1:], first.y]), np.vstack([others[:, 1:], second.y])
    states_agree = (abs(own - better) <= HARMLESS * (settings.atol + settings.rtol * abs(better))).all()
    return bool(states_agree) and all(each.relative <= HARMLESS * settings.rtol for each in _of_events(first, second))


def _shared(first: FinishedRun, sizes: Array) -> Iterator[Doubt]:
    """Errors of rounding that a second run makes too."""
    job = first.job
    rows = np.vstack([[job.settings.start, *job.initial], first.rows, [first.t, *first.y]])
    for kind, errors in (("cancellation", cancellation.losses(job, rows, first.peaks)), ("pulses", first.smear)):
        if (errors > ROUNDINGS * job.settings.arithmetic.eps * sizes).any():
            yield _of_states(kind, first, errors, sizes, lambda i, name: name)


def _of_states(kind: str, first: FinishedRun, errors: Array, scales: Array, words: Callable[[int, str], str]) -> Doubt:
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


def _of_measures(first: FinishedRun, second: FinishedRun) -> Iterator[Doubt]:
    """A time is judged by the span; and a value that cannot be told from zero, by the size of its formula."""
    settings, is_known = first.job.settings, finite(first.measures)
    (labels, statistics), eps = (settings.measures.labels, settings.measures.statistics), settings.arithmetic.eps
    is_a_time = np.isin(statistics, (Statistic.ARGMAX, Statistic.ARGMIN))
    own = where(is_known, first.measures, 0)
    errors = abs(own - where(is_known & finite(second.measures), second.measures, 0))
    errors = maximum(errors, where(is_a_time | ~is_known, 0, first.measure_doubts))
    sizes = maximum(second.measure_sizes, first.measure_sizes)
    scales = where(errors > NO_DIGIT * abs(own), maximum(sizes, abs(own)), abs(own))
    relative = errors / (where(is_a_time, abs(first.t - settings.start), scales) + settings.arithmetic.tiny)
    for kind, chosen in (("measures", is_known & ~is_a_time), ("measure_times", is_known & is_a_time)):
        if chosen.any():
            k = int(where(chosen, relative, -1).argmax())
            yield Doubt(kind, f"the measure {labels[k]}", peak(errors[chosen]), max(relative[k], eps), errors[k])


def _of_events(first: FinishedRun, second: FinishedRun) -> Iterator[Doubt]:
    settings, events = first.job.settings, first.job.model.dynamics.families
    span = max(abs(first.t - settings.start), abs(second.t - settings.start)) + settings.arithmetic.tiny
    times, counts, names = list[Doubt](), list[Doubt](), first.job.model.dynamics.event_names
    for e, event in enumerate(events):
        own, other = first.times_of(e), second.times_of(e)
        earlier = first.counts[e] - len(own) if first.has_all_firings else 0  # those before a `resume`
        shared = min(len(own), len(other) - earlier)
        error = peak(own[:shared] - other[earlier : earlier + shared]) if shared > 0 else 0
        if shared > 0 and event.guard:
            error = max(error, second.vagueness[e])
            times.append(Doubt("event_times", f"the times of the event {names[e]}", error, error / span, error))
        # One that is as near the end as the times are sure may fall on either side of it.
        margin = NEAR_A_FIRING * max(error, abs(first.t - second.t), settings.rtol * span)
        late = sum(int((abs(x - run.t) <= margin).sum()) for x, run in ((own, first), (other, second)))
        if (apart := abs(int(first.counts[e] - second.counts[e]))) > late:
            what = f"the count of the event {names[e]}: {first.counts[e]}, and in a tighter run {second.counts[e]}"
            counts.append(Doubt("event_counts", what, apart, INF, apart))
    yield from (max(found, key=lambda doubt: doubt.error) for found in (counts, times) if found)
    if (stop := first.stopped_by if first.stopped_by is not None else second.stopped_by) is not None:
        error = max(abs(first.t - second.t), second.vagueness.get(stop, 0))
        yield Doubt("stop", f"the time of the stop by {names[stop]}", error, error / span, error)


def _paired(first: FinishedRun, second: FinishedRun, blur: Real) -> tuple[Array, Array]:
    """The rows that both have, away from the jumps."""
    settings, events = first.job.settings, first.job.model.dynamics.families
    if not len(second.rows):
        return second.rows, second.rows
    direction = 1 if settings.end >= settings.start else -1
    places = (direction * second.rows[:, 0]).searchsorted(direction * first.rows[:, 0]).clip(max=len(second.rows) - 1)
    is_shared = second.rows[places, 0] == first.rows[:, 0]
    rows, others = first.rows[is_shared], second.rows[places[is_shared]]
    has_constraints = first.job.model.dynamics.constraints is not None
    is_jumping = np.array([bool(event.guard and (event.states.nodes or has_constraints)) for event in events], bool)
    jumps = np.sort(first.firings[is_jumping[first.firings[:, 0].astype(int)], 1])
    if not len(jumps):
        return rows, others
    t = rows[:, 0]
    margin = NEAR_A_FIRING * (blur + NEAR_A_FIRING * settings.arithmetic.eps * abs(t))
    is_clear = jumps.searchsorted(t - margin) == jumps.searchsorted(t + margin, "right")
    is_clear &= first.has_all_firings | ((jumps[0] < t) & (t < jumps[-1]))
    return rows[is_clear], others[is_clear]
