"""Pictures of a family, with its indices as axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from odectl.kernel import Array
from odectl.results.canvas import legend, plain
from odectl.results.families import Family
from odectl.results.plots import envelope
from odectl.results.run import Run
from odectl.results.view import Panel, View, colour_scale, label

INSTANTS, MOST_ELEMENTS = 600, 2000  # across an image, and up it
INDICES = "ijklmn"


def _image(axes: Any, x: Array, y: Array, values: Array, scale: dict[str, Any]) -> Any:
    """`values` has a row for each y."""
    axes.grid(False)
    axes.yaxis.get_major_locator().set_params(integer=True)
    if all(len(each) == 1 or np.allclose(np.diff(each), each[1] - each[0]) for each in (x, y)):
        margins = [(each[1] - each[0]) / 2 if len(each) > 1 else 0.5 for each in (x, y)]
        extent = (x[0] - margins[0], x[-1] + margins[0], y[0] - margins[1], y[-1] + margins[1])
        return axes.imshow(values, aspect="auto", origin="lower", extent=extent, **scale)
    return axes.pcolormesh(x, y, values, shading="nearest", rasterized=True, **scale)


def draw_history(axes: Any, run: Run, family: Family, view: View, names: Sequence[str] = ()) -> Panel:
    """One of a single index, as space against time. With `names`, those stand in place of the index."""
    order = np.argsort(family.indices[:, 0])[:: -(-len(family.positions) // MOST_ELEMENTS)]
    t, values = envelope(run, lambda block: block[:, family.positions[order]], len(order))
    by_time = np.argsort(t, kind="stable")
    times = np.linspace(t.min(), t.max(), INSTANTS)
    if view.logx and t.max() > 0:
        times = np.geomspace(t[t > 0].min(), t.max(), INSTANTS)
    image = np.array([np.interp(times, t[by_time], column[by_time]) for column in values.T])
    drawn = _image(axes, times, family.indices[order, 0], image, colour_scale(image, view.logy))
    axes.figure.colorbar(drawn, label=plain(family.name))
    label(axes, run.time, "" if names else INDICES[0])
    if names:
        ticks = np.linspace(0, len(names) - 1, 7).round().astype(int)
        axes.set_yticks(ticks, [plain(names[i]) for i in ticks])
    return Panel(axes, run.time, {})


def draw_profiles(axes: Any, family: Family, rows: Array, time: str) -> Panel:
    """One of a single index: a curve for each row."""
    (index,), values = family.axes, family.arranged(rows)
    lines = axes.plot(index, values.T, marker="." if len(index) < 40 else None)
    label(axes, INDICES[0], family.name)
    axes.xaxis.get_major_locator().set_params(integer=True)
    legend(axes, lines, [f"{time} = {t:.6g}" for t in rows[:, 0]])
    return Panel(axes, INDICES[0], {family.name: lines[0].get_color()})


def draw_slices(panels: Sequence[Any], family: Family, rows: Array, time: str, view: View) -> list[Panel]:
    """One of several indices: an image for each row, on one scale. Those after the second are held at their middle."""
    (first, second, *rest), values = family.axes, family.arranged(rows)
    images = values[(slice(None),) * 3 + tuple(len(axis) // 2 for axis in rest)]
    name = f"{family.name} at [{', '.join([*INDICES[:2], *(str(axis[len(axis) // 2]) for axis in rest)])}]"
    scale = colour_scale(images, view.logy)
    for axes, t, image in zip(panels, rows[:, 0], images, strict=True):
        drawn = _image(axes, first, second, image.T, scale)
        axes.set(title=plain(f"{time} = {t:.6g}"), box_aspect=min(max(len(second) / len(first), 0.2), 5))
        axes.xaxis.get_major_locator().set_params(integer=True)
        label(axes, *INDICES[:2])
    panels[0].figure.colorbar(drawn, ax=list(panels), label=plain(name if rest else family.name))
    return [Panel(axes, INDICES[0], {}) for axes in panels]
