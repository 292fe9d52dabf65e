"""A job becomes a run, with an estimate of its error."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from odectl import methods
from odectl.errors import SolveError
from odectl.integrate.outcome import COMPLETE
from odectl.kernel import INF, Array, Real, minimum
from odectl.model.settings import finest_tolerance
from odectl.results.files import check_target
from odectl.results.run import Run
from odectl.solver import suspicions, trust, verdict
from odectl.solver.doubts import NO_DIGIT
from odectl.solver.finished import FinishedRun
from odectl.solver.integration import Integration
from odectl.solver.integrator import integrator_for
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.solver.preparation import prepared
from odectl.solver.recorder import Recorder
from odectl.solver.sample import OutputSample
from odectl.solver.second import tightened

MOST_STALLS = 3  # tightenings in a row that do not halve the error
FEW_DIGITS = 3  # with fewer, the error need not follow the tolerance yet, so it cannot stall
# A tightening aims this far under the goal, by a factor between these two; and leaves room for the estimate's own run
OVERSHOOT, LEAST_TIGHTENING, MOST_TIGHTENING, ROOM = 10, 4, 1e4, 5
LEAST_ROOM = 1.5  # a smaller tightening is not worth a run
SPARE_DIGITS, MOST_LOST = 5, 9  # in the advice: beyond those that were lost, which a run without any cannot tell


def solve(
    problem: Any,
    *,
    config: Any = None,
    estimate: bool | None = None,
    accuracy: float | str | None = None,
    out: str | Path | None = None,
    **settings: Any,
) -> Run:
    """Integrates a problem: a `Problem`, a path, a bundled name or a dict.

    Keywords are the flags' names: method, tol, rtol, atol, step, h0, hmax, policy, max_steps, digits, option, set,
    until, every, points, at, save. Raises ProblemError for bad input and SolveError if the integration fails.
    """
    job = prepared(problem, config, accuracy, settings)
    check_target(out)
    run = solve_job(job, estimate)
    if out is not None:
        run.save(out)
    if run.status == "failed":
        raise SolveError(str(run.stats.message), run)
    return run


def solve_job(
    job: Job,
    estimate: bool | None = False,
    monitor: Monitor | None = None,
    recorder: Recorder | None = None,
    progress: Callable[[Integration], None] = lambda integration: None,
) -> Run:
    """With `estimate` None, one is made if it is cheap."""
    try:
        return _solve(job, estimate, monitor or Monitor(), recorder or Recorder(job), progress)
    except Exception as error:
        methods.blame(job.first.method, error)
        raise


def _solve(
    job: Job, estimate: bool | None, monitor: Monitor, recorder: Recorder, progress: Callable[[Integration], None]
) -> Run:
    with job.settings.arithmetic.active():
        job, found, shortfall = _tighten(job, job.accuracy, monitor) if job.accuracy else (job, None, "")
        with integrator_for(job) as integrator:
            if recorder.earlier:
                from odectl.solver.resume import restore

                restore(job, recorder, integrator)
            sample = OutputSample(job) if estimate is not False and found is None else None

            def keep(rows: Array, fired: Array) -> None:
                recorder.keep(rows, fired)
                if sample:
                    sample.keep(rows, fired)

            integration = Integration(job, integrator, monitor, keep, progress, job.model.has_exact)
            integration.run()
            run = recorder.snapshot(integration)
            if not run.stats.is_complete:
                return run
            run.stats.warnings += suspicions.of_whole(integration)
            is_wanted = sample and (estimate or (job.first.method.compiles and trust.work(integration) < trust.CHEAP))
            finished = FinishedRun(integration, sample) if sample and is_wanted else None
            of_troughs = suspicions.troughs(integration) if integration.driver.suspects else []
        if found := trust.estimate(finished, monitor) if finished else found:
            verdict.note(job, run.stats, found)
            if found.clears_regrowth:
                for warnings in (run.stats.warnings, run.carried["warnings"]):
                    warnings[:] = [text for text in warnings if text not in of_troughs]
    if monitor.interrupted:
        run.stats.status, run.stats.message = "interrupted", "Interrupted at the end, while estimating the error."
    elif shortfall:
        run.stats.status, run.stats.message = "failed", shortfall
    return run


def _tighten(job: Job, goal: Real, monitor: Monitor) -> tuple[Job, trust.Estimate | None, str]:
    """Finds settings whose estimated error is under the accuracy; else says why there are none."""
    best, stalls = INF, 0
    if job.policy.controls_error:  # else rtol would run out of room before a loose atol had come down
        job = job.with_settings(atol=minimum(job.settings.atol, goal))
    while True:
        arithmetic, sample = job.settings.arithmetic, OutputSample(job)
        with integrator_for(job) as integrator:
            integration = Integration(job, integrator, monitor, sample.keep)
            integration.run()
            if integration.outcome not in COMPLETE:
                return job, None, ""
            finished = FinishedRun(integration, sample)
        found = trust.estimate(finished, monitor)
        is_lost = found.error is None or any(each.relative > NO_DIGIT and each.is_news for each in found.doubts)
        error = INF if found.error is None else found.error
        if (error <= goal / 2 and not is_lost) or monitor.interrupted:
            return job, found, ""
        stalls, best = 0 if error < best / 2 or (found.digits or 0) < FEW_DIGITS else stalls + 1, min(best, error)
        room = job.settings.rtol / (ROOM * finest_tolerance(arithmetic))
        if stalls >= MOST_STALLS or (room < LEAST_ROOM and job.policy.controls_error):
            digits = (
                arithmetic.decimals
                + SPARE_DIGITS
                + (math.ceil(min(math.log10(error / goal), MOST_LOST)) if error else 0)
            )
            shortfall = (
                f"The accuracy {float(goal):g} is out of reach: the estimated error stays at {float(error):.2g}, where "
                f"round-off is the limit. Try --digits {digits}; if the problem is chaotic, more, or a shorter span."
            )
            return job, found, shortfall
        job = tightened(job, min(max(OVERSHOOT * error / goal, LEAST_TIGHTENING), MOST_TIGHTENING, room))
