"""Finds settings whose estimated error is under a goal: a tighter tolerance, and where round-off is the limit more
digits."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from odectl.arithmetic import MOST_COMPILED_DIGITS, log10
from odectl.errors import Abandoned
from odectl.integrate.outcome import COMPLETE
from odectl.kernel import INF, Real, minimum, where
from odectl.model.settings import Grid, Rows, finest_tolerance
from odectl.solver import trust
from odectl.solver.doubts import NO_DIGIT
from odectl.solver.finished import FinishedRun
from odectl.solver.integration import Integration
from odectl.solver.integrator import integrator_for
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.solver.sample import OutputSample
from odectl.solver.second import tightened
from odectl.solver.trust import Estimate
from odectl.solver.widening import USUAL_DIGITS, widened

MOST_STALLS = 3  # tightenings in a row that do not halve the error
FEW_DIGITS = 3  # with fewer, the error need not follow the tolerance yet, so it cannot stall
# A tightening aims this far under the goal, by a factor between these two; and leaves room for the estimate's own run
OVERSHOOT, LEAST_TIGHTENING, MOST_TIGHTENING, ROOM = 10, 4, 1e4, 5
LEAST_ROOM = 1.5  # a smaller tightening is not worth a run
SPARE_DIGITS = 4  # beyond the decades of the tolerance, for the estimate's run
FIRST_GUESS = 10  # decades, to learn the pace of chaos from
CAUTION = 1.35  # times the decades that it is then foreseen to take


class Found(NamedTuple):
    job: Job
    estimate: Estimate | None  # None if its run fails
    shortfall: str = ""


class _Attempt(NamedTuple):
    """The best that one arithmetic can do."""

    job: Job
    estimate: Estimate | None
    is_met: bool = False


class _Reach(NamedTuple):
    """How far an attempt has come."""

    decades: float  # of its tolerance
    error: float  # as a power of ten
    horizon: float  # the share of the span over which it keeps a digit

    def is_beyond(self, other: _Reach) -> bool:
        return self.error < other.error - math.log10(2) or self.horizon > other.horizon


def meet(job: Job, goal: Real, monitor: Monitor, note: Callable[[str], None]) -> Found:
    if job.policy.controls_error:  # else rtol would run out of room before a loose atol had come down
        job = job.with_settings(atol=minimum(job.settings.atol, goal))
    most, before = _most_digits(job), None
    while True:
        have = job.settings.arithmetic.decimals
        with job.settings.arithmetic.active():
            job, found, is_met = _tighten(job, goal, monitor, may_widen=have < most)
            if is_met or found is None or monitor.interrupted:
                return Found(job, found)
            reach = _reach(job, found, monitor)
        decades = math.ceil(_decades_needed(reach, before, goal))
        wanted = max(USUAL_DIGITS, max(decades, have) + SPARE_DIGITS)
        digits = wanted if wanted <= most else min(2 * USUAL_DIGITS, most)  # it may have been foreseen from too little
        if digits <= have or found.error is None or (before and not reach.is_beyond(before)) or monitor.interrupted:
            return Found(job, found, _shortfall(job, found, goal, wanted))
        note(f"Round-off is the limit {_in_words(job)}. Trying {digits} digits.")
        job, before = _at_decades(widened(job, digits), min(decades, digits - SPARE_DIGITS)), reach


def says_so(job: Job, wide: Job) -> list[str]:
    if (digits := wide.settings.arithmetic.digits) == job.settings.arithmetic.digits:
        return []
    return [f"Round-off in doubles is too large for the accuracy {job.accuracy:g}, so this run has {digits} digits."]


def _at_decades(job: Job, decades: int) -> Job:
    if not job.policy.controls_error:
        return job
    with (arithmetic := job.settings.arithmetic).active():
        settings = tightened(job, max(job.settings.rtol / arithmetic.number(f"1e-{decades}"), 1)).settings
        return job.with_settings(rtol=settings.rtol, atol=where(settings.has_atol, settings.atol, settings.rtol))


def _most_digits(job: Job) -> int:
    if job.origin.written.get("digits"):
        return 0
    most = job.first.method.most_digits
    return MOST_COMPILED_DIGITS if most is None or job.is_automatic else min(most, MOST_COMPILED_DIGITS)


def _estimate(job: Job, monitor: Monitor) -> Estimate | None:
    with integrator_for(job) as integrator:
        try:
            integration = Integration(job, integrator, monitor, (sample := OutputSample(job)).keep)
        except Abandoned:
            return None
        integration.run()
        if integration.outcome not in COMPLETE:
            return None
        finished = FinishedRun(integration, sample)
    return trust.estimate(finished, monitor)


def _is_lost(found: Estimate) -> bool:
    return found.error is None or any(each.relative > NO_DIGIT and each.is_news for each in found.doubts)


def _tighten(job: Job, goal: Real, monitor: Monitor, may_widen: bool) -> _Attempt:
    best, stalls = INF, 0
    while True:
        if (found := _estimate(job, monitor)) is None or monitor.interrupted:
            return _Attempt(job, found)
        error, arithmetic = INF if found.error is None else found.error, job.settings.arithmetic
        if error <= goal / 2 and not _is_lost(found):
            return _Attempt(job, found, is_met=True)
        stalls, best = 0 if error < best / 2 or (found.digits or 0) < FEW_DIGITS else stalls + 1, min(best, error)
        wanted, room = OVERSHOOT * error / goal, job.settings.rtol / (ROOM * finest_tolerance(arithmetic))
        if job.policy.controls_error and may_widen and not arithmetic.is_double and wanted > room:
            return _Attempt(job, found)  # runs at many digits are too costly to try what can hardly do
        if stalls >= MOST_STALLS or (room < LEAST_ROOM and job.policy.controls_error):
            return _Attempt(job, found)
        job = tightened(job, min(max(wanted, LEAST_TIGHTENING), MOST_TIGHTENING, room))


def _reach(job: Job, found: Estimate, monitor: Monitor) -> _Reach:
    decades, error = job.settings.arithmetic.decimals, found.error
    if _is_lost(found) and error is not None and job.settings.grid.kind != Rows.STEPS:
        found = _estimate(job.with_settings(grid=Grid()), monitor) or found
    return _Reach(
        min(-log10(job.settings.rtol), decades) if job.policy.controls_error else decades,
        log10(error) if error and error < INF else 0.0,
        found.horizon,
    )


def _decades_needed(reach: _Reach, before: _Reach | None, goal: Real) -> float:
    """Once no digit is left the error grows no further. In chaos each decade then puts that moment off by as much."""
    lacking = max(0.0, reach.error - log10(goal / OVERSHOOT))
    if reach.horizon == 1:
        return reach.decades + lacking
    if before is None or reach.horizon <= before.horizon:
        return reach.decades + FIRST_GUESS
    pace = (reach.decades - before.decades) / (reach.horizon - before.horizon)
    return reach.decades + lacking + CAUTION * pace * (1 - reach.horizon)


def _in_words(job: Job) -> str:
    return f"at {digits} digits" if (digits := job.settings.arithmetic.digits) else "in doubles"


def _shortfall(job: Job, found: Estimate, goal: Real, digits: int) -> str:
    most, error = job.first.method.most_digits, INF if found.error is None else found.error
    method = " with another method" if most is not None and most < digits and not job.is_automatic else ""
    return (
        f"The accuracy {float(goal):g} is out of reach {_in_words(job)}: the estimated error stays at "
        f"{float(error):.2g}, where round-off is the limit. Try --digits {digits}{method}; if the problem is chaotic, "
        "more, or a shorter span."
    )
