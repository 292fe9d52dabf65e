"""Pictures of a sweep."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from odectl.errors import Place, ProblemError
from odectl.kernel import Array
from odectl.results.canvas import PALETTE, canvas, legend, plain
from odectl.results.families import families
from odectl.results.sheets import events_named
from odectl.results.spread_plots import MOST_CURVES, draw_bands, draw_histogram
from odectl.results.sweep import MEASURE, Sweep
from odectl.results.sweep_record import FAILED
from odectl.results.view import Panel, View, colour_scale, dots, finish, grid_of, label

USUAL_PANELS, MEASURES, MOST_PANELS = 4, 6, 24  # by default, of states and of measures; and if asked for
MOST_MARKED = 60  # points of a curve
# The largest over the least value, for a log axis: where the ratios are equal; and where the median is this low
WIDE_IF_GEOMETRIC, WIDE, LOW_END = 5, 500, 0.05
OVER_TIME = {"final": "y", "final_columns": "columns"}
WORDS = {"final": "final ", "final_columns": "final ", "invariant_drift": "drift of ", "event_count": "count of "}


def plot_sweep(sweep: Sweep, path: Path | None, view: View) -> list[str]:
    """Returns warnings."""
    if view.at:
        raise ProblemError("it is for a single run. Solve the member that you want to see.", Place("--at"))
    with canvas(path, (9, 6)) as figure:
        figure.suptitle(plain(f"{sweep.stats.problem}: {len(sweep)} members"))
        panels = _firings(figure, sweep, view) if view.event else _results(figure, sweep, view)
        has_bands = not view.event and sweep.t is not None and any(panel.x == sweep.time for panel in panels)
        if has_bands and sweep.stats.stopped and len(sweep) > MOST_CURVES:
            stopped = f"an event stops {sweep.stats.stopped}, and the bands are of those that still run"
            figure.suptitle(plain(f"{sweep.stats.problem}: {len(sweep)} members; {stopped}"))
            return [f"Of the {len(sweep)} members {stopped}.", *finish(panels, view)]
        return finish(panels, view)


def _firings(figure: Any, sweep: Sweep, view: View) -> list[Panel]:
    from odectl.results.firing_plots import draw_firings

    numbers = events_named(event := str(view.event), sweep.labels["event"])
    count = sum(int(part["event_count"][:, numbers].sum()) for part in sweep.parts())
    parameters = [name for name in sweep.variables if name not in sweep.states]
    sheet, against = sweep.sheet(events=event), next(iter(parameters), None)
    return draw_firings(figure, sheet, count, sweep.states, sweep.time, against, view)


def _located(sweep: Sweep, name: str) -> tuple[str, Any]:
    try:
        key, column = sweep.locate(name)
    except KeyError as error:
        raise ProblemError(f"{error.args[0]} A sweep keeps a formula that is given as --column NAME=EXPR.") from None
    if key == "member_labels":
        raise ProblemError(f"{name} is a label, and has no numbers to draw.")
    return key, column


def _shown(sweep: Sweep, view: View, names: Sequence[str]) -> list[str]:
    """By default what the data observe; else what the problem derives, and then its states."""
    derived = [*sweep.labels.get("column", []), *sweep.states]
    known = families([*derived, *sweep.labels.get("measure", [])])
    everything = [*derived, *sweep.labels.get("measure", [])]
    names = [x for name in names for x in ([everything[i] for i in known[name].positions] if name in known else [name])]
    if len(names) > MOST_PANELS:
        raise ProblemError(f"that would be {len(names)} panels, and {MOST_PANELS} is the most.", Place("--y"))
    observed = [name for name in (view.data.observed if view.data else ()) if name in everything]
    if sweep.t is not None and view.x in (None, sweep.time):
        return names or observed or derived[:USUAL_PANELS]
    measures = [
        x if sweep.locate(x)[0] == "measures" else MEASURE + x for x in sweep.labels.get("measure", [])[:MEASURES]
    ]
    return names or observed or measures or derived[:USUAL_PANELS]


def _results(figure: Any, sweep: Sweep, view: View) -> list[Panel]:
    """By default: bands over a grid of times; else histograms of a sample, a heat map against two varied names, or
    curves against one."""
    (x, y, z), varied, stats = view[:3], sweep.variables, sweep.stats
    is_population = stats.seed is not None or bool(stats.grouped_by)
    if x is None and z is None and len(varied) == len(stats.shape) == 2 and sweep.t is None and not is_population:
        plane, names = varied, [name for name in y if name not in varied]
    elif z is not None or (x in varied and len(y) == 1 and y[0] in varied and y[0] not in sweep.states):
        plane, names = [x or varied[0], y[0] if y else varied[-1]], [z] if z else []
    else:
        plane, names = [], list(y)
    shown, panels = _shown(sweep, view, names), []
    for i, (axes, name) in enumerate(zip(grid_of(figure, len(shown)), shown, strict=True)):
        (key, column), explains = _located(sweep, name), i == min(1, len(shown) - 1)
        words = WORDS.get(key, "") + name
        if plane:
            panels.append(_heat_map(axes, sweep, plane, _column(sweep, key, column), words, view))
        elif sweep.t is not None and x in (None, sweep.time) and key in OVER_TIME:
            panels.append(draw_bands(axes, sweep, name, OVER_TIME[key], column, explains, view))
        elif x is None and is_population:
            panels.append(draw_histogram(axes, sweep, key, column, words, explains, view))
        else:
            panels.append(_against(axes, sweep, x or varied[0], name, words, explains))
    return panels


def _column(sweep: Sweep, key: str, column: Any) -> Array:
    """A failed member leaves a gap."""
    parts = sweep.parts()
    return np.concatenate(
        [np.where((x["status"] == FAILED) & (key != "varied"), np.nan, x[key][:, column]) for x in parts]
    )


def _abscissa(sweep: Sweep, name: str) -> Array:
    if name in sweep.variables:
        return _column(sweep, "varied", sweep.variables.index(name))
    return _column(sweep, *_located(sweep, "t_final" if name == sweep.time else name))


def _is_logarithmic(values: Array) -> bool:
    """As a log range is, or values that crowd at the low end."""
    distinct = np.unique(values)
    if not (distinct[0] > 0 and len(distinct) > 2):
        return False
    ratios, width = distinct[1:] / distinct[:-1], distinct[-1] / distinct[0]
    is_crowded = width > WIDE and np.median(values) < LOW_END * distinct[-1]
    return bool(is_crowded or (width > WIDE_IF_GEOMETRIC and np.allclose(ratios, ratios[0])))


def _against(axes: Any, sweep: Sweep, x: str, name: str, words: str, explains: bool) -> Panel:
    """A curve along a varied name, for each of a few values of one other; else dots."""
    along, values = _abscissa(sweep, x), _column(sweep, *sweep.locate(name))
    others = [other for other in sweep.variables if other != x]
    is_a_grid = x in sweep.variables and len(others) <= 1 and len(sweep.stats.shape) == len(sweep.variables)
    levels = _abscissa(sweep, others[0]) if is_a_grid and others else np.zeros(len(along))
    if is_a_grid and sweep.stats.seed is None and len(distinct := np.unique(levels)) <= MOST_CURVES:
        for level in distinct:
            own = np.flatnonzero(levels == level)[np.argsort(along[levels == level], kind="stable")]
            axes.plot(along[own], values[own], marker="o" if len(own) <= MOST_MARKED else None, markersize=4)
        if others and explains:
            legend(axes, axes.lines, [f"{others[0]} = {level:.6g}" for level in distinct])
    else:
        axes.scatter(along, values, **dots(len(along)))
    axes.set_xscale("log" if _is_logarithmic(along) else "linear")
    label(axes, x if x in (*sweep.variables, sweep.time) else WORDS.get(sweep.locate(x)[0], "") + x, words)
    return Panel(axes, x, {name: PALETTE[0]})


def _edges(centres: Array, is_logarithmic: bool) -> Array:
    if is_logarithmic:
        return np.exp(_edges(np.log(centres), False))
    halves = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
    return np.concatenate([centres[:1] - halves[0], centres[:-1] + halves, centres[-1:] + halves[-1]])


def _heat_map(axes: Any, sweep: Sweep, plane: Sequence[str], values: Array, words: str, view: View) -> Panel:
    points, scale = [_abscissa(sweep, name) for name in plane], colour_scale(values, view.logy)
    (xs, i), (ys, j) = (np.unique(each, return_inverse=True) for each in points)
    are_logarithmic = [_is_logarithmic(each) for each in points]
    if len(xs) * len(ys) == len(values):
        grid = np.full((len(ys), len(xs)), np.nan)
        grid[j, i] = values
        drawn = axes.pcolormesh(*map(_edges, (xs, ys), are_logarithmic), grid, rasterized=True, **scale)
    else:
        drawn = axes.scatter(*points, c=values, s=12, rasterized=True, **scale)
    axes.figure.colorbar(drawn, label=plain(words))
    for letter, ticks, is_logarithmic in zip("xy", (xs, ys), are_logarithmic, strict=True):
        axes.set(**{f"{letter}scale": "log" if is_logarithmic else "linear"})
        if len(ticks) <= MOST_CURVES and not is_logarithmic:
            axes.set(**{f"{letter}ticks": ticks})
    axes.grid(False)
    label(axes, *plane)
    return Panel(axes, plane[0], {})
