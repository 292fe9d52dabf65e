"""The whole command: start-up, compiling, large systems, and the cost of output."""

import gc
import os
import sys
import tempfile
from pathlib import Path

import numpy as np

import odectl
from benchmarks.measure import clock, curves, ours, process, ratio, report, speedup, timed
from odectl.readers import document
from odectl.readers.files import bundled

KEPLER = ["odectl", "solve", "kepler", "--method", "nordsieck6"]


def start_up(folder: str) -> None:
    script = [sys.executable, str(Path(__file__).with_name("scipy_script.py"))]
    options = {"cwd": folder, "env": os.environ | {"ODECTL_CACHE": f"{folder}/cache"}}
    first = process(KEPLER, **options)[0]
    turns = [(process(KEPLER, **options)[0], process(script, **options)[0]) for _ in range(15)]
    warm, theirs = np.min(turns, axis=0)
    process([*KEPLER[:-1], "auto"], **options)
    new = max(
        process(["odectl", "solve", name, "-m", method], **options)[0]
        for name in ("lorenz", "arenstorf")
        for method in ("nordsieck6", "auto")
    )
    rows = [("warm Kepler command, seconds", warm), ("times the SciPy script's speed", theirs / warm)]
    report(
        "Start-up",
        ("quantity", "value"),
        [*rows, ("very first run, seconds", first), ("a new small problem, seconds more", new - warm)],
    )


def output_cost() -> None:
    text = document.parse(bundled("problems")["kepler"].read_text(), "kepler").plain()
    bare, full = (
        odectl.load({key: x for key, x in text.items() if key not in ("invariants", "output")}),
        odectl.load("kepler"),
    )

    rows = [
        (method, ratio(clock(full, method=method, until=3000, save="steps"), clock(bare, method=method, until=3000)))
        for method in ("nordsieck6", "dop853", "taylor")
    ]
    report("Saving every step, with the invariant and a column", ("method", "time over the bare integration"), rows)


def _bdf(n: int, tol: float) -> tuple[np.ndarray, float]:
    from scipy import sparse
    from scipy.integrate import solve_ivp

    c = (n + 1) ** 2 / 50
    laplace = c * sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (n, n))

    def f(t: float, y: np.ndarray) -> np.ndarray:
        u, v = y[:n], y[n:]
        flow = u * u * v
        return np.concatenate(
            [
                1 + flow - 4 * u + c * np.diff(u, 2, prepend=1, append=1),
                3 * u - flow + c * np.diff(v, 2, prepend=3, append=3),
            ]
        )

    def jacobian(t: float, y: np.ndarray) -> object:
        u, v, diagonal = y[:n], y[n:], sparse.diags
        return sparse.bmat(
            [
                [laplace + diagonal(2 * u * v - 4), diagonal(u * u)],
                [diagonal(3 - 2 * u * v), laplace - diagonal(u * u)],
            ],
            "csc",
        )

    start = np.concatenate([1 + np.sin(2 * np.pi * np.arange(1, n + 1) / (n + 1)), np.full(n, 3.0)])
    run, seconds = timed(lambda: solve_ivp(f, (0, 10), start, "BDF", [10], jac=jacobian, rtol=tol, atol=tol))
    return run.y[:, -1], seconds


def large(folder: str) -> None:
    def cold(n: int) -> tuple[float, float]:
        command = ["odectl", "solve", "brusselator_1d", "--set", f"N={n}", "--save", "final"]
        return process(command, cwd=folder, env=os.environ | {"ODECTL_CACHE": f"{folder}/{n}"})

    small, middle, big = cold(500), cold(5000), cold(50_000)
    problem = odectl.load("brusselator_1d").with_values({"N": document.from_python(5000, "N")})
    reference = np.array(ours(problem)(1e-12)[0])
    solvers = {"auto": ours(problem), "radau": ours(problem, method="radau"), "BDF": lambda tol: _bdf(5000, tol)}

    written = document.parse(bundled("problems")["brusselator_1d"].read_text(), "brusselator_1d").plain()
    twin = written | {"parameters": written["parameters"] | {"N": 5000, "twin": 0}}  # it shares no driver

    def from_the_file(tol: float) -> tuple[np.ndarray, float]:
        gc.collect()  # so that no driver is left of the last call
        run, seconds = timed(lambda: odectl.solve(twin, tol=tol, save="final", estimate=False))
        return run.y[-1], seconds

    solvers["call"] = from_the_file
    found = curves(
        solvers, (1e-4, 1e-6, 1e-8, 1e-9), lambda y: -np.log10(max(abs(y - reference) / (1 + abs(reference))))
    )
    rows = [
        ("10 000 states from an empty cache, seconds", middle[0]),
        ("... MB", middle[1]),
        ("... time over 1000 states", middle[0] / small[0]),
    ]
    rows += [
        ("100 000 states, time over 10 000", big[0] / middle[0]),
        ("times the speed of SciPy's sparse BDF: the integration", speedup(found["auto"], found["BDF"])),
        ("... the whole call, with reading and set-up", speedup(found["call"], found["BDF"])),
    ]
    report(
        "The Brusselator",
        ("quantity", "value"),
        [*rows, ("auto's time over radau's", speedup(found["radau"], found["auto"]))],
    )


def indexed(folder: str) -> None:
    options = {"cwd": folder, "env": os.environ | {"ODECTL_CACHE": f"{folder}/indexed"}}

    def outside(*command: str) -> float:
        return process([*command, "-o", "r.h5"], **options)[0] - odectl.read(f"{folder}/r.h5").stats.seconds

    brusselator = ["odectl", "solve", "brusselator_1d", "--set"]
    kepler, large = np.min([(outside(*KEPLER), outside(*brusselator, "N=5000")) for _ in range(6)], axis=0)
    one_step = ["N=500000", "--step", "1e-12", "--until", "1e-12", "--no-estimate", "--no-out", "--quiet"]
    seconds, megabytes = process([*brusselator, *one_step, "-m", "dop853"], **options)
    rows = [
        ("10 000 states, warm: time outside the integration, over Kepler's", large / kepler),
        ("a million states from an empty cache to the first step, seconds", seconds),
        ("... MB", megabytes),
    ]
    report("Indexed systems", ("quantity", "value"), rows)


def memory(folder: str) -> None:
    peaks = [
        process(["odectl", "solve", "harmonic", "--points", str(rows), "-o", "rows.h5"], cwd=folder)[1]
        for rows in (2, 2 * 10**6, 2 * 10**7)
    ]
    plot = process(["odectl", "plot", "rows.h5", "--plot", "rows.png"], cwd=folder)[0]
    rows = [
        ("2 million rows, MB", peaks[1]),
        ("20 million rows, MB", peaks[2]),
        ("drawing 20 million rows, seconds", plot),
    ]
    report("Long results", ("quantity", "value"), rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        start_up(folder)
        output_cost()
        large(folder)
        indexed(folder)
        memory(folder)
