"""Redraws the papers' figures. An experiment lists its `panels`: what to `draw`, a `title`, and from which `rows`."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from odectl.kernel import Array
from odectl.results.canvas import MARKERS, is_for_print, legend, pages, plain
from odectl.studies.region_picture import draw_region
from odectl.studies.reproduce.cells import Cell, Claim
from odectl.studies.reproduce.experiment import Data, Experiment, Row, number
from odectl.studies.reproduce.measures import ANGULAR_MOMENTUM, ENERGY, MEASURES, VELOCITY
from odectl.studies.reproduce.trial import Trial

PANEL = 5.4, 4.9  # inches on a screen, with its legend
TITLE_LETTERS = 44  # that fit over a panel
MOST_POINTS = 1500  # at which a closed form is worked out for a curve
STRETCHES = 250  # of a curve, each drawn at its largest error, so that one oscillating curve hides no other
STARTING_SHARE = 0.02  # of a curve, that may lie below the picture
FARTHEST = 2.5  # from the centre, that an orbit is followed: the true ones stay within 2


def _against_closed_form(error: Callable[[Array, Array], Array]) -> Callable[[Trial], tuple[Array, Array]]:
    def curve(trial: Trial) -> tuple[Array, Array]:
        rows = slice(1, None, 1 + len(trial.run.t) // MOST_POINTS)
        return trial.run.t[rows], error(*trial.with_closed_form(rows))

    return curve


def _relative(states: slice) -> Callable[[Array, Array], Array]:
    return lambda exact, errors: np.linalg.norm(errors[:, states], axis=1) / np.linalg.norm(exact[:, states], axis=1)


CURVES: dict[str, Callable[[Trial], tuple[Array, Array]]] = {
    "error of H": lambda trial: (trial.run.t, trial.drifts(ENERGY)),
    "error of the angular momentum": lambda trial: (trial.run.t, trial.drifts(ANGULAR_MOMENTUM)),
    "relative error of the energy": lambda trial: (trial.run.t, trial.relative_drifts(ENERGY)),
    "relative error of the angular momentum": lambda trial: (trial.run.t, trial.relative_drifts(ANGULAR_MOMENTUM)),
    "relative error of the momentum": _against_closed_form(_relative(VELOCITY)),
    "relative error of x": _against_closed_form(_relative(slice(1))),
}
# What a table's column is called on an axis, and our value of it
AXES: dict[str, tuple[str, Callable[[Trial], float]]] = {
    "TS": ("steps (TS)", MEASURES["ns"]),
    "MaxE": ("largest error (MaxE)", MEASURES["max_error"]),
    "ComT": ("time in µs (ComT)", lambda trial: 1e6 * trial.run.stats.seconds),
    "h": ("step h", lambda trial: trial.job.settings.step),
}


def _against_time(axes: Any, rows: Sequence[Row], panel: Data) -> None:
    for row in rows:
        t, errors = CURVES[panel["draw"]](row.trial)
        firsts = np.arange(0, len(t), 1 + len(t) // STRETCHES)
        t, peaks = t[firsts], np.maximum.reduceat(errors, firsts)
        axes.semilogy(t[peaks > 0], peaks[peaks > 0], linewidth=0.8, label=plain(row.case))
    # An exact start would otherwise take most of the height
    lowest = min(np.quantile(line.get_ydata(), STARTING_SHARE) for line in axes.lines)
    axes.set(xlabel="t", ylabel=panel["draw"], ylim=(max(axes.get_ylim()[0], lowest / 10), None))


def _orbits(axes: Any, rows: Sequence[Row], _: Data) -> None:
    for row in rows:
        x, y = row.trial.run["x"], row.trial.run["y"]
        is_near = np.logical_and.accumulate(np.hypot(x, y) < FARTHEST)
        axes.plot(x[is_near], y[is_near], linewidth=0.7, label=plain(row.case))
    axes.set(xlabel="x", ylabel="y")
    axes.set_aspect("equal", adjustable="datalim")


def _efficiency(axes: Any, rows: Sequence[Row], panel: Data) -> None:
    """One column of a table against another: ours, the printed ones and the comparator's."""
    columns = panel["x"], panel["y"]

    def points(printed: Sequence[Data]) -> list[list[float]]:
        return [
            [number(values[name]) if name in values else AXES[name][1](row.trial) for name in columns]
            for row, values in zip(rows, printed, strict=True)
        ]

    curves = {"ours": points([{}] * len(rows)), "as printed": points([row.data["printed"] for row in rows])}
    for source in rows[0].data["beside"]:
        curves[f"{source}, as printed"] = points([row.data["beside"][source] for row in rows])
    for (name, curve), marker in zip(curves.items(), MARKERS, strict=False):
        axes.loglog(*zip(*curve, strict=True), marker=marker, label=name)
    axes.set(xlabel=AXES[columns[0]][0], ylabel=AXES[columns[1]][0])
    low, high = np.log10(axes.get_xlim())
    if high - low < 2:  # then it might hold only one labelled power of ten
        axes.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
    axes.tick_params(which="minor", labelbottom=False)


def _stability(axes: Any, rows: Sequence[Row], _: Data) -> None:
    draw_region(axes, [row.trial.region for row in rows])


def _values(axes: Any, cells: Sequence[Cell]) -> None:
    """For a table with no figure."""
    lines = range(1, len(cells) + 1)
    ours, low, high = np.abs(np.array([[cell.ours, *cell.band] for cell in cells], float)).T
    printed = [abs(float(np.nan if x is None or isinstance(x, Claim) else x)) for x in (c.printed for c in cells)]
    axes.vlines(lines, np.maximum(low, ours / 100), high, color="0.75", linewidth=4, label="band")
    axes.plot(lines, ours, "o", fillstyle="none", label="ours")
    axes.plot(lines, printed, "x", label="printed")
    axes.set_yscale("log", nonpositive="mask")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(xlabel="line of the table", ylabel="magnitude")


DRAWINGS = {"orbit": _orbits, "efficiency": _efficiency, "stability": _stability} | dict.fromkeys(CURVES, _against_time)


def _draw(axes: Any, experiment: Experiment, cells: Sequence[Cell], panel: Data) -> None:
    if panel:
        chosen = [experiment.rows[int(k) - 1] for k in panel.get("rows", [])]
        DRAWINGS[panel["draw"]](axes, chosen or experiment.rows, panel)
    else:
        _values(axes, cells)
    lines, names = axes.get_legend_handles_labels()
    legend(axes, lines, names, below=True)
    title = f"{experiment.name}: {panel.get('title', experiment.title)}"
    axes.set_title(textwrap.fill(plain(title), TITLE_LETTERS), fontsize="medium")


def plot_experiments(results: Sequence[tuple[Experiment, Sequence[Cell]]], path: Path) -> None:
    """In a PDF each panel has a page. Else they make a grid."""
    panels = [(each, cells, panel) for each, cells in results for panel in each.data.get("panels", [{}])]
    together = 1 if is_for_print(path) else len(panels)
    across = min(together, 2 if together <= 8 else 4)
    down = -(-together // across)
    with pages(path, (PANEL[0] * across, PANEL[1] * down), len(panels) // together) as figures:
        for i, panel in enumerate(panels):
            _draw(figures[i // together].add_subplot(down, across, 1 + i % together), *panel)
