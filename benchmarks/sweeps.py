"""Sweeps: vector lanes against heyoka's batch mode and our own loop; cores; memory; the cost of a cluster's batch."""

import math
import pickle
import tempfile
from collections.abc import Sequence

import numpy as np

import odectl
from benchmarks.measure import Solver, curves, process, report, speedup, timed
from benchmarks.peers import heyoka_system
from odectl.solver.preparation import prepare

E = np.linspace(0, 0.9, 4096)
START = np.array([1 - E, 0 * E, 0 * E, np.sqrt((1 + E) / (1 - E))])


def _ours(lanes: bool) -> Solver:
    def solver(tol: float) -> tuple[Sequence[float], float]:
        found = odectl.sweep("kepler", "e=0:0.9:4096", method="taylor", tol=tol, jobs=1, lanes=lanes)
        return found.final.T, found.stats.seconds

    return solver


def _heyoka(width: int) -> Solver:
    import heyoka

    system, integrators = heyoka_system(prepare("kepler")), {}

    def solver(tol: float) -> tuple[Sequence[float], float]:
        if tol not in integrators:
            integrators[tol] = heyoka.taylor_adaptive_batch(system, START[:, :width].copy(), tol=tol)
        batch, final, seconds = integrators[tol], np.empty_like(START), 0.0
        for first in range(0, len(E), width):
            batch.set_time(0.0)
            batch.state[:] = START[:, first : first + width]
            seconds += timed(lambda: batch.propagate_until(10 * math.pi))[1]
            final[:, first : first + width] = batch.state
        return final, seconds

    return solver


def _digits(final: np.ndarray) -> float:
    """Of the median member: after five periods each is back at its start."""
    return -math.log10(np.median((abs(final - START) / (1 + abs(START))).max(axis=0)))


def lanes() -> None:
    peers = {f"heyoka, {width} lanes": _heyoka(width) for width in (4, 8, 16)}
    found = curves({"lanes": _ours(True), "member by member": _ours(False)} | peers, (1e-11, 1e-12, 1e-13), _digits)
    rows = [(name, speedup(found["lanes"], points)) for name, points in found.items() if name != "lanes"]
    report("4096 Kepler orbits on one core, integration alone", ("against", "times its speed"), rows)


def scaling() -> None:
    def elapsed(jobs: int) -> float:
        return odectl.sweep("kepler", "e=0:0.9:40000", method="taylor", until="100*pi", jobs=jobs).stats.elapsed

    one, two = np.min([(elapsed(1), elapsed(2)) for _ in range(4)], axis=0)
    rows: list[tuple[str, float]] = [("seconds on one core", one), ("two cores over one", one / two)]
    with tempfile.TemporaryDirectory() as folder:
        command = [
            "odectl",
            "sweep",
            "kepler",
            "-m",
            "taylor",
            "--until",
            "1",
            "-q",
            "-o",
            f"{folder}/out.h5",
            "--vary",
        ]
        _, small, large = (process([*command, f"e=0:0.9:{count}"]) for count in (10, 10**5, 10**6))
    rows += [
        ("a million short members: seconds", large[0]),
        ("... MB", large[1]),
        ("... time over 100 000 members", large[0] / small[0]),
    ]
    report("Sweeps: cores and memory", ("quantity", "value"), rows)


def batch_cost() -> None:
    """With members that cost next to nothing, what is left is the cost of handing out a batch."""
    from distributed import LocalCluster

    from odectl.studies.members import Members
    from odectl.studies.sweep import Plan
    from odectl.studies.worker import solve_batch

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    plan = Plan("kepler", Members("e=0:0.9:1000"), None, {"method": "taylor", "until": 1e-3}, True, True)
    with LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster, cluster.get_client() as client:
        executor = client.get_executor(pure=False)

        def run() -> list:
            task, values = pickle.dumps(plan.task), plan.variation.values(0, 1000)
            return [each.result() for each in [executor.submit(solve_batch, task, values) for _ in range(200)]]

        run()
        report(
            "A batch of 1000 members through Dask",
            ("quantity", "value"),
            [("milliseconds, all costs", timed(run)[1] / 200 * 1e3)],
        )


def main() -> None:
    lanes()
    scaling()
    batch_cost()
