"""A point for each firing of an event: a Poincaré section, or over a sweep a bifurcation diagram."""

from __future__ import annotations

from typing import Any

import numpy as np

from odectl.errors import MOST_SUGGESTED, Place, ProblemError, unknown
from odectl.kernel import Array, fair_share
from odectl.results.canvas import PALETTE, plain
from odectl.results.sheets import Sheet
from odectl.results.view import Panel, View, dots, grid_of, label

MOST_POINTS = 1_000_000
MOST_STATES = 50  # among which the default ones are sought
FIXED = 1e-7  # of the largest value: a state that varies less is the one that the section fixes


def _columns(sheet: Sheet, names: list[str], count: int) -> dict[str, Array]:
    """Of so many rows, or a fair share of them."""
    positions, first, found = [sheet.header.index(name) for name in names], 0, []
    for chunk in sheet.chunks():
        columns = [matrix[:, i] for matrix in chunk for i in range(matrix.shape[1])]
        is_kept = fair_share(first + np.arange(len(chunk[0])), MOST_POINTS / count)
        first += len(is_kept)
        found.append([_as_numbers(columns[i][is_kept]) for i in positions])
    return dict(zip(names, map(np.concatenate, zip(*found, strict=True)), strict=True))


def _as_numbers(column: Array) -> Array:
    """An event of a family counts as its first index."""
    if column.dtype != object:
        return column.astype(float)
    return np.array([name.partition("[")[2].replace("]", ",").partition(",")[0] or "nan" for name in column], float)


def _default_axes(columns: dict[str, Array], states: list[str], against: str | None, time: str) -> tuple[str, str]:
    largest = max(abs(columns[name]).max() for name in states)
    free = [name for name in states if np.ptp(columns[name]) > FIXED * largest] or states
    if len(free) > 2:  # the speed through the section follows from the others, by the energy
        free = [name for name in free if not (name.endswith("'") and name[:-1] in states and name[:-1] not in free)]
    if against:
        return against, next((name for name in free if name != against), free[0])
    if "event" in columns and "event" not in states:
        return time, "event"
    return (free[0], free[1]) if len(free) > 1 else (time, free[0])


def draw_firings(
    figure: Any, sheet: Sheet, count: int, states: list[str], time: str, against: str | None, view: View
) -> list[Panel]:
    """By default against that varied name; else two states that the section leaves free, or one against time."""
    if not count:
        raise ProblemError(f"the event {view.event} has not fired, so there is nothing to draw.", Place("--event"))
    asked = [name for name in (view.x, *view.y, view.z) if name]
    for name in asked:
        if name not in sheet.header:
            raise unknown("state or varied name of a firing", name, sheet.header[:MOST_SUGGESTED])
    shown = [name for name in (time, against, "member", "event", *states[:MOST_STATES], *asked) if name in sheet.header]
    columns = _columns(sheet, list(dict.fromkeys(shown)), count)
    x, y = _default_axes(columns, states[:MOST_STATES], view.x or against, time)
    if view.y and not (view.x or against):
        x = x if "member" in columns and x not in view.y else time
    colour = view.z or ("member" if "member" in columns and x in states else None)
    panels = []
    for axes, name in zip(grid_of(figure, len(view.y or [y])), view.y or [y], strict=True):
        style = {"c": columns[colour], "cmap": "turbo"} if colour else {"color": PALETTE[0]}
        drawn = axes.scatter(columns[x], columns[name], **dots(count), **style)
        if colour:
            figure.colorbar(drawn, label=plain(colour))
        label(axes, x, f"index of {view.event}" if name == "event" and name not in states else name)
        panels.append(Panel(axes, x, {name: PALETTE[0]}))
    return panels
