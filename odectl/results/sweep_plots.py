"""Pictures of a sweep."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from odectl.errors import Place, ProblemError
from odectl.hush import hushed
from odectl.kernel import Array
from odectl.results.canvas import PALETTE, canvas, legend, plain
from odectl.results.families import families
from odectl.results.percentiles import gathered
from odectl.results.sheets import events_named
from odectl.results.sweep import Sweep
from odectl.results.sweep_record import FAILED
from odectl.results.sweep_sheets import varied_names
from odectl.results.view import Panel, View, colour_scale, finish, grid_of, label

USUAL_PANELS, MOST_PANELS = 4, 24
MOST_CURVES = 7  # members that get one each, in place of a band
OVER_TIME = {"final": "y", "final_columns": "columns"}
WORDS = {"final": "final ", "final_columns": "final ", "invariant_drift": "drift of ", "event_count": "count of "}


def plot_sweep(sweep: Sweep, path: Path | None, view: View) -> list[str]:
    """Returns warnings."""
    if view.at:
        raise ProblemError("it is for a single run. Solve the member that you want to see.", Place("--at"))
    with canvas(path, (9, 6)) as figure:
        figure.suptitle(plain(f"{sweep.stats.problem}: {len(sweep)} members"))
        return finish(_firings(figure, sweep, view) if view.event else _results(figure, sweep, view), view)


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
    return names or observed or sweep.labels.get("measure", derived)[: USUAL_PANELS + 2 * ("measure" in sweep.labels)]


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
            panels.append(_bands(axes, sweep, name, OVER_TIME[key], column, explains))
        elif x is None and is_population:
            panels.append(_histogram(axes, sweep, key, column, words, explains, view))
        else:
            panels.append(_against(axes, sweep, x or varied[0], name, words))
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
    is_geometric = distinct[-1] > 5 * distinct[0] and np.allclose(
        distinct[1:] / distinct[:-1], distinct[1] / distinct[0]
    )
    return bool(is_geometric or (distinct[-1] > 500 * distinct[0] and np.median(values) < 0.05 * distinct[-1]))


def _against(axes: Any, sweep: Sweep, x: str, name: str, words: str) -> Panel:
    along, steps = (values := _abscissa(sweep, x)), np.diff(values)
    is_line = sweep.variables == [x] and (np.all(steps >= 0) or np.all(steps <= 0))
    marker, size = "o" if len(sweep) < 60 else None if is_line else ".", 4 if len(sweep) < 2000 else 1.5
    style = {
        "linestyle": "-" if is_line else "none",
        "marker": marker,
        "markersize": size,
        "rasterized": len(sweep) > 1e4,
    }
    axes.plot(along, _column(sweep, *sweep.locate(name)), **style)
    axes.set_xscale("log" if _is_logarithmic(along) else "linear")
    label(axes, x, words)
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
    axes.set(
        **{f"{axis}scale": "log" if is_log else "linear" for axis, is_log in zip("xy", are_logarithmic, strict=True)}
    )
    axes.grid(False)
    label(axes, *plane)
    return Panel(axes, plane[0], {})


def _named(sweep: Sweep, group: dict[str, float]) -> str:
    names = dict(zip(sweep.variables, varied_names(sweep), strict=True))
    return ", ".join(f"{names[name]} = {value:.6g}" for name, value in group.items())


def _histogram(axes: Any, sweep: Sweep, key: str, column: Any, words: str, explains: bool, view: View) -> Panel:
    groups = list(gathered(sweep, lambda part: part[key][:, column].reshape(-1, 1), 1, sweep.stats.grouped_by))
    kept = [rows[np.isfinite(rows) & ((rows > 0) | (not view.logx))] for _, rows in groups]
    values, count = np.concatenate([[], *kept]), int(min(60, 5 + len(sweep) ** 0.5 / 2))
    low, high = (values.min(), values.max()) if len(values) else (1, 1)
    margin = max(1e-9 * abs(high), 1e-300) if low or high else 0.5  # so that equal values have bins too
    edges = (np.geomspace if view.logx else np.linspace)(low - margin * (not view.logx), high + margin, count + 1)
    style = {"fill": True, "alpha": 0.7} if len(groups) == 1 else {"linewidth": 1.2}
    drawn = [axes.stairs(np.histogram(x, edges)[0], edges, color=c, **style) for x, c in zip(kept, cycle(PALETTE))]
    label(axes, words, "members")
    if explains and len(groups) > 1:
        legend(axes, drawn, [_named(sweep, group) for group, _ in groups])
    return Panel(axes, words, {"members": PALETTE[0]})


def _bands(axes: Any, sweep: Sweep, name: str, key: str, column: int, explains: bool) -> Panel:
    """Of all members; or for each group its median and the band of nine in ten."""
    by, t = sweep.variables if len(sweep) <= MOST_CURVES else sweep.stats.grouped_by, sweep.t
    assert t is not None
    drawn, words = [], []
    for (group, rows), colour in zip(gathered(sweep, lambda part: part[key][:, :, column], len(t), by), cycle(PALETTE)):
        with hushed():  # a time may have no value at all
            rank = np.nanpercentile if np.isnan(rows).any() else np.percentile
            levels = rank(rows, [0, 5, 25, 50, 75, 95, 100], axis=0) if len(rows) else np.full((7, len(t)), np.nan)
        bands = {1: 0.18} if group else {0: 0.15, 1: 0.4, 2: 0.75}
        for k, alpha in bands.items() if len(rows) > 1 else ():
            shade = {"color": colour if group else PALETTE[5], "alpha": alpha, "linewidth": 0}
            drawn += [axes.fill_between(t, levels[k], levels[-1 - k], **shade)][: not group]
        drawn += axes.plot(t, levels[3], color=colour, linestyle="-")
        extremes = "all members" if len(rows) == len(sweep) - sweep.stats.failed else f"{len(rows)} of the members"
        words += [_named(sweep, group)] if group else [extremes, "5 to 95 %", "middle half", "median"][-len(drawn) :]
    label(axes, sweep.time, name)
    if explains and drawn:
        legend(axes, drawn, words)
    return Panel(axes, sweep.time, {name: PALETTE[0]})
