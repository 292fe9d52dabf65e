"""Pictures of a run. What its rows do not hold comes from making it again, where that is quick."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from odectl.errors import Place, ProblemError
from odectl.kernel import Array
from odectl.model.names import FEWEST_IN_A_FIELD
from odectl.model.settings import Grid, Rows
from odectl.results import field_plots, plots
from odectl.results.canvas import canvas, plain
from odectl.results.families import Family
from odectl.results.run import Run
from odectl.results.sheets import events_named
from odectl.results.spool import as_doubles, whole
from odectl.results.view import Panel, View, finish, grid_of
from odectl.solver.preparation import prepare
from odectl.solver.resume import problem_of
from odectl.solver.solve import solve_job

CHEAP = 1.0  # seconds: a run this short is made again for its dense output
DENSE_NUMBERS = 2_000_000
FEWEST_ROWS = 50  # from which curves can be drawn
MOST_FIELDS, MOST_TIMES = 4, 12
SAME_TIME = 1e-9  # of the span


def _again(run: Run, grid: Grid | None, formulas: Sequence[str] = ()) -> Run | None:
    """The same run with other output, which never changes the steps; None if it does not end alike."""
    if run.stats.seconds > CHEAP or run.status == "interrupted":
        return None
    try:
        job = prepare(problem_of(run, "the result"), **run.settings, column={name: name for name in formulas})
    except ProblemError:
        return None
    if grid:
        grid.times = list(map(job.settings.arithmetic.number, grid.times))
    steps = min(job.settings.max_steps, 2 * run.stats.ns + 100)
    other = solve_job(job.with_settings(grid=grid or job.settings.grid, max_steps=steps))
    old, new = (np.array(list(each.stats.final.values()), float) for each in (run, other))
    other.settings = job.keywords()
    return other if np.allclose(old, new, rtol=1e-3, atol=1e-6) else None


def _at_times(run: Run, times: Array) -> Run | None:
    in_order = np.unique(times)[:: 1 if _span(run)[1] >= _span(run)[0] else -1]
    return _again(run, Grid(Rows.LISTED, len(in_order), times=in_order.tolist()))


def _span(run: Run) -> tuple[float, float]:
    return float(next(run.rows.blocks())[0, 0] if run.stats.start is None else run.stats.start), float(run.stats.t)


def _with_steps(run: Run) -> Run | None:
    if run.settings.get("save", "steps") == "steps" and not {"every", "points", "at"} & set(run.settings):
        return run
    return _again(run, Grid(Rows.STEPS)) if run.stats.ns * run.rows.width < DENSE_NUMBERS else None


def smooth(run: Run, steps: Run | None) -> Run:
    """With rows inside the steps, from the method's own dense output."""
    most = min(plots.MOST_DRAWN, DENSE_NUMBERS // run.rows.width) // (40 if run.stats.digits else 1)
    if steps is None and run.rows.count < min(FEWEST_ROWS, most):
        return _at_times(run, np.linspace(*_span(run), min(most, field_plots.INSTANTS))) or run
    if steps is None or not 1 < steps.rows.count < most / 2 or run.rows.count > most:
        return run if steps is None or steps.rows.count < run.rows.count else steps
    t = whole(steps.rows)[:, 0].astype(float)
    parts = min(most // len(t), max(24, 2000 // len(t)))
    inside = np.append(np.arange(parts) / parts, 1 - 1e-6)  # the last one keeps a jump upright
    return _at_times(run, np.append((t[:-1, None] + np.diff(t)[:, None] * inside).ravel(), t[-1])) or run


def lets_of(run: Run) -> list[str]:
    """They can be drawn as if they were columns."""
    try:
        return [
            str(entry.key)
            for entry in problem_of(run, "the result").definitions.section("let")
            if not entry.key.indices
        ]
    except ProblemError:
        return []


def _with_lets(run: Run, names: Sequence[str]) -> Run:
    missing = [name for name in names if name not in run.names and name not in run.families]
    if not (lets := [name for name in lets_of(run) if name in missing] if missing else []):
        return run
    if other := _again(run, None, lets):
        return other
    raise ProblemError(f"{lets[0]} is not among the rows. Solve again with --column {lets[0]}={lets[0]}.")


def _positions(run: Run, names: Sequence[str]) -> list[int]:
    """A family stands for its elements."""
    try:
        found = (
            run.families[x].positions if x in run.families and x not in run.names else [run.position(x)] for x in names
        )
        return [int(i) for positions in found for i in positions]
    except KeyError as error:
        raise ProblemError(error.args[0]) from None


def plot_run(run: Run, path: Path | None, view: View) -> list[str]:
    """By default: the states and the columns, the invariants' errors and the step size, against time.

    Returns warnings.
    """
    title = plain(f"{run.stats.problem} by {run.stats.method}")
    if view.event:
        return _firings(run, path, view, title)
    if view.data and not (view.y or view.at):
        view = view._replace(y=[name for name in view.data.observed if name not in (view.x, run.time)])
    run = _with_lets(run, [name for name in (view.x, *view.y, view.z) if name])
    if view.at:
        return _instants(run, path, view, title)
    if view.z or view.x not in (None, run.time):
        return _phase_space(run, path, view, title)
    return _against_time(run, path, view, title)


def _firings(run: Run, path: Path | None, view: View, title: str) -> list[str]:
    from odectl.results.firing_plots import draw_firings

    counts = np.array(list(run.stats.events.values()))[events_named(event := str(view.event), list(run.stats.events))]
    with canvas(path, (6.4, 5.6)) as figure:
        figure.suptitle(f"{title}: at {plain(event)}")
        return finish(
            draw_firings(figure, run.sheet(events=event), counts.sum(), run.states, run.time, None, view), view
        )


def _phase_space(run: Run, path: Path | None, view: View, title: str) -> list[str]:
    chosen = _positions(run, [name for name in (view.x, *view.y, view.z) if name])
    if not view.x or len(chosen) != 2 + bool(view.z):
        raise ProblemError("a phase plane needs one --x and one --y; add --z for three dimensions.")
    if view.z and (view.logx or view.logy or view.data):
        raise ProblemError("a picture in three dimensions takes no log axes and no data.", Place("--z"))
    with canvas(path, (6.4, 5.6)) as figure:
        axes = figure.add_subplot(projection="3d" if view.z else None, title=title)
        plots.draw_phase(axes, smooth(run, _with_steps(run)), chosen)
        return finish([Panel(axes, view.x, {view.y[0]: "C0"})], view)


def _fields(run: Run, chosen: Sequence[int]) -> list[Family]:
    """The large families among them, if they are too many for a curve each."""
    if len(chosen) <= plots.MOST_LINES:
        return []
    large = (family for family in run.families.values() if len(family.positions) >= FEWEST_IN_A_FIELD)
    found = sorted(
        (family for family in large if np.isin(family.positions, chosen).all()), key=lambda x: x.positions[0]
    )
    return found if len(found) <= MOST_FIELDS else []


def _against_time(run: Run, path: Path | None, view: View, title: str) -> list[str]:
    places = np.arange(len(run.names))
    usual = ["y", "columns", *["sensitivity"] * (0 < len(run.sensitivity_names) <= plots.MOST_LINES - len(run.states))]
    chosen = _positions(run, view.y) or [i for part in usual for i in places[run.parts()[part]].tolist()]
    fields = _fields(run, chosen)
    if any(family.indices.shape[1] > 1 for family in fields):
        return _instants(run, path, view._replace(y=[x.name for x in fields], at=[float(run.stats.t)]), title)
    in_fields = {int(i) for family in fields for i in family.positions}
    rest, steps = [i for i in chosen if i not in in_fields], _with_steps(run)
    dense = smooth(run, steps)
    if fields and dense.rows.count == 1:
        return _instants(run, path, view._replace(y=[x.name for x in fields], at=[float(run.stats.t)]), title)
    are_many = len(rest) > plots.MOST_LINES
    curves = plots.Curves(dense, [] if are_many else rest, are_together=view.logy)
    more: list[tuple[Any, Run]] = [(plots.draw_invariants, dense)] if run.stats.invariants and not view.y else []
    more += [(plots.draw_steps, steps)] if steps and run.stats.ns and not view.y else []
    count = len(fields) + are_many + len(curves.panels)
    heights = [2.2 if count == 1 else 1.5] * count + [1] * len(more)
    with canvas(path, (8, 0.4 + 1.65 * sum(heights))) as figure:
        axes = iter(figure.subplots(len(heights), squeeze=False, height_ratios=heights).ravel())
        panels = [field_plots.draw_history(next(axes), dense, family, view) for family in fields]
        if are_many:
            others = Family("value", np.array(rest), np.arange(len(rest))[:, None])
            panels.append(field_plots.draw_history(next(axes), dense, others, view, np.array(run.names)[rest].tolist()))
        panels += [curves.draw(next(axes), own) for own in curves.panels]
        warnings, first = finish(panels, view), panels[0].axes
        first.set_title(title)
        for draw, source in more:
            draw(next(axes), source)
        for other in figure.axes[1 : len(heights)]:
            other.set(xscale=first.get_xscale(), xlim=first.get_xlim())
        return warnings


def _nearest_rows(run: Run, times: Array) -> Array:
    found, gaps = np.zeros((len(times), run.rows.width)), np.full(len(times), np.inf)
    for block in map(as_doubles, run.rows.blocks()):
        apart = abs(block[:, :1] - times)
        is_nearer = apart.min(axis=0) <= gaps
        found[is_nearer], gaps[is_nearer] = block[apart.argmin(axis=0)[is_nearer]], apart.min(axis=0)[is_nearer]
    return found


def _rows_at(run: Run, times: Array) -> tuple[Array, list[str]]:
    """And warnings."""
    low, high = sorted(_span(run))
    for t in times[abs(times - times.clip(low, high)) > (slack := SAME_TIME * (high - low))]:
        raise ProblemError(f"{t:g} lies outside the run, which covers [{low:g}, {high:g}].", Place("--at"))
    rows = _nearest_rows(run, times)
    if (abs(rows[:, 0] - times) > slack).any():
        rows = _nearest_rows(_at_times(run, times.clip(low, high)) or run, times)
    advice = "the run is too long to repeat. For the very time, solve with --every or --until."
    off = [(t, near) for t, near in zip(times, rows[:, 0], strict=True) if abs(t - near) > slack]
    return rows, [
        f"There is no row at {run.time} = {t:g}, so the one at {near:g} is drawn: {advice}" for t, near in off
    ]


def _instants(run: Run, path: Path | None, view: View, title: str) -> list[str]:
    if view.x or view.z or len(view.at) > MOST_TIMES:
        raise ProblemError(f"it draws families by their indices, at {MOST_TIMES} times at most.", Place("--at"))
    for name in (name for name in view.y if name not in run.families):
        raise ProblemError(f"it draws a family such as u[i], by its bare name, and {name} is none.", Place("--at"))
    states = sorted(
        (x for x in run.families.values() if x.positions[0] <= len(run.states)), key=lambda x: x.positions[0]
    )
    if not (fields := [run.families[name] for name in view.y] or states[:MOST_FIELDS]):
        raise ProblemError("it draws a family such as u[i], and this problem has none.", Place("--at"))
    rows, warnings = _rows_at(run, np.array(view.at))
    counts = [1 if family.indices.shape[1] == 1 else len(rows) for family in fields]
    across = 1 if all(x.indices.shape[1] == 1 for x in fields) else min(max(*counts, 2), 4, sum(counts))
    size = (
        (8, 1.2 + 2.6 * len(fields))
        if across == 1 and sum(counts) > 1
        else (2.4 + 3.6 * across, 1 + 3.4 * -(-sum(counts) // across))
    )
    with canvas(path, size) as figure:
        axes, panels = iter(grid_of(figure, sum(counts), across)), list[Panel]()
        figure.suptitle(title)
        for family, count in zip(fields, counts, strict=True):
            own = [next(axes) for _ in range(count)]
            if family.indices.shape[1] == 1:
                panels.append(field_plots.draw_profiles(own[0], family, rows, run.time))
            else:
                panels += field_plots.draw_slices(own, family, rows, run.time, view)
        return warnings + finish(panels, view)
