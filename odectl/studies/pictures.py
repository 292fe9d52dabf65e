"""Pictures that need more than a result holds: smooth curves, stability regions."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from odectl.errors import ProblemError
from odectl.kernel import Array
from odectl.model.settings import Grid, Rows
from odectl.results import plots
from odectl.results.canvas import DASHES, PALETTE, canvas, plain
from odectl.results.run import Run
from odectl.results.spool import whole
from odectl.solver.resume import job_of
from odectl.solver.solve import solve_job

if TYPE_CHECKING:
    from odectl.studies.stability import Region

CHEAP = 1.0  # seconds: a run this short is made again for its dense output
DENSE_NUMBERS = 2_000_000
ON_THE_BOUNDARY = 1 + 1e-9  # a spectral radius
LONGEST_DRAWN = 1e4  # real interval, of a stabilised method
MARGIN, FLATTEST = 1.15, 5  # around a region; its length over its height, up to which it keeps its shape
FARTHEST_DRAWN, HALF_PLANE = 100, 4.0  # |hλ|: at most, and for a region that has no size of its own


def _again(run: Run, grid: Grid) -> Run | None:
    """The same run with other output, which never changes the steps; None if it does not end alike."""
    if run.stats.seconds > CHEAP or run.status == "interrupted":
        return None
    try:
        job = job_of(run, "the result")
    except ProblemError:
        return None
    grid.times = list(map(job.settings.arithmetic.number, grid.times))
    other = solve_job(job.with_settings(grid=grid, max_steps=min(job.settings.max_steps, 2 * run.stats.ns + 100)))
    old, new = (np.array(list(each.stats.final.values()), float) for each in (run, other))
    return other if np.allclose(old, new, rtol=1e-3, atol=1e-6) else None


def _with_steps(run: Run) -> Run | None:
    if run.settings.get("save", "steps") == "steps" and not {"every", "points", "at"} & set(run.settings):
        return run
    return _again(run, Grid(Rows.STEPS)) if run.stats.ns * run.rows.width < DENSE_NUMBERS else None


def smooth(run: Run, steps: Run | None) -> Run:
    """With rows inside the steps, from the method's own dense output."""
    most = min(plots.MOST_DRAWN, DENSE_NUMBERS // run.rows.width) // (40 if run.stats.digits else 1)
    if steps is None or not 1 < steps.rows.count < most / 2 or run.rows.count > most:
        return run if steps is None or steps.rows.count < run.rows.count else steps
    t = whole(steps.rows)[:, 0].astype(float)
    parts = min(most // len(t), max(24, 2000 // len(t)))
    inside = np.append(np.arange(parts) / parts, 1 - 1e-6)  # the last one keeps a jump upright
    times = np.unique(np.append((t[:-1, None] + np.diff(t)[:, None] * inside).ravel(), t[-1]))
    return _again(run, Grid(Rows.LISTED, len(times), times=times[:: 1 if t[-1] > t[0] else -1].tolist())) or run


def positions(run: Run, names: Sequence[str]) -> list[int]:
    try:
        return [run.position(name) for name in names]
    except KeyError as error:
        raise ProblemError(error.args[0]) from None


def plot_run(run: Run, path: Path | None, x: str | None = None, y: Sequence[str] = (), z: str | None = None) -> None:
    """By default: the states, the invariants' errors and the step size, against time."""
    if (z or x not in (None, run.time)) and not (x and len(y) == 1):
        raise ProblemError("a phase plane needs one --x and one --y; add --z for three dimensions.")
    chosen = positions(run, [name for name in (x, *y, z) if name is not None])
    steps = _with_steps(run)
    dense, title = smooth(run, steps), plain(f"{run.stats.problem} by {run.stats.method}")
    if z or x not in (None, run.time):
        with canvas(path, (6.4, 5.6)) as figure:
            plots.draw_phase(figure.add_subplot(projection="3d" if z else None, title=title), dense, chosen)
        return
    more: list[tuple[Any, Run]] = [(plots.draw_invariants, dense)] if run.stats.invariants and not y else []
    more += [(plots.draw_steps, steps)] if steps and run.stats.ns and not y else []
    with canvas(path, (8, 4 + 1.7 * len(more))) as figure:
        first, *rest = figure.subplots(1 + len(more), squeeze=False, height_ratios=[2.2, *[1] * len(more)]).ravel()
        plots.draw_against_time(first, dense, (chosen[1:] if x else chosen) or list(range(1, 1 + len(run.states))))
        first.set_title(title)
        for axes, (draw, source) in zip(rest, more, strict=True):
            draw(axes, source)
            axes.set(xscale=first.get_xscale(), xlim=first.get_xlim())


def _extent(region: Region) -> float:
    """How far from the origin its boundary goes. The imaginary axis is left out, since it may be the boundary."""
    lengths = np.geomspace(1e-2, FARTHEST_DRAWN, 120)
    is_stable = region.radius(np.outer(np.exp(1j * np.pi * np.linspace(0, 1, 12)), lengths)) <= ON_THE_BOUNDARY
    return lengths[1:][np.diff(is_stable).any(axis=0)].max(initial=0)


def _window(regions: Sequence[Region]) -> tuple[Array, Array]:
    """Points along the real axis, and up the imaginary one."""
    size = MARGIN * max(max(_extent(x), min(x.real or 0, LONGEST_DRAWN)) for x in regions) or HALF_PLANE
    if any(region.real is None for region in regions):
        return np.linspace(-size, size, 400), np.linspace(0, size, 200)
    x, y = np.linspace(-size, size / 2, 200), np.geomspace(size / 1000, size, 60)
    is_stable = np.any([region.radius(x + 1j * y[:, None]) <= ON_THE_BOUNDARY for region in regions], axis=0)
    height = MARGIN * y[is_stable.any(axis=1)].max(initial=0) or size
    return np.linspace(-size, min(size, height) / 2, 600), np.linspace(0, MARGIN * height, 150)


def draw_region(axes: Any, regions: Sequence[Region]) -> list[Any]:
    """Returns a sample of each one's line, for a legend."""
    x, y = _window(regions)
    handles = []
    for region, colour, dashes in zip(regions, cycle(PALETTE), cycle(DASHES)):
        upper = region.radius(x + 1j * y[:, None])
        radius, both = np.vstack([upper[:0:-1], upper]), np.concatenate([-y[:0:-1], y])
        axes.contourf(x, both, radius, levels=[-1, ON_THE_BOUNDARY], colors=[colour], alpha=0.25 / len(regions) ** 0.5)
        axes.contour(x, both, radius, levels=[ON_THE_BOUNDARY], colors=[colour], linewidths=1.2, linestyles=[dashes])
        handles += axes.plot([], [], color=colour, linestyle=dashes, label=region.label)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.axvline(0, color="black", linewidth=0.6)
    title = f"{regions[0].label}: stable where shaded" if len(regions) == 1 else "Stable where shaded"
    axes.set(xlabel=r"Re $h\lambda$", ylabel=r"Im $h\lambda$", title=plain(title))
    axes.set_aspect("equal" if np.ptp(x) < FLATTEST * y[-1] else "auto")
    return handles
