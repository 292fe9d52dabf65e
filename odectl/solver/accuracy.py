"""Finds settings whose estimated error is under a goal: a tighter tolerance, and where round-off is the limit more
digits."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from odectl.arithmetic import log10
from odectl.kernel import INF, Real, minimum, where
from odectl.model.settings import Grid, Rows, finest_tolerance
from odectl.solver import trust
from odectl.solver.doubts import NO_DIGIT
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.solver.second import tightened
from odectl.solver.trust import Estimate
from odectl.solver.widening import USUAL_DIGITS, widened

MOST_STALLS = 3  # tightenings in a row that do not halve the error
FEW_DIGITS = 3  # with fewer, the error need not follow the tolerance yet, so it cannot stall
# A tightening aims this far under the goal, by a factor between these two; and leaves room for the estimate's own run
OVERSHOOT, LEAST_TIGHTENING, MOST_TIGHTENING, ROOM = 10, 4, 1e4, 5
LEAST_ROOM = 1.5  # a smaller tightening is not worth a run
MOST_DIGITS = 300  # with those of its second run, about as many as are machine code
SPARE_DIGITS = 3  # beyond the decades of the tolerance
FIRST_GUESS = 10  # decades, to learn the pace of chaos from
CAUTION = 1.15  # times the decades that it is then foreseen to take
MOST_IN_VAIN = 2  # doublings of the digits in a row that change nothing
PROBES = 200  # rows, to tell when the digits are lost


class Found(NamedTuple):
    job: Job
    estimate: Estimate | None  # None if the job fails
    end: Real = 0.0  # the time that it reaches
    shortfall: str = ""


class _Reach(NamedTuple):
    """How far the best run in one arithmetic has come."""

    digits: int
    decades: float  # of its tolerance
    error: float  # as a power of ten
    horizon: float  # the share of the span over which it keeps a digit

    def is_beyond(self, other: _Reach) -> bool:
        return self.error < other.error - 1 or self.horizon > other.horizon


def search(job: Job, goal: Real, monitor: Monitor, note: Callable[[str], None]) -> Found:
    if job.policy.controls_error:  # else rtol would run out of room before a loose atol had come down
        job = job.with_settings(atol=minimum(job.settings.atol, goal))
    (most, limit), before, in_vain = _most_digits(job), None, 0
    while True:
        digits = job.settings.arithmetic.decimals
        with job.settings.arithmetic.active():
            job, estimate, *_ = found = _tighten(job, goal, monitor, before is not None, digits < most)
            if estimate is None or _meets(estimate, goal, before is not None) or monitor.interrupted:
                return found
            if estimate.error is None:
                why = "no second run came to its end, so there is no estimate. Try a shorter span, or --digits 30."
                return found._replace(shortfall=f"The accuracy {float(goal):g} is out of reach: {why}")
            reach = _reach(found, estimate, monitor)
        in_vain = 0 if before is None or reach.is_beyond(before) else in_vain + 1
        decades = 2 * digits if in_vain else math.ceil(_decades_needed(reach, before, goal))
        wanted = max(USUAL_DIGITS, max(decades, digits) + SPARE_DIGITS)
        more = wanted if wanted <= most else _worth_a_try(reach, most)
        if more <= digits or in_vain > MOST_IN_VAIN or monitor.interrupted:
            return found._replace(shortfall=_shortfall(job, estimate.error, goal, wanted, limit * (wanted > most)))
        note(f"Round-off is the limit {_in_words(job)}. Trying {more} digits.")
        job, before = _at_decades(widened(job, more), min(decades, more - SPARE_DIGITS)), reach


def remarks(asked: Job, found: Job) -> list[str]:
    if (digits := found.settings.arithmetic.digits) == asked.settings.arithmetic.digits:
        return []
    return [f"Round-off in doubles is too large for the accuracy {asked.accuracy:g}, so this run has {digits} digits."]


def _most_digits(job: Job) -> tuple[int, str]:
    """With the reason."""
    method = job.first.method
    if method.most_digits is not None and method.most_digits < MOST_DIGITS and not job.is_automatic:
        most = f"stops at {method.most_digits}" if method.most_digits else "works in doubles only"
        own = f" with another method, since {method.name} {most}"
        return 0 if job.origin.written.get("digits") else method.most_digits, own
    if job.origin.written.get("digits"):
        return 0, ""
    return MOST_DIGITS, f", since --accuracy takes no more than {MOST_DIGITS} by itself"


def _worth_a_try(reach: _Reach, most: int) -> int:
    """Where more digits are wanted than there are. In chaos, they may have been foreseen from too little."""
    return min(2 * USUAL_DIGITS, most) if reach.horizon < 1 or most < USUAL_DIGITS else 0


def _at_decades(job: Job, decades: int) -> Job:
    if not job.policy.controls_error:
        return job
    with (arithmetic := job.settings.arithmetic).active():
        settings = tightened(job, max(job.settings.rtol / arithmetic.number(f"1e-{decades}"), 1)).settings
        return job.with_settings(rtol=settings.rtol, atol=where(settings.has_atol, settings.atol, settings.rtol))


def _try(job: Job, monitor: Monitor) -> Found:
    return Found(job, *trust.of_job(job, monitor))


def _is_lost(estimate: Estimate) -> bool:
    return any(each.relative > NO_DIGIT and each.is_news for each in estimate.doubts)


def _meets(estimate: Estimate, goal: Real, is_widened: bool) -> bool:
    """Small states should have a digit too. But one that has none even with more digits may well be zero."""
    is_lost = any(each.kind == "event_counts" for each in estimate.doubts) if is_widened else _is_lost(estimate)
    return estimate.error is not None and estimate.error <= goal / 2 and not is_lost


def _tighten(job: Job, goal: Real, monitor: Monitor, is_widened: bool, may_widen: bool) -> Found:
    """As far as it helps in the job's arithmetic."""
    best, stalls, arithmetic = INF, 0, job.settings.arithmetic
    while True:
        estimate = (found := _try(job, monitor)).estimate
        if estimate is None or _meets(estimate, goal, is_widened) or monitor.interrupted:
            return found
        error = INF if estimate.error is None else estimate.error
        stalls, best = 0 if error < best / 2 or (estimate.digits or 0) < FEW_DIGITS else stalls + 1, min(best, error)
        wanted, room = OVERSHOOT * error / goal, job.settings.rtol / (ROOM * finest_tolerance(arithmetic))
        is_too_costly = may_widen and not arithmetic.is_double and wanted > room  # to try what can hardly do
        if stalls >= MOST_STALLS or (job.policy.controls_error and (room < LEAST_ROOM or is_too_costly)):
            return found
        job = tightened(job, min(max(wanted, LEAST_TIGHTENING), MOST_TIGHTENING, room))


def _reach(found: Found, estimate: Estimate, monitor: Monitor) -> _Reach:
    job, settings, error, horizon = found.job, found.job.settings, estimate.error, None
    if _is_lost(estimate):
        has_rows = settings.grid.count >= PROBES or (settings.grid.kind == Rows.STEPS and not job.model.dynamics.events)
        times = [settings.start + (found.end - settings.start) * (i + 0.5) / PROBES for i in range(PROBES)]
        probe = job.with_settings(grid=Grid(Rows.LISTED, PROBES, times=times))
        horizon = (estimate if has_rows else _try(probe, monitor).estimate or estimate).horizon
    digits = settings.arithmetic.decimals
    decades = min(-log10(settings.rtol), digits) if job.policy.controls_error else digits
    return _Reach(digits, decades, log10(error) if error and error < INF else 0.0, 1.0 if horizon is None else horizon)


def _decades_needed(reach: _Reach, before: _Reach | None, goal: Real) -> float:
    """Once no digit is left the error grows no further. In chaos each digit then puts that moment off by as much."""
    lacking = max(0.0, reach.error - log10(goal / OVERSHOOT))
    if reach.horizon == 1:
        return reach.decades + lacking
    if before is None or reach.horizon <= before.horizon:
        return reach.decades + FIRST_GUESS
    pace = (reach.digits - before.digits) / (reach.horizon - before.horizon)
    return reach.decades + lacking + CAUTION * pace * (1 - reach.horizon)


def _in_words(job: Job) -> str:
    return f"at {digits} digits" if (digits := job.settings.arithmetic.digits) else "in doubles"


def _shortfall(job: Job, error: Real, goal: Real, digits: int, limit: str) -> str:
    return (
        f"The accuracy {float(goal):g} is out of reach {_in_words(job)}: the estimated error stays at "
        f"{float(error):.2g}, where round-off is the limit. Try --digits {digits}{limit}; if the problem is chaotic, "
        "more, or a shorter span."
    )
