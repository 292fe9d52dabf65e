"""A method that is data, against one that is written by hand."""

from collections.abc import Callable
from typing import Any

import odectl
from benchmarks.measure import ratio, report

PROBLEMS = ("harmonic", "kepler", "arenstorf", "lorenz_short", "pleiades", "brusselator_1d")


def _per_evaluation(problem: Any, method: str) -> Callable[[], float]:
    def seconds() -> float:
        stats = odectl.solve(problem, method=method, tol=1e-12, save="final", estimate=False).stats
        return stats.seconds / stats.fcn

    return seconds


def main() -> None:
    rows = []
    for name in PROBLEMS:
        problem = odectl.load(name)
        rows.append((name, ratio(_per_evaluation(problem, "dopri5"), _per_evaluation(problem, "dop853"))))
    report("dopri5 as data", ("problem", "its time for an evaluation, over dop853's"), rows)
