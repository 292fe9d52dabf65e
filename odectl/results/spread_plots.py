"""How a sweep's members are spread: bands over time, and histograms."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np

from odectl.hush import hushed
from odectl.kernel import Array
from odectl.results.canvas import PALETTE, legend
from odectl.results.percentiles import LEVELS, gathered
from odectl.results.sweep import Sweep
from odectl.results.sweep_sheets import varied_names
from odectl.results.view import Panel, View, label

MOST_CURVES = 7  # members that get one each, in place of a band
SHADES = {"all members": 0.15, "5 to 95 %": 0.4, "middle half": 0.75}  # between the LEVELS, from the outside in
GROUP_SHADE = 0.18
FAR_OUT = 5  # times the range of nine members in ten: what lies so far beyond it would flatten the picture
FEWEST_BINS, MOST_BINS = 5, 60
NARROWEST = 1e-9  # of their size, for the bins of values that are all alike


def _named(sweep: Sweep, group: dict[str, float]) -> str:
    names = dict(zip(sweep.variables, varied_names(sweep), strict=True))
    return ", ".join(f"{names[name]} = {value:.6g}" for name, value in group.items())


def _in_view(lowest: float, low: float, high: float, highest: float) -> tuple[float, float]:
    """Given the extremes, and between them the 5 and 95 % levels."""
    if not (room := high - low) > 0:
        return lowest, highest
    bottom = low - room if lowest < low - FAR_OUT * room else lowest
    return bottom, high + room if highest > high + FAR_OUT * room else highest


def draw_histogram(axes: Any, sweep: Sweep, key: str, column: Any, words: str, explains: bool, view: View) -> Panel:
    groups = list(gathered(sweep, lambda part: part[key][:, column].reshape(-1, 1), 1, sweep.stats.grouped_by))
    kept = [rows[np.isfinite(rows) & ((rows > 0) | (not view.logx))] for _, rows in groups]
    values = np.concatenate([[], *kept])
    levels = np.percentile(values, [0, 5, 95, 100]) if len(values) else np.ones(4)
    low, high = levels[[0, -1]] if view.logx else _in_view(*levels)
    if high - low <= NARROWEST * abs(low):
        high = low + (NARROWEST * abs(low) or 1.0)
    bins = int(min(MOST_BINS, FEWEST_BINS + len(sweep) ** 0.5 / 2))
    edges = (np.geomspace if view.logx else np.linspace)(low, high, bins + 1)
    style = {"fill": True, "alpha": 0.7} if len(groups) == 1 else {"linewidth": 1.2}
    drawn = [axes.stairs(np.histogram(x, edges)[0], edges, color=c, **style) for x, c in zip(kept, cycle(PALETTE))]
    unseen = sum(int(np.isfinite(rows).sum()) for _, rows in groups) - int(((low <= values) & (values <= high)).sum())
    label(axes, words + f" ({unseen} more out of view)" * bool(unseen), "members")
    if explains and len(groups) > 1:
        legend(axes, drawn, [_named(sweep, group) for group, _ in groups])
    return Panel(axes, "", {"members": PALETTE[0]})


def _levels(rows: Array, times: int) -> Array:
    """By time, of the members that have a value there."""
    if not len(rows):
        return np.full((len(LEVELS), times), np.nan)
    with hushed():
        return (np.nanpercentile if np.isnan(rows).any() else np.percentile)(rows, list(LEVELS.values()), axis=0)


def draw_bands(axes: Any, sweep: Sweep, name: str, key: str, column: int, explains: bool, view: View) -> Panel:
    """Of all members; or for each group its median and the band of nine in ten."""
    by, t = sweep.variables if len(sweep) <= MOST_CURVES else sweep.stats.grouped_by, sweep.t
    assert t is not None
    entries, found = dict[str, Any](), list[Array]()
    for (group, rows), colour in zip(gathered(sweep, lambda part: part[key][:, :, column], len(t), by), cycle(PALETTE)):
        found.append(levels := _levels(rows, len(t)))
        for k, (words, alpha) in enumerate(SHADES.items() if len(rows) > 1 else ()):
            if k == 1 or not group:
                style = {"color": colour, "alpha": GROUP_SHADE} if group else {"color": PALETTE[5], "alpha": alpha}
                is_share = k == 0 and len(rows) < len(sweep) - sweep.stats.failed
                band = axes.fill_between(t, levels[k], levels[-1 - k], linewidth=0, **style)
                entries.setdefault(f"{len(rows)} of the members" if is_share else words, band)
        (entries[_named(sweep, group) or "median"],) = axes.plot(t, levels[3], color=colour, linestyle="-")
    if found and not by and not view.logy:
        lowest, low, *_, high, highest = found[0]
        extremes = np.fmin.reduce(lowest), np.fmax.reduce(highest)
        limits = _in_view(extremes[0], np.fmin.reduce(low), np.fmax.reduce(high), extremes[1])
        if limits != extremes and np.isfinite(limits).all():
            axes.set_ylim(*limits)
    label(axes, sweep.time, name)
    if explains and entries:
        legend(axes, list(entries.values()), list(entries))
    return Panel(axes, sweep.time, {name: PALETTE[0]})
