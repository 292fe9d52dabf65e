"""How well `auto` chooses, for large problems and published models, each at its own tolerance."""

from contextlib import suppress
from pathlib import Path

import odectl
from benchmarks.measure import clock, ratio, report
from odectl.solver.auto import PREFERRED

BUNDLED = ("brusselator_1d", "van_der_pol", "hires", "heated_room")
MOST_STEPS = 10_000  # for a method that does not suit


def _row(source: Path | str) -> tuple[str, str, float]:
    problem, times = odectl.load(source), {}
    for method in PREFERRED:
        with suppress(odectl.SolveError):
            run = clock(problem, method=method, max_steps=MOST_STEPS)
            times[method] = min(run(), run()) if (first := run()) < 1 else first
    best = min(times, key=times.__getitem__)
    repeats = 3 if times[best] > 0.01 else 40
    return problem.name, best, ratio(clock(problem, method="auto"), clock(problem, method=best), repeats)


def main(*folders: Path | None) -> None:
    paths = [path for folder in folders if folder for path in sorted(folder.glob("*.yaml"))]
    report("The choice of auto", ("problem", "best method", "auto's time over its"), map(_row, paths or BUNDLED))
