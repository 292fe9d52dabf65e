"""Pictures of one run. Rows are read in blocks and thinned to their envelope, so no peak is lost."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from odectl.kernel import Array
from odectl.results.canvas import PALETTE, legend, line_style, plain
from odectl.results.run import Run
from odectl.results.spool import as_doubles
from odectl.results.view import Panel, by_size

MOST_DRAWN = 100_000  # rows
LARGEST_DRAWN = 1e300  # Matplotlib's ticks overflow near the end of doubles
BUCKETS = 1500
MOST_LINES = 24


def _blocks(run: Run) -> Iterator[Array]:
    blocks = (as_doubles(block) for block in run.rows.blocks() if len(block))
    return (np.where(abs(block) < LARGEST_DRAWN, block, np.nan) for block in blocks)


def _span(run: Run) -> tuple[float, float]:
    return float(next(_blocks(run))[0, 0]), float(run.stats.t)


def envelope(run: Run, values: Callable[[Array], Array], columns: int) -> tuple[Array, Array]:
    """Times and values: all rows if they are few, else the least and the greatest of each sliver of time."""
    start, end = _span(run)
    times, kept = [], []
    for block in _blocks(run):
        t, found = block[:, 0], values(block)
        if run.rows.count * max(1, columns // 8) > MOST_DRAWN and end != start:
            firsts = np.flatnonzero(np.diff(((t - start) / (end - start) * BUCKETS).astype(int), prepend=-1))
            lasts = np.append(firsts[1:], len(t)) - 1
            low, high, rises = (
                np.fmin.reduceat(found, firsts),
                np.fmax.reduceat(found, firsts),
                found[lasts] >= found[firsts],
            )
            t = np.column_stack([t[firsts], t[lasts]]).ravel()
            found = np.stack([np.where(rises, low, high), np.where(rises, high, low)], axis=1).reshape(len(t), -1)
        times.append(t)
        kept.append(found)
    return np.concatenate(times), np.concatenate(kept)


def _time_axis(axes: Any, run: Run, t: Array) -> None:
    """Logarithmic where nearly all happens in a sliver at the start."""
    axes.set_xlabel(plain(run.time))
    if len(t) > 20 and t[0] >= 0 and 0 < t[len(t) // 2] < 1e-3 * t[-1]:
        axes.set_xscale("log")


class Curves:
    """Columns of the rows against time. `panels` has those of like size together, unless all are to be."""

    def __init__(self, run: Run, columns: Sequence[int], are_together: bool) -> None:
        self.run, self.names, self.panels = run, np.array(run.names, object)[list(columns)].tolist(), list[list[int]]()
        if columns:
            self.t, self.values = envelope(run, lambda block: block[:, columns], len(columns))
            sizes = np.fmax.reduce(abs(self.values))
            self.panels = [list(range(len(columns)))] if are_together else by_size(sizes)

    def draw(self, axes: Any, own: Sequence[int]) -> Panel:
        names, lines = [self.names[i] for i in own], []
        for i in own:
            lines += axes.plot(self.t, self.values[:, i], marker="o" if len(self.t) == 1 else None, **line_style(i))
        axes.set_ylabel(plain(names[0]) if len(names) == 1 else "value")
        if len(names) > 1:
            legend(axes, lines, names)
        _time_axis(axes, self.run, self.t)
        return Panel(axes, self.run.time, {name: line.get_color() for name, line in zip(names, lines, strict=True)})


def draw_invariants(axes: Any, run: Run) -> list[Any]:
    names, part = list(run.stats.invariants)[:MOST_LINES], run.parts()["invariant_error"]
    t, errors = envelope(run, lambda block: abs(block[:, part][:, :MOST_LINES]), len(names))
    lines = axes.plot(t, np.where(errors > 0, errors, np.nan) if (errors > 0).any() else errors)
    axes.set(ylabel="|invariant error|", yscale="log" if (errors > 0).any() else "linear")
    legend(axes, lines, names)
    _time_axis(axes, run, t)
    return lines


def draw_steps(axes: Any, run: Run) -> None:
    """For a run that saved every step."""
    last = [np.nan]

    def sizes(block: Array) -> Array:
        found, last[0] = abs(np.diff(block[:, 0], prepend=last[0])), block[-1, 0]
        return found[:, None]

    t, h = envelope(run, sizes, 1)
    axes.plot(t, h, marker="." if len(t) < 300 else None, color=PALETTE[0])
    axes.set(ylabel="step size", yscale="log")
    _time_axis(axes, run, t)


def draw_phase(axes: Any, run: Run, columns: Sequence[int]) -> None:
    """Too many rows for a line become a cloud of points, with the extremes of every stretch among them."""
    stride = -(-run.rows.count // (4 * MOST_DRAWN))
    generator, points = np.random.default_rng(0), []
    for block in _blocks(run):
        values = block[:, columns]
        chosen = np.concatenate(
            [generator.integers(len(values), size=len(values) // stride), values.argmin(0), values.argmax(0)]
        )
        points.append(values[chosen] if stride > 1 else values)
    style = {"linestyle": "none", "marker": ",", "rasterized": True} if stride > 1 else {"linewidth": 0.9}
    axes.plot(*np.concatenate(points).T, **style)
    axes.set(**{f"{axis}label": plain(run.names[i]) for axis, i in zip("xyz", columns, strict=False)})
