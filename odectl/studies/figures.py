"""Redraws the papers' figures from the trials of an experiment."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from odectl.results.canvas import MARKERS, canvas, legend, plain
from odectl.studies.pictures import draw_region
from odectl.studies.reproduce import Experiment

Cells = Sequence[dict[str, Any]]


def _orbits(axes: Any, experiment: Experiment, _: Cells) -> None:
    """Each orbit up to where it leaves the picture."""
    lines = []
    for trial in experiment.trials.values():
        run = trial.run
        x, y = (run["x"], run["z" if "z" in run.states else "y"])
        gone = np.flatnonzero(~(np.hypot(x, y) < (np.inf if "z" in run.states else 3)))
        lines += axes.plot(*(values[: gone[0] if len(gone) else None] for values in (x, y)), linewidth=0.7)
    axes.set(xlabel="x", ylabel="z" if "z" in run.states else "y", aspect="equal")
    legend(axes, lines, list(experiment.trials))


def _errors(axes: Any, experiment: Experiment, _: Cells) -> None:
    is_drift, lines = experiment.data["picture"] == "drift", []
    for trial in experiment.trials.values():
        errors = trial.relative_errors() if is_drift else trial.errors().max(axis=1)
        lines += axes.semilogy(trial.run.t, np.where(errors > 0, errors, np.nan), linewidth=0.7)
    axes.set(xlabel="t", ylabel="relative error of the energy" if is_drift else "error")
    legend(axes, lines, list(experiment.trials))


def _efficiency(axes: Any, experiment: Experiment, _: Cells) -> None:
    stats = [trial.run.stats for trial in experiment.trials.values()]
    lines = [
        axes.loglog(each.ns, each.max_error, marker, linestyle="none")[0]
        for each, marker in zip(stats, MARKERS, strict=False)
    ]
    axes.set(xlabel="blocks", ylabel="largest error")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    legend(axes, lines, list(experiment.trials))


def _values(axes: Any, _: Experiment, cells: Cells) -> None:
    """For a table with no figure: our values in their bands."""
    for i, cell in enumerate(cells):
        axes.plot([max(cell["band"][0], cell["ours"] / 10), cell["band"][1]], [i, i], color="0.75", linewidth=5)
    axes.semilogx([cell["ours"] for cell in cells], range(len(cells)), "o")
    axes.set_yticks(range(len(cells)), [plain(cell["quantity"]) for cell in cells], fontsize="x-small")
    axes.set(xlabel="ours, in its band", ylim=(len(cells) - 0.5, -0.5))


def _stability(axes: Any, experiment: Experiment, _: Cells) -> None:
    draw_region(axes, [trial.region for trial in experiment.trials.values()])


PICTURES = {"orbit": _orbits, "drift": _errors, "error": _errors, "efficiency": _efficiency, "stability": _stability}


def plot_experiments(results: Sequence[tuple[Experiment, Cells]], path: Path) -> None:
    columns = 1 if len(results) == 1 else 2 if len(results) <= 8 else 3
    rows = -(-len(results) // columns)
    with canvas(path, (8.5 * columns, 4.6 * rows)) as figure:
        for i, (experiment, cells) in enumerate(results, 1):
            axes = figure.add_subplot(rows, columns, i)
            PICTURES.get(experiment.data.get("picture", ""), _values)(axes, experiment, cells)
            axes.set_title(experiment.name + "\n" + plain(experiment.title), fontsize="medium")
