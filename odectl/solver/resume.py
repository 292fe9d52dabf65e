"""Goes on from where an earlier run ended."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import compress
from typing import Any

from odectl.errors import Place, ProblemError, SolveError
from odectl.kernel import NAN, Array
from odectl.model.settings import Rows
from odectl.readers.layers import assignments
from odectl.readers.loading import from_stored
from odectl.readers.problem import Problem
from odectl.results.run import Run
from odectl.results.spool import Spool
from odectl.solver.integrator import Integrator
from odectl.solver.job import Job
from odectl.solver.preparation import prepare
from odectl.solver.recorder import Recorder

AS_PRINTED = 1e3  # units of round-off by which a time may have moved on its way through text


def problem_of(run: Run, source: str) -> Problem:
    return from_stored(run.problem, source, run.stats.problem, run.tables)


def continuation(run: Run, source: str, until: str | None, max_steps: str | None) -> Job:
    if run.carried.get("is_dead_end"):
        raise SolveError(f"{source} cannot go on. {run.stats.message}", run)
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
    # The settings were warned of when they were given.
    job.origin = job.origin._replace(warnings=[*problem.definitions.warnings, *problem.unused.values()])
    if len(run.carried["parameters"]) != (~job.model.dynamics.is_follower).sum():
        # In format 1, a parameter that only an override had made a follower was carried too.
        is_kept = ~job.model.dynamics.is_follower[~written.model.dynamics.is_follower]
        run.carried["parameters"] = list(compress(run.carried["parameters"], is_kept))
    with settings.arithmetic.active():
        reached, end = settings.arithmetic.number(run.stats.t), job.settings.end
        measured = run.carried.get("measures", {}).get("reached", [None])[0]
        if measured is not None:  # which is further after a pause inside a step
            reached = max(reached, settings.arithmetic.number(measured), key=lambda t: abs(t - settings.start))
        if (end - reached) * (reached - settings.start) < 0 and abs(
            end - reached
        ) > AS_PRINTED * settings.arithmetic.eps * abs(end):
            raise ProblemError(
                f"the result has already reached {run.time} = {float(reached):.10g}. Give a time beyond it.",
                Place("--until"),
            )
    return job


def restore(job: Job, recorder: Recorder, integrator: Integrator) -> None:
    earlier, arithmetic, end = recorder.earlier, job.settings.arithmetic, job.settings.end
    assert earlier
    state, stats, carried = integrator.state, earlier.stats, earlier.carried

    def numbers(values: Iterable[Any]) -> Array:
        return arithmetic.array([NAN if value is None else value for value in values])

    t = arithmetic.number(stats.t)
    if arithmetic.digits and abs(t - end) <= AS_PRINTED * arithmetic.eps * abs(end):
        t = end
    state.request.resume()
    parameters = job.parameters.copy()
    carried_parameters = zip(carried["parameters"], parameters[is_held := ~job.model.dynamics.is_follower], strict=True)
    # Format 1 has null for an infinite one.
    parameters[is_held] = numbers(first if x is None else x for x, first in carried_parameters)
    state.position.restore(t, numbers([*stats.final.values(), *carried.get("tangents", ())]), parameters)
    state.drift.restore(numbers(carried["first"]), numbers(stats.invariants.values()))
    state.depths.restore(carried.get("sunk", ()))
    state.schedule.restore(list(stats.events.values()))
    state.counters.restore(stats.record())
    state.turns.forget()
    if kept := carried.get("events"):
        state.turns.restore(kept, arithmetic)
        state.truths.restore(kept, arithmetic)
        state.queue.restore(kept["postponed"], arithmetic)
        state.pending.restore(kept.get("pending", []), arithmetic)
    if state.sizes.measures:
        state.readings.restore(carried["measures"], arithmetic)
    if past := integrator.past:
        if (size := past.base + 2 * len(carried["past"]["pieces"])) > len(state.tables.data):
            integrator.make_room(job, 1 << size.bit_length())
        past.restore(state.tables.data, carried["past"], arithmetic)
    for block in earlier.log.blocks():
        recorder.log.add(block)
    before = _restore_rows(job, earlier, recorder.rows)
    _restore_guards(job, earlier, integrator, before)
    last_time = NAN if before is None else before[0]
    state.cursor.restore(recorder.rows.count, last_time, arithmetic.number(stats.max_error or 0))


def _restore_guards(job: Job, earlier: Run, integrator: Integrator, before: Array | None) -> None:
    """If they are not the guards that were kept, a switch's cell follows from the state."""
    state, kept, arithmetic = integrator.state, earlier.carried.get("guards"), integrator.arithmetic
    state.cells.forget()
    state.search.forget()
    if kept and kept["digest"] == integrator.guards_digest:
        state.cells.restore(kept, arithmetic)
        state.search.restore(kept, arithmetic)
    elif any(event.guard for event in job.model.dynamics.events):
        sides = arithmetic.array([NAN if x is None else x for x in earlier.carried.get("sides", ())])
        state.cells.restore_events(sides, _may_be_arriving(job, earlier, integrator, before))


def _may_be_arriving(job: Job, earlier: Run, integrator: Integrator, before: Array | None) -> list[bool]:
    """By event with a guard: if that is zero at the seam, whether it has just come there by itself, and not fired."""
    events, fired = job.model.dynamics.families, set[int]()
    for entries in (block[:, :2].astype(float) for block in earlier.log.blocks()):
        fired.update(map(int, entries[entries[:, 1] == float(earlier.stats.t), 0]))
    has_jumped = any(events[e].states.nodes or events[e].parameters.nodes for e in fired)
    t, y = (job.settings.start, job.initial) if before is None else (before[0], before[1 : 1 + len(job.initial)])
    guards = {e: event.guard for e, event in enumerate(events) if event.guard}
    values = integrator.values_at(list(guards.values()), t, y)
    return [value != 0 and e not in fired and not has_jumped for e, value in zip(guards, values, strict=True)]


def _restore_rows(job: Job, earlier: Run, rows: Spool) -> Array | None:
    """Returns the last. A row at the seam is left out: if the grid asks for one, it is written again."""
    arithmetic, last = job.settings.arithmetic, None

    def numbers(row: Array) -> Array:
        return arithmetic.array(row.astype(str)) if arithmetic.digits else row

    for block in earlier.rows.blocks() if job.settings.grid.kind != Rows.FINAL else ():
        before = block[:-1] if numbers(block[-1, :1])[0] == arithmetic.number(earlier.stats.t) else block
        rows.add(before)
        last = before[-1] if len(before) else last
    return None if last is None else numbers(last)
