"""What a picture is asked to show; and what any picture can be given at the end: log axes, and data on top."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from odectl.errors import Place, ProblemError
from odectl.kernel import Array
from odectl.results.canvas import PALETTE, plain

if TYPE_CHECKING:
    from odectl.readers.observations import Observations

VERY_DIFFERENT = 30  # times smaller than its panel's largest, a curve would lie flat on the axis
MOST_PANELS = 5
INK, SMALLEST_DOT, LARGEST_DOT = 4000, 0.25, 16  # square points
MOST_IN_VECTORS = 10_000  # dots; more would swell a PDF
BELOW_THE_DATA = 0.1  # of the least value: where an error bar ends that a log axis cannot show


class View(NamedTuple):
    x: str | None = None
    y: Sequence[str] = ()
    z: str | None = None
    event: str | None = None
    at: Sequence[float] = ()
    logx: bool = False
    logy: bool = False
    data: Observations | None = None


class Panel(NamedTuple):
    axes: Any
    x: str
    colours: dict[str, Any]  # of its curves, by name; an image has none


def by_size(sizes: Array) -> list[list[int]]:
    """Which curves share a panel, in their order. Those of no size join the first."""
    order, ratio = [i for i in np.argsort(-sizes, kind="stable").tolist() if sizes[i] > 0], VERY_DIFFERENT
    while True:
        panels: list[list[int]] = []
        for i in order:
            if not panels or sizes[panels[-1][0]] > ratio * sizes[i]:
                panels.append([])
            panels[-1].append(i)
        if len(panels) <= MOST_PANELS:
            first, *rest = sorted(map(sorted, panels)) or [[]]
            return [sorted({*first, *np.flatnonzero(~(sizes > 0)).tolist()}), *rest]
        ratio *= VERY_DIFFERENT


def grid_of(figure: Any, count: int, across: int = 2) -> list[Any]:
    columns = min(count, across)
    panels = figure.subplots(-(-count // columns), columns, squeeze=False).ravel().tolist()
    for axes in panels[count:]:
        axes.remove()
    return panels[:count]


def dots(count: int) -> dict[str, Any]:
    """As keywords for a scatter: the more they are, the smaller."""
    area = min(max(INK / count**0.8, SMALLEST_DOT), LARGEST_DOT)
    return {"s": area, "linewidths": 0, "rasterized": count > MOST_IN_VECTORS}


def colour_scale(values: Array, is_logarithmic: bool) -> dict[str, Any]:
    """As keywords for an image."""
    known = values[np.isfinite(values) & ((values > 0) | (not is_logarithmic))]
    if is_logarithmic and not len(known):
        raise ProblemError("no value here is positive.", Place("--logy"))
    limits = {"vmin": known.min(), "vmax": known.max()} if len(known) else {}
    return {"cmap": "viridis", "norm": "log" if is_logarithmic else "linear", **limits}


def finish(panels: Sequence[Panel], view: View) -> list[str]:
    """Returns warnings."""
    found = list(_add_data(panels, view.data, view.logy)) if view.data else []
    for panel in panels:
        for axis, is_asked in enumerate((view.logx, view.logy and bool(panel.colours))):
            found += _make_logarithmic(panel.axes, axis) if is_asked else []
    return list(dict.fromkeys(found))


def _make_logarithmic(axes: Any, axis: int) -> Iterator[str]:
    letter, (low, high) = "xy"[axis], axes.dataLim.get_points()[:, axis]
    if not high > 0:
        raise ProblemError(f"no value of {getattr(axes, f'get_{letter}label')()} is positive.", Place(f"--log{letter}"))
    getattr(axes, f"set_{letter}scale")("log", nonpositive="mask" if not axes.patches else "clip")
    if low < 0:
        yield f"--log{letter} leaves out the values below zero."


def _add_data(panels: Sequence[Panel], data: Observations, is_logarithmic: bool) -> Iterator[str]:
    drawn = set[str]()
    for axes, x, colours in panels:
        for name in (name for name in colours if {x, name} <= data.columns.keys()):
            style = {"marker": "o", "linestyle": "none", "markersize": 4.5, "markerfacecolor": "white", "zorder": 3}
            colour = colours[name] if len(colours) > 1 else PALETTE[-1]
            values, up = data.columns[name], data.deviations(name)
            floor = BELOW_THE_DATA * values[values > 0].min(initial=np.inf) if is_logarithmic else -np.inf
            bars = None if up is None else [np.minimum(up, values - floor).clip(0), up]
            axes.errorbar(data.columns[x], values, bars, color=colour, **style)
            drawn |= {x, name}
    if not drawn:
        axes_named = next(
            (f"{x} and {' or '.join(list(colours)[:6])}" for _, x, colours in panels if x and colours), ""
        )
        advice = (
            f"it needs columns named {axes_named}" if axes_named else "data go on curves, and this picture has none"
        )
        raise ProblemError(f"nothing in {data.source} fits this picture: {advice}.", Place("--data"))
    if left := [name for name in (*data.observed, *data.others) if name not in drawn]:
        yield f"{data.source} has columns that the picture does not show: {', '.join(left[:12])}."


def label(axes: Any, x: str, y: str) -> None:
    axes.set(xlabel=plain(x), ylabel=plain(y))
