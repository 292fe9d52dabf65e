"""Large problems as whole commands: a grid, an irregular network, and many events."""

import os
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np

import odectl
from benchmarks.measure import process, ratio, report

HERE = Path(__file__).parent
GRAY_SCOTT = """span: [0, 3000]
parameters: {N: 50, Du: 0.16, Dv: 0.08, F: 0.035, k: 0.06}
equations:
  u[i,j]' for GRID: Du*(AROUND(u)) - u[i,j]*v[i,j]^2 + F*(1 - u[i,j])
  v[i,j]' for GRID: Dv*(AROUND(v)) + u[i,j]*v[i,j]^2 - (F + k)*v[i,j]
initial:
  u[i,j] for GRID: 1 - 0.5*SPOT
  v[i,j] for GRID: 0.25*SPOT
output: {points: 11}
solver: {tolerance: 1e-6}
"""


def _gray_scott() -> str:
    text = GRAY_SCOTT.replace("GRID", "i in 0..N-1, j in 0..N-1").replace(
        "SPOT", "(abs(i - 25) < 5 and abs(j - 22) < 7)"
    )
    for x in "uv":
        neighbours = [f"{x}[mod(i{step},N),j] + {x}[i,mod(j{step},N)]" for step in ("+1", "-1")]
        text = text.replace(f"AROUND({x})", f"{' + '.join(neighbours)} - 4*{x}[i,j]")
    return text


def _network(n: int = 1000) -> str:
    """Three reactions a species, half of them of two species, with constants over six decades."""
    random, terms = np.random.default_rng(0), [["0"] for _ in range(n)]
    for reaction in range(3 * n):
        species = random.choice(n, 2 + 2 * (reaction % 2), replace=False).reshape(2, -1)
        rate = "*".join([f"{10 ** random.uniform(-2, 4):.3g}", *(f"s{i}" for i in species[0])])
        for sign, side in zip("-+", species, strict=True):
            for i in side:
                terms[i].append(f"{sign} {rate}")
    rates = "".join(f"  s{i}': {' '.join(each)}\n" for i, each in enumerate(terms))
    initial = "".join(f"  s{i}: {x:.3f}\n" for i, x in enumerate(random.random(n)))
    return f"span: [0, 10]\nequations:\n{rates}initial:\n{initial}output: {{points: 11}}\n"


def _events(n: int = 1000) -> str:
    events = "".join(f"  e{i}: {{when: x - {10 * (i + 0.5) / n}, set: {{y: y + 1}}}}\n" for i in range(n))
    return "span: [0, 10]\nequations: {x': 1, y': -y}\ninitial: {x: 0, y: 0}\noutput: {points: 11}\nevents:\n" + events


def _race(problem: Path, scripts: list[list[str]], repeats: int, folder: str) -> tuple:
    """Against the fastest script. Errors are against a far tighter run of ours."""
    options = {"cwd": folder, "env": os.environ | {"ODECTL_CACHE": f"{folder}/{problem.stem}"}}
    command = ["odectl", "solve", str(problem), "-o", "ours.h5"]
    cold, *_ = (process(command, **options)[0] for _ in range(2))
    turns = [[process(each, **options)[0] for each in (command, *scripts)] for _ in range(repeats)]
    warm, *theirs = np.min(turns, axis=0)
    if np.argmin(theirs) < len(scripts) - 1:  # its result has been replaced
        process(scripts[int(np.argmin(theirs))], **options)
    reference, errors = odectl.solve(problem, tol=1e-12, estimate=False).y, []
    for name in ("ours", "peer"):
        with h5py.File(f"{folder}/{name}.h5") as file:
            errors.append(float(abs(file["y"][:] - reference).max()))
    return problem.stem, cold, warm, min(theirs) / warm, *errors


def _from_empty(problem: Path | str, folder: str) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return process(["odectl", "solve", str(problem)], cwd=folder, env=os.environ | {"ODECTL_CACHE": cache})[0]


def main(given: Path | None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        texts = {"gray_scott": _gray_scott(), "network_1000": _network(), "events_1000": _events()}
        for name, text in texts.items():
            Path(folder, f"{name}.yaml").write_text(text)
        source = given.resolve() if given else Path(folder)
        grid, network, events = (source / f"{name}.yaml" for name in texts)
        on_grid = [[sys.executable, str(HERE / "gray_scott_script.py"), x, "1e-6"] for x in ("RK45", "DOP853")]
        on_network = [[sys.executable, str(HERE / "network_script.py"), str(network), "1e-6", "1e-9"]]
        rows = [_race(grid, on_grid, 5, folder), _race(network, on_network, 2, folder)]
        header = (
            "problem",
            "empty cache, seconds",
            "warm, seconds",
            "times the script's speed",
            "our error",
            "its error",
        )
        report("Large problems", header, rows)
        times = ratio(lambda: _from_empty(events, folder), lambda: _from_empty("kepler", folder), 3)
        report("1000 events", ("quantity", "value"), [("from an empty cache, over the first Kepler command", times)])
