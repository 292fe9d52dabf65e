"""Timing, correct digits, and the ratio of two solvers at equal achieved error."""

from __future__ import annotations

import math
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

import odectl
from odectl.results.tables import markdown

TURNS = 15  # short ones, since a shared machine changes its speed within milliseconds
RUNS_IN_A_TURN, TURN_SECONDS = 3, 0.05  # at most; the first run warms the processor's caches
PATIENCE = 1.0  # seconds for each solver, after which its best so far counts

Point = tuple[float, float]  # correct digits, seconds
Solver = Callable[[float], tuple[Sequence[float], float]]  # from a tolerance to the final state and the seconds


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    result = call()
    return result, time.perf_counter() - began


def best(call: Callable[[], tuple[Any, float]], repeats: int = 25, patience: float = PATIENCE) -> tuple[Any, float]:
    runs, began = [call()], time.perf_counter()
    while len(runs) < repeats and time.perf_counter() - began < patience:
        runs.append(call())
    return min(runs, key=lambda run: run[1])


def ratio(first: Callable[[], float], second: Callable[[], float], repeats: int = 40) -> float:
    """Of two best times, taken in turns."""
    a, b = np.min([(first(), second()) for _ in range(repeats)], axis=0)
    return float(a / b)


def clock(problem: Any, **settings: Any) -> Callable[[], float]:
    """Runs the integration and gives its seconds."""
    return lambda: odectl.solve(problem, **{"save": "final", "estimate": False} | settings).stats.seconds


def ours(problem: Any, floor: float = 1.0, **settings: Any) -> Solver:
    """`floor` is atol over rtol."""
    loaded = odectl.load(problem)

    def solver(tol: float) -> tuple[Sequence[float], float]:
        stats = odectl.solve(
            loaded, **{"method": "auto", "save": "final", "estimate": False} | settings, rtol=tol, atol=tol * floor
        ).stats
        return list(stats.final.values()), stats.seconds

    return solver


def whole_call(problem: Any, floor: float = 1.0) -> Solver:
    """Of a compiled problem by `auto`, as Python's clock sees it."""
    loaded = odectl.load(problem)

    @cache
    def compiled(tol: float) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return odectl.compile(loaded, method="auto", save="final", rtol=tol, atol=tol * floor)

    def solver(tol: float) -> tuple[Sequence[float], float]:
        rows, seconds = timed(compiled(tol))
        return rows[-1], seconds

    return solver


def truth(problem: Any) -> np.ndarray:
    """The final state to all the digits of a double: published values often have fewer."""
    final = odectl.solve(problem, method="taylor", digits=22, tol=1e-20, save="final", estimate=False).stats.final
    return np.array(list(final.values()), dtype=float)


def correct_digits(final: Sequence[float], reference: np.ndarray, floor: float = 1.0) -> float:
    return -math.log10(max(np.nanmax(abs(np.array(final) - reference) / (floor + abs(reference))), 1e-17))


def curves(
    solvers: dict[str, Solver], tolerances: Iterable[float], digits: Callable[[Any], float]
) -> dict[str, list[Point]]:
    """The solvers take turns, so that a slow spell of the machine falls on all."""
    found: dict[str, list[Point]] = {name: [] for name in solvers}
    for tol in tolerances:
        turns, deadline = [], time.perf_counter() + PATIENCE * len(solvers)
        while len(turns) < TURNS and time.perf_counter() < deadline:
            turns.append([best(partial(solver, tol), RUNS_IN_A_TURN, TURN_SECONDS) for solver in solvers.values()])
        for name, runs in zip(solvers, zip(*turns, strict=True), strict=True):
            final, seconds = min(runs, key=lambda run: run[1])
            found[name].append((digits(final), seconds))
    return found


def speedup(mine: Sequence[Point], theirs: Sequence[Point]) -> float:
    """Fits log time against digits, and reads both lines in the middle of the digits that both reach."""
    middle = (max(min(mine)[0], min(theirs)[0]) + min(max(mine)[0], max(theirs)[0])) / 2

    def log_time(points: Sequence[Point]) -> float:
        digits, seconds = np.array(points).T
        return np.polyval(np.polyfit(digits, np.log(seconds), 1), middle)

    return math.exp(log_time(theirs) - log_time(mine))


def geometric_mean(values: Iterable[float]) -> float:
    return math.exp(np.mean(np.log(list(values))))


def report(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    cells = [[f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    print(f"\n### {title}\n\n{markdown(header, cells)}", flush=True)


def process(command: Sequence[str], **options: Any) -> tuple[float, float]:
    """A command's seconds and peak MB. A small launcher measures it, since a child inherits its parent's peak."""
    launcher = (
        "import os, subprocess, sys, time; began = time.perf_counter();"
        "child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL); _, status, usage = os.wait4(child.pid, 0);"
        "print(time.perf_counter() - began, usage.ru_maxrss / 1024); sys.exit(bool(status))"
    )
    done = subprocess.run([sys.executable, "-c", launcher, *command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    seconds, megabytes = map(float, done.stdout.split())
    return seconds, megabytes
