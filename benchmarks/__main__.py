"""python -m benchmarks [NAME...] [--models FOLDER] [--scale FOLDER]

Prints the tables of docs/performance.md, and redraws its picture.
"""

import argparse
from importlib import import_module
from pathlib import Path

from odectl.results.canvas import MARKERS, canvas

PARTS = (
    "smooth",
    "stiff",
    "implicit",
    "delays",
    "published",
    "calls",
    "scale",
    "choice",
    "commands",
    "papers",
    "digits",
    "tabulated",
    "sweeps",
    "population",
    "questions",
    "trust",
)


def draw(curves: dict) -> None:
    with canvas(Path(__file__).parent.parent / "docs" / "peers.png", (11, 7)) as figure:
        panels = figure.subplots(3, 4).ravel()
        panels[-1].set_visible(False)
        for axes, (problem, solvers) in zip(panels, curves.items(), strict=False):
            for (name, points), marker in zip(solvers.items(), MARKERS, strict=False):
                axes.semilogy(*zip(*points, strict=True), marker=marker, markersize=4, label=name)
            axes.set(title=problem, xlabel="correct digits", ylabel="seconds")
            axes.legend(frameon=False, fontsize="small")


def main() -> None:
    parser = argparse.ArgumentParser("./run benchmarks")
    parser.add_argument("parts", nargs="*", metavar="NAME", help=f"Of {', '.join(PARTS)}. Default: all.")
    parser.add_argument("--models", type=Path, help="Has NAME.xml, NAME.yaml and NAME.json of each published model.")
    parser.add_argument("--scale", type=Path, help="Has gray_scott.yaml, network_1000.yaml and events_1000.yaml.")
    given = parser.parse_args()
    if not set(given.parts) <= set(PARTS):
        parser.error(f"choose from: {', '.join(PARTS)}.")
    folders = {"published": [given.models], "scale": [given.scale], "choice": [given.scale, given.models]}
    folders["questions"] = [given.models]
    found = {name: import_module(f"benchmarks.{name}").main(*folders.get(name, ())) for name in given.parts or PARTS}
    if {"smooth", "stiff"} <= set(found):
        draw(found["smooth"] | found["stiff"])


if __name__ == "__main__":
    main()
