"""Goes on from where an earlier run ended."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from odectl.errors import Place, ProblemError
from odectl.integrate.state import State
from odectl.kernel import INF, NAN
from odectl.results.run import Run
from odectl.solver.job import Job, prepare
from odectl.spec.loading import from_text

if TYPE_CHECKING:
    from odectl.solver.solve import Session


def job_of(run: Run, source: str, **changes: Any) -> Job:
    """The job that made a run, from the run alone."""
    problem = from_text(run.problem, source, tables=run.tables)
    problem.name, problem.settings = run.stats.problem, {}
    return prepare(problem, **run.settings | {key: value for key, value in changes.items() if value is not None})


def continuation(run: Run, source: str, until: str | None, max_steps: str | None) -> Job:
    job = job_of(run, source)
    settings, changes = (
        job.settings,
        {"until": until, "max_steps": max_steps or min(run.stats.ns + job.settings.max_steps, 10**18)},
    )
    if until is not None and "points" in run.settings and settings.start != settings.end:
        with settings.arithmetic.active():  # the spacing goes on, not the count
            spacing = settings.arithmetic.export(abs(settings.grid.numerator) / settings.grid.denominator)
        run.settings = {key: value for key, value in run.settings.items() if key != "points"} | {"every": spacing}
    job = job_of(run, source, **changes)
    with settings.arithmetic.active():
        reached, end = settings.arithmetic.number(run.stats.t), job.settings.end
        if (end - reached) * (reached - settings.start) < 0 and abs(
            end - reached
        ) > 1e3 * settings.arithmetic.eps * abs(end):
            raise ProblemError(
                f"the result has already reached {run.time} = {float(reached):.10g}. Give a time beyond it.",
                Place("--until"),
            )
    return job


def restore(session: Session, state: State) -> None:
    earlier, arithmetic = session.earlier, session.job.settings.arithmetic
    assert earlier
    stats = earlier.stats

    def numbers(values: Any) -> Any:
        return arithmetic.array([NAN if value is None else value for value in values])

    state.resumed, state.first_step = True, 0
    state.t = arithmetic.number(stats.t)
    if abs(state.t - state.end) <= 1e3 * state.eps * abs(state.end) and arithmetic.digits:  # as it was printed
        state.t = state.end
    state.y[:], state.parameters[:] = numbers(stats.final.values()), numbers(earlier.carried["parameters"])
    state.first[:], state.drift[:] = numbers(earlier.carried["first"]), numbers(stats.invariants.values())
    state.counts[:] = list(stats.events.values())
    state.ns, state.nrs, state.fcn = stats.ns, stats.nrs, stats.fcn
    state.derivatives, state.jacobians = stats.derivatives, stats.jacobians
    state.hmin, state.hmax, state.max_error = (
        stats.hmin or INF,
        stats.hmax or 0,
        arithmetic.number(stats.max_error or 0),
    )
    for block in earlier.log.blocks():
        session.log.add(block)
    # The last row marks where the run stopped. It is written anew only if the grid, or the new end, asks for it.
    last = None
    for block in earlier.rows.blocks():
        if last is not None:
            session.rows.add(last)
        session.rows.add(block[:-1])
        last = block[-1:]
    state.last_row = NAN
    if last is not None and session.job.settings.grid.kind != "final":
        time = arithmetic.number(last[0, 0].decode() if last.dtype.kind == "S" else last[0, 0])
        if _is_on_grid(session.job, time):
            session.rows.add(last)
            state.last_row = time
    state.next_row = session.rows.count if session.job.settings.grid.kind != "final" else 0


def _is_on_grid(job: Job, t: Any) -> bool:
    settings, grid = job.settings, job.settings.grid
    slack = 1e3 * settings.arithmetic.eps * max(abs(t), abs(settings.start))
    if grid.kind == "even":
        turn = round((t - settings.start) * grid.denominator / grid.numerator)
        return (
            abs(settings.start + turn * grid.numerator / grid.denominator - t) <= slack
            or abs(t - settings.end) <= slack
        )
    return grid.kind == "steps" or any(abs(t - time) <= slack for time in grid.times)
