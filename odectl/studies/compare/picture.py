"""A comparison's picture: the error against the step, the evaluations and the time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from odectl.results.canvas import MARKERS, canvas, is_for_print, legend, plain
from odectl.results.tables import figure as figure_text
from odectl.studies.compare.judging import Record, shows_order, step_of

FEW_DERIVATIVES = 0.1  # of a method's evaluations, as for its start: the count is still one of f
UNDER = 0.2  # a reference slope starts at so much of the error of the curve beside it
SHORT_AXIS = 2.3  # decades, that may hold fewer than two labelled ticks
SLOPE_DECADES = 2.5  # of the error, that it covers at most


class Panel(NamedTuple):
    name: str
    abscissa: Callable[[Record], float | None]
    sign: int = 0  # of the slope that goes with an order, if one does


def _panels(records: Sequence[Record], curves: dict[str, list[Record]]) -> list[Panel]:
    with_jets = {
        label
        for label, curve in curves.items()
        if sum(each["derivatives"] for each in curve) > FEW_DERIVATIVES * sum(each["fcn"] for each in curve)
    }
    are_fixed = {bool(record["step"]) for record in records}
    step = "step $h$" if are_fixed == {True} else "mean step $h$"
    work = "evaluations of $f$ (FCN)" + "\nof the methods without $y''$ or jets" * bool(with_jets)
    panels = [
        Panel(step, step_of, 1),
        Panel(work, lambda record: None if record["label"] in with_jets else record["fcn"] - record["derivatives"], -1),
        Panel("time (s)", lambda record: record["seconds"]),
    ]
    return [panel for panel in panels if any(map(panel.abscissa, records))] or panels[-1:]


def _draw_slopes(axes: Any, panel: Panel, curves: dict[str, list[Record]]) -> None:
    """One for each order, under the lowest curve that should have it."""
    drawn = set[int]()
    for curve in sorted(curves.values(), key=lambda curve: min(float(each["error"]) for each in curve)):
        points = [(x, float(each["error"])) for each in curve if (x := panel.abscissa(each)) and shows_order(each)]
        if len(points) < 2 or not (order := curve[-1].get("nominal_order")) or order in drawn:
            continue
        drawn.add(order)
        (fine, error), (coarse, _) = min(points, key=lambda point: point[1]), max(points, key=lambda point: point[1])
        ratio = min((coarse / fine) ** panel.sign, 10 ** (SLOPE_DECADES / order))
        x, y = fine * np.array([1, ratio**panel.sign]), UNDER * error * np.array([1, ratio**order])
        axes.plot(x, y, color="0.45", linestyle="-", linewidth=0.6, gid="slope")
        place = {"xytext": (2 * panel.sign, -2), "textcoords": "offset points", "va": "top"}
        text = f"$h^{{{order}}}$" if panel.sign > 0 else f"$-{order}$"
        side = "left" if panel.sign > 0 else "right"
        axes.annotate(text, (np.sqrt(x.prod()), np.sqrt(y).prod()), ha=side, fontsize="small", color="0.3", **place)


def _mark_a_short_axis(axes: Any) -> None:
    """Matplotlib would label one power of ten alone, or crowd its long labels."""
    from matplotlib import ticker

    decades = np.ptp(np.log10(axes.get_xlim()))
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    if decades < SHORT_AXIS:
        few = (
            ticker.MaxNLocator(4) if decades < 2 / 3 else ticker.LogLocator(subs=(1, 2, 5) if decades < 1.4 else (1, 3))
        )
        axes.xaxis.set_major_locator(few)
        axes.xaxis.set_major_formatter(lambda x, _: figure_text(float(x), 4))


def plot_study(records: Sequence[Record], path: Path | None) -> None:
    usable = [record for record in records if 0 < float(record["error"] or 0) < np.inf]
    curves: dict[str, list[Record]] = {}
    for record in usable:
        curves.setdefault(record["label"], []).append(record)
    panels, is_column = _panels(usable, curves), is_for_print(path)
    size = (3.4, 2.2 * len(panels)) if is_column else (4.2 * len(panels) + 1.6, 4.4)
    shape = (len(panels), 1) if is_column else (1, len(panels))
    with canvas(path, size) as figure:
        if records and not is_column:  # a journal has captions
            figure.suptitle(plain(f"{records[0]['problem']}: work against precision"))
        grid = figure.subplots(*shape, sharey=True, squeeze=False).ravel()
        for axes, panel in zip(grid, panels, strict=True):
            lines = []
            for curve, marker in zip(curves.values(), cycle(MARKERS)):
                x = [panel.abscissa(record) or np.nan for record in curve]
                lines += axes.plot(x, [float(record["error"]) for record in curve], marker=marker, markersize=4)
            if panel.sign:
                _draw_slopes(axes, panel, curves)
            axes.set(xlabel=panel.name, **({"xscale": "log", "yscale": "log"} if usable else {}))
            axes.set_ylabel("error at the end" if is_column or axes is grid[0] else "")
            if usable:
                _mark_a_short_axis(axes)
        legend(axes, lines, list(curves))
