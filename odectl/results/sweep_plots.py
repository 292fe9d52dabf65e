"""Pictures of a sweep."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from odectl.kernel import Array
from odectl.results.canvas import PALETTE, legend, plain
from odectl.results.sweep import FAILED, Sweep

MOST_PANELS = 4
MOST_TRAJECTORIES = 2000  # sampled for the quartiles; the outer band is from all members


def _column(sweep: Sweep, key: str, column: Any) -> Array:
    """A failed member leaves a gap."""
    return np.concatenate(
        [
            np.where((part["status"] == FAILED) & (key != "varied"), np.nan, part[key][:, column])
            for part in sweep.parts()
        ]
    )


def _is_logarithmic(values: Array) -> bool:
    return bool(values.min() > 0 and values.max() > 500 * values.min() and np.median(values) < 0.05 * values.max())


def draw_sweep(figure: Any, sweep: Sweep, x: str | None = None, y: Sequence[str] = (), z: str | None = None) -> None:
    """By default: bands over a grid of times; else a heat map against two varied names, or curves against one."""
    varied = sweep.variables
    if x is None and z is None and len(varied) == 2 and sweep.t is None and len(sweep.stats.shape) == 2:
        plane, shown = varied, [name for name in y if name not in varied]
    elif z is not None or (x in varied and len(y) == 1 and y[0] in varied and y[0] not in sweep.states):
        plane, shown = [x or varied[0], y[0] if y else varied[-1]], [z] if z else []
    else:
        plane, shown = [], list(y)
    shown = shown or sweep.states[:MOST_PANELS]
    figure.suptitle(plain(f"{sweep.stats.problem}: {len(sweep)} members"))
    columns = 1 if len(shown) == 1 else 2
    panels = figure.subplots(-(-len(shown) // columns), columns, squeeze=False).ravel()
    for axes in panels[len(shown) :]:
        axes.set_visible(False)
    for axes, name in zip(panels, shown, strict=False):
        key, column = sweep.locate(name)
        label = plain({"final": "final ", "invariant_drift": "drift of "}.get(key, "") + name)
        if plane:
            _heat_map(axes, sweep, plane, _column(sweep, key, column), label)
        elif sweep.t is not None and x in (None, sweep.time) and key == "final":
            _band(axes, sweep, column, axes is panels[columns - 1])
        else:
            against = x or varied[0]
            along = _abscissa(sweep, against)
            is_line = (
                len(varied) == 1 and against in varied and (np.all(np.diff(along) >= 0) or np.all(np.diff(along) <= 0))
            )
            marker = "o" if len(sweep) < 60 else None if is_line else "."
            axes.plot(
                along,
                _column(sweep, key, column),
                linestyle="-" if is_line else "none",
                marker=marker,
                markersize=4,
                rasterized=len(sweep) > 1e4,
            )
            axes.set(xlabel=plain(against), ylabel=label, xscale="log" if _is_logarithmic(along) else "linear")


def _abscissa(sweep: Sweep, name: str) -> Array:
    return _column(sweep, *(("varied", sweep.variables.index(name)) if name in sweep.variables else sweep.locate(name)))


def _heat_map(axes: Any, sweep: Sweep, plane: Sequence[str], values: Array, label: str) -> None:
    points = [_abscissa(sweep, name) for name in plane]
    (xs, i), (ys, j) = (np.unique(each, return_inverse=True) for each in points)
    if len(xs) * len(ys) == len(values):
        grid = np.full((len(ys), len(xs)), np.nan)
        grid[j, i] = values
        drawn = axes.pcolormesh(xs, ys, grid, cmap="viridis", shading="nearest", rasterized=True)
    else:
        drawn = axes.scatter(*points, c=values, s=12, cmap="viridis", rasterized=True)
    axes.figure.colorbar(drawn, label=label)
    axes.set(xlabel=plain(plane[0]), ylabel=plain(plane[1]))
    axes.grid(False)


def _band(axes: Any, sweep: Sweep, state: int, explain: bool) -> None:
    stride = -(-len(sweep) // MOST_TRAJECTORIES)
    pieces = [
        (np.fmin.reduce(y), np.fmax.reduce(y), y[::stride].copy())
        for y in (part["y"][:, :, state] for part in sweep.parts())
    ]
    lows, highs, samples = zip(*pieces, strict=True)
    lower, median, upper = np.nanpercentile(np.concatenate(samples), [25, 50, 75], axis=0)
    drawn = [
        axes.fill_between(
            sweep.t, np.fmin.reduce(lows), np.fmax.reduce(highs), color=PALETTE[5], alpha=0.3, linewidth=0
        ),
        axes.fill_between(sweep.t, lower, upper, color=PALETTE[5], alpha=0.7, linewidth=0),
        *axes.plot(sweep.t, median),
    ]
    axes.set(xlabel=plain(sweep.time), ylabel=plain(sweep.states[state]))
    if explain:
        legend(axes, drawn, ["all members", "middle half", "median"])
