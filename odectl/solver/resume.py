"""Goes on from where an earlier run ended."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import compress
from typing import Any

from odectl.errors import Place, ProblemError
from odectl.integrate.state import State
from odectl.kernel import NAN, Array, Real
from odectl.model.settings import Rows
from odectl.readers.layers import assignments
from odectl.readers.loading import from_text
from odectl.readers.problem import Problem
from odectl.results.run import Run
from odectl.results.spool import Spool
from odectl.solver.job import Job
from odectl.solver.preparation import prepare
from odectl.solver.recorder import Recorder

AS_PRINTED = 1e3  # units of round-off by which a time may have moved on its way through text


def problem_of(run: Run, source: str) -> Problem:
    """From the run alone. Its settings are the run's to give."""
    return replace(from_text(run.problem, source, tables=run.tables), name=run.stats.problem, settings={})


def job_of(run: Run, source: str) -> Job:
    return prepare(problem_of(run, source), **run.settings)


def continuation(run: Run, source: str, until: str | None, max_steps: str | None) -> Job:
    written = problem_of(run, source)
    problem = written.with_values(assignments(run.settings["set"], "--set"))
    keywords: dict[str, Any] = run.settings | {"set": {}}
    settings = prepare(problem, **keywords).settings
    keywords["max_steps"] = max_steps or min(run.stats.ns + settings.max_steps, 10**18)
    if until is not None:
        keywords["until"] = until
    if until is not None and "points" in keywords and settings.start != settings.end:
        with settings.arithmetic.active():  # the spacing goes on, not the count
            keywords |= {
                "points": None,
                "every": settings.arithmetic.export(abs(settings.grid.numerator) / settings.grid.denominator),
            }
    job = prepare(problem, **keywords)
    job.origin = job.origin._replace(
        warnings=replace(problem, misfits=()).warnings
    )  # the settings were warned of when they were given
    if len(run.carried["parameters"]) != (~job.model.dynamics.is_follower).sum():
        # In format 1, a parameter that only an override had made a follower was carried too.
        is_kept = ~job.model.dynamics.is_follower[~written.model.dynamics.is_follower]
        run.carried["parameters"] = list(compress(run.carried["parameters"], is_kept))
    with settings.arithmetic.active():
        reached, end = settings.arithmetic.number(run.stats.t), job.settings.end
        if (end - reached) * (reached - settings.start) < 0 and abs(
            end - reached
        ) > AS_PRINTED * settings.arithmetic.eps * abs(end):
            raise ProblemError(
                f"the result has already reached {run.time} = {float(reached):.10g}. Give a time beyond it.",
                Place("--until"),
            )
    return job


def restore(job: Job, recorder: Recorder, state: State) -> None:
    earlier, arithmetic, end = recorder.earlier, job.settings.arithmetic, job.settings.end
    assert earlier
    stats, carried = earlier.stats, earlier.carried

    def numbers(values: Iterable[Any]) -> Array:
        return arithmetic.array([NAN if value is None else value for value in values])

    t = arithmetic.number(stats.t)
    if arithmetic.digits and abs(t - end) <= AS_PRINTED * arithmetic.eps * abs(end):
        t = end
    state.request.resume()
    parameters = job.parameters.copy()
    carried_parameters = zip(carried["parameters"], parameters[is_held := ~job.model.dynamics.is_follower], strict=True)
    parameters[is_held] = numbers(first if x is None else x for x, first in carried_parameters)  # JSON has no infinity
    state.position.restore(t, numbers(stats.final.values()), parameters)
    state.drift.restore(numbers(carried["first"]), numbers(stats.invariants.values()))
    state.cells.restore(numbers(carried.get("sides", ())))
    state.schedule.restore(list(stats.events.values()))
    state.counters.restore(stats.record())
    for block in earlier.log.blocks():
        recorder.log.add(block)
    last_time = _restore_rows(job, earlier, recorder.rows)
    next_row = 0 if job.settings.grid.kind == Rows.FINAL else recorder.rows.count
    state.cursor.restore(next_row, last_time, arithmetic.number(stats.max_error or 0))


def _restore_rows(job: Job, earlier: Run, rows: Spool) -> Real:
    """The last row marks where the run stopped. It is kept, and its time returned, only if the grid asks for it."""
    last = None
    for block in earlier.rows.blocks():
        if last is not None:
            rows.add(last)
        rows.add(block[:-1])
        last = block[-1:]
    if last is None or job.settings.grid.kind == Rows.FINAL:
        return NAN
    time = job.settings.arithmetic.number(last[0, 0].decode() if last.dtype.kind == "S" else last[0, 0])
    if not _is_on_grid(job, time):
        return NAN
    rows.add(last)
    return time


def _is_on_grid(job: Job, t: Real) -> bool:
    settings, grid = job.settings, job.settings.grid
    slack = AS_PRINTED * settings.arithmetic.eps * max(abs(t), abs(settings.start))
    if grid.kind == Rows.EVEN:
        turn = round((t - settings.start) * grid.denominator / grid.numerator)
        return (
            abs(settings.start + turn * grid.numerator / grid.denominator - t) <= slack
            or abs(t - settings.end) <= slack
        )
    return grid.kind == Rows.STEPS or any(abs(t - time) <= slack for time in grid.times)
