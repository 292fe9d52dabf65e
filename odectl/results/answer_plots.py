"""Pictures of a fit, of steady states and their branches, and of Lyapunov exponents."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from odectl.errors import Place, unknown
from odectl.kernel import Array
from odectl.results.answer import Answer
from odectl.results.answers import Fit, Steady
from odectl.results.canvas import MARKERS, PALETTE, canvas, legend, plain
from odectl.results.tables import figure as number
from odectl.results.view import Panel, View, finish, grid_of, label

MOST_PANELS, MOST_IN_A_LEGEND, MOST_BARS = 6, 12, 24
MARKS = {"fold": "s", "hopf": "o"}


def plot_answer(answer: Answer, path: Path | None, view: View) -> list[str]:
    """Returns warnings."""
    if isinstance(answer, Fit):
        return _fit(answer, path, view)
    if isinstance(answer, Steady):
        return (_branches if len(answer.arrays["variable"]) else _steady_states)(answer, path, view)
    return _spectrum(answer, path, view)


def _chosen(names: list[str], view: View) -> list[int]:
    if missing := [name for name in view.y if name not in names]:
        raise unknown("name", missing[0], names, Place("--y"))
    return [names.index(name) for name in view.y] or list(range(len(names)))


def _left_out(chosen: list[int]) -> list[str]:
    return [f"The picture shows {MOST_PANELS} of {len(chosen)}. `odectl plot --y` picks others."] * (
        len(chosen) > MOST_PANELS
    )


def _fit(fit: Fit, path: Path | None, view: View) -> list[str]:
    """A panel for each observed column, with its residuals below."""
    names = fit.arrays["column"].tolist()
    shown = (chosen := _chosen(names, view))[:MOST_PANELS]
    across = 2 if len(shown) == 4 else min(len(shown), 3)
    down, panels, residuals = -(-len(shown) // across), [], []
    with canvas(path, (3.6 + 3.2 * across, 1.2 + 3.4 * down)) as figure:
        figure.suptitle(plain(f"{fit.problem}: rss {number(fit.rss, 6)}"))
        grid = figure.add_gridspec(2 * down, across, height_ratios=[3, 1] * down)
        for place, column in enumerate(shown):
            row, at = divmod(place, across)
            above = figure.add_subplot(grid[2 * row, at])
            below = figure.add_subplot(grid[2 * row + 1, at], sharex=above)
            handles = list(_experiments(above, below, fit.arrays, column))
            above.tick_params(labelbottom=False)
            label(above, "", names[column])
            label(below, fit.time, "residual" if np.isnan(fit.arrays["sd"]).all() else "residual / sd")
            if place == across - 1 and 1 < len(handles) <= MOST_IN_A_LEGEND:
                legend(above, handles, list(_conditions(fit.arrays)))
            panels.append(Panel(above, fit.time, {names[column]: PALETTE[0]}))
            residuals.append(Panel(below, fit.time, {}))
        return finish([*panels, *residuals], view._replace(logy=view.logy or fit.log)) + _left_out(chosen)


def _experiments(above: Any, below: Any, x: dict[str, Array], column: int) -> Iterator[Any]:
    below.axhline(0, color="0.5", linewidth=0.8)
    for e, (t, curves) in enumerate(zip(x["curve_t"], x["curves"], strict=True)):
        own, colour = (x["of_experiment"] == e) & (x["of_column"] == column), PALETTE[e % len(PALETTE)]
        dots = {"marker": MARKERS[e % len(MARKERS)], "markersize": 4.5, "markerfacecolor": "white", "color": colour}
        above.plot(t, curves[:, column], color=colour, linestyle="-")
        above.errorbar(x["t"][own], x["observed"][own], np.nan_to_num(x["sd"][own]), linestyle="none", **dots)
        yield from below.plot(x["t"][own], x["residual"][own], linestyle="none", **dots)


def _conditions(x: dict[str, Array]) -> Iterator[str]:
    for row in x["conditions"].tolist():
        yield ", ".join(f"{name} = {number(value, 6)}" for name, value in zip(x["condition"], row, strict=True))


def _values(steady: Steady) -> tuple[list[str], Array]:
    x = steady.arrays
    return [*x["state"], *x["column"]], np.hstack([x["final"], x["columns"]])


def _with_families(names: list[str], values: Array, view: View) -> tuple[list[str], Array]:
    """Those that are asked for. A family that is asked for, or is large, is shown by its largest and its least."""
    members = dict[str, list[int]]()
    for k, name in enumerate(names):
        members.setdefault(re.sub(r"\[.*]", "", name), []).append(k)
    usual = [
        x for family, own in members.items() for x in ([family] if len(own) > MOST_PANELS else [names[k] for k in own])
    ]
    curves = dict[str, Array]()
    for name in view.y or usual:
        if name in members and name not in names:
            own = values[:, members[name]]
            curves |= {f"largest {name}": own.max(axis=1), f"least {name}": own.min(axis=1)}
        else:
            curves[name] = values[:, _chosen(names, view._replace(y=[name]))[0]]
    return list(curves), np.column_stack(list(curves.values()))


def _branches(steady: Steady, path: Path | None, view: View) -> list[str]:
    """Solid where stable, and dashed where not."""
    x, (names, values) = steady.arrays, _with_families(*_values(steady), view)
    shown, varied = (chosen := list(range(len(names))))[:MOST_PANELS], x["varied"][:, 0]
    is_stable = (x["stable"][1:] + x["stable"][:-1]) > 0  # of a piece, whose one end may be a fold
    kinds = np.where(np.diff(x["branch"]) == 0, np.where(is_stable, "stable", "unstable"), "")
    pieces = np.split(np.arange(len(kinds)), 1 + np.flatnonzero(kinds[1:] != kinds[:-1]))
    with canvas(path, (8, 2.2 + 2.2 * -(-len(shown) // 2))) as figure:
        figure.suptitle(plain(f"{steady.problem}: steady states"))
        panels = [Panel(axes, x["variable"][0], {"": PALETTE[0]}) for axes in grid_of(figure, len(shown))]
        for (axes, name, _), k in zip(panels, shown, strict=True):
            drawn = {}
            for piece in (piece for piece in pieces if len(piece) and kinds[piece[0]]):
                ends, kind = slice(piece[0], piece[-1] + 2), str(kinds[piece[0]])
                style = "-" if kind == "stable" else "--"
                (drawn[kind],) = axes.plot(varied[ends], values[ends, k], linestyle=style, color=PALETTE[0])
            for kind, mark in MARKS.items():
                if (own := x["kind"] == kind).any():
                    (drawn[kind],) = axes.plot(varied[own], values[own, k], mark, linestyle="none", color=PALETTE[1])
            label(axes, name, names[k])
            if k == shown[:2][-1]:
                legend(axes, list(drawn.values()), list(drawn))
        return finish(panels, view) + _left_out(chosen)


def _steady_states(steady: Steady, path: Path | None, view: View) -> list[str]:
    """The states, and the eigenvalues in the plane."""
    x, (names, values), lines = steady.arrays, _values(steady), []
    chosen = [k for k, name in enumerate(names) if re.sub(r"\[.*]", "", name) in view.y] or _chosen(names, view)
    with canvas(path, (9, 4.2)) as figure:
        figure.suptitle(plain(f"{steady.problem}: steady state"))
        states, plane = figure.subplots(1, 2)
        for k, row in enumerate(values[:, chosen]):
            dots = {"marker": MARKERS[k], "linestyle": "none", "color": PALETTE[k]}
            states.plot(row, **(dots if len(row) <= MOST_BARS else {}))
            lines += plane.plot(x["eigenvalue_real"][k], x["eigenvalue_imaginary"][k], **dots)
        if len(chosen) <= MOST_BARS:
            states.set_xticks(range(len(chosen)), [plain(names[k]) for k in chosen], rotation=90 * (len(chosen) > 6))
        plane.axvline(0, color="0.5", linewidth=0.8)
        label(states, "state", "value")
        label(plane, "eigenvalue, real part", "imaginary part")
        legend(plane, lines, ["stable" if is_stable else "not stable" for is_stable in x["stable"]])
        return finish([Panel(states, "state", {"value": PALETTE[0]})], view)


def _spectrum(spectrum: Answer, path: Path | None, view: View) -> list[str]:
    """How the mean of each settles."""
    x = spectrum.arrays
    chosen = _chosen([str(k + 1) for k in range(len(x["exponents"]))], view)
    shown, panels = chosen[:MOST_PANELS], []
    with canvas(path, (8, 1.6 + 1.5 * len(shown))) as figure:
        figure.suptitle(plain(f"{spectrum.problem}: Lyapunov exponents, as means up to each time"))
        for axes, k in zip(grid_of(figure, len(shown), 1), shown, strict=True):
            axes.plot(x["t"], x["running"][:, k])
            if np.isfinite(mean := x["exponents"][k]):
                axes.axhspan(mean - x["uncertainty"][k], mean + x["uncertainty"][k], color=PALETTE[1], alpha=0.25)
            label(axes, spectrum.time * (k == shown[-1]), f"exponent {k + 1}")
            panels.append(Panel(axes, spectrum.time, {"": PALETTE[0]}))
        return finish(panels, view) + _left_out(chosen)
