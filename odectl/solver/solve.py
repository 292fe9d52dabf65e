"""A job becomes a run, with an estimate of its error."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from odectl import methods
from odectl.errors import Abandoned, SolveError
from odectl.kernel import INF, Array
from odectl.results.files import check_target
from odectl.results.run import Run
from odectl.solver import suspicions, trust, verdict
from odectl.solver.finished import FinishedRun
from odectl.solver.integration import Integration
from odectl.solver.integrator import integrator_for
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.solver.preparation import prepared
from odectl.solver.recorder import Recorder
from odectl.solver.sample import OutputSample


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
    until, every, points, at, save, sensitivity. Raises ProblemError for bad input, and SolveError if the run fails.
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
    note: Callable[[str], None] = lambda text: None,
) -> Run:
    """With `estimate` None, one is made if it is cheap. `note` hears of the search for an accuracy."""
    monitor, recorder = monitor or Monitor(), recorder or Recorder(job)
    try:
        if not job.accuracy:
            return _solve(job, estimate, None, monitor, recorder, progress)
        from odectl.solver import accuracy

        found = accuracy.search(job, job.accuracy, monitor, note)
        if monitor.interrupted:  # a part of a run at settings that may be too coarse is not worth keeping
            raise Abandoned
        recorder.begin(found.job)
        run = _solve(found.job, estimate, found.estimate, monitor, recorder, progress)
        run.stats.warnings += accuracy.remarks(job, found.job)
        if found.shortfall and run.stats.is_complete:
            run.stats.status, run.stats.message = "failed", found.shortfall
        return run
    except Exception as error:
        methods.blame(job.first.method, error)
        raise


def _solve(
    job: Job,
    estimate: bool | None,
    found: trust.Estimate | None,
    monitor: Monitor,
    recorder: Recorder,
    progress: Callable[[Integration], None],
) -> Run:
    with job.settings.arithmetic.active():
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
            is_wanted = sample and (estimate or trust.is_cheap(integration))
            finished = FinishedRun(integration, sample) if sample and is_wanted else None
            steps_in_digits = INF if estimate or not finished else trust.cheap_steps_in_digits(integration)
            of_troughs = suspicions.troughs(integration) if integration.driver.suspects else []
        if found := trust.estimate(finished, monitor, steps_in_digits) if finished else found:
            verdict.note(job, run.stats, found)
            if found.clears_regrowth:
                for warnings in (run.stats.warnings, run.carried["warnings"]):
                    warnings[:] = [text for text in warnings if text not in of_troughs]
    if monitor.interrupted:
        run.stats.status, run.stats.message = "interrupted", "Interrupted at the end, while estimating the error."
    return run
