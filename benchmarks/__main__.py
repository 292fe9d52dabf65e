"""python -m benchmarks [NAME...]: prints the tables of docs/performance.md, and redraws its picture."""

import sys
from importlib import import_module
from pathlib import Path

from odectl.results.canvas import MARKERS, canvas

PARTS = ("smooth", "stiff", "commands", "papers", "sweeps", "trust")


def draw(curves: dict) -> None:
    with canvas(Path(__file__).parent.parent / "docs" / "peers.png", (11, 7)) as figure:
        panels = figure.subplots(3, 4).ravel()
        panels[-1].set_visible(False)
        for axes, (problem, solvers) in zip(panels, curves.items(), strict=False):
            for (name, points), marker in zip(solvers.items(), MARKERS, strict=False):
                axes.semilogy(*zip(*points, strict=True), marker=marker, markersize=4, label=name)
            axes.set(title=problem, xlabel="correct digits", ylabel="seconds")
            axes.legend(frameon=False, fontsize="small")


def main(names: list[str]) -> None:
    if not set(names) <= set(PARTS):
        sys.exit(f"Choose from: {', '.join(PARTS)}.")
    found = {name: import_module(f"benchmarks.{name}").main() for name in names}
    if {"smooth", "stiff"} <= set(found):
        draw(found["smooth"] | found["stiff"])


if __name__ == "__main__":
    main(sys.argv[1:] or list(PARTS))
