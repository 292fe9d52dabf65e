"""Equations of index 1: `auto` against IDA with the best of its direct solvers."""

import ctypes
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

import odectl
from benchmarks.measure import Solver, correct_digits, curves, geometric_mean, ours, report, speedup
from benchmarks.peers import statements, with_sundials
from odectl.expr.elements import written_out
from odectl.expr.graph import Graph, substitute
from odectl.expr.jacobian import jacobian
from odectl.solver.preparation import prepare

ROBERTSON = {
    "span": [0, "4e5"],
    "equations": {"a'": "-0.04*a + 1e4*b*c", "b'": "0.04*a - 1e4*b*c - 3e7*b^2", "a + b + c": 1},
    "initial": {"a": 1, "b": 0},
    "guess": {"c": 0},
}
AKZO_NOBEL = {  # of the Test Set for IVP Solvers
    "span": [0, 180],
    "let": {
        "r1": "18.7*y1^4*sqrt(y2)",
        "r2": "0.58*y3*y4",
        "r3": "0.58/34.4*y1*y5",
        "r4": "0.09*y1*y4^2",
        "r5": "0.42*y6^2*sqrt(y2)",
    },
    "equations": [
        "y1' = -2*r1 + r2 - r3 - r4",
        "y2' = -r1/2 - r4 - r5/2 + 3.3*(0.9/737 - y2)",
        "y3' = r1 - r2 + r3",
        "y4' = -r2 + r3 - 2*r4",
        "y5' = r2 - r3 + r5",
        "115.83*y1*y4 = y6",
    ],
    "initial": {"y1": 0.444, "y2": 0.00123, "y3": 0, "y4": 0.007, "y5": 0},
    "guess": {"y6": 0},
}
RECTIFIER = {  # a diode, whose voltage has no closed form, charges a capacitor
    "span": [0, 0.1],
    "let": {"current": "1e-9*(exp(d/0.04) - 1)"},
    "equations": ["1e-4*v' = current - v/500", "d + 10*current + v = 10*sin(100*pi*t)"],
    "initial": {"v": 0},
    "guess": {"d": 0},
}
POISSON = {  # a charge that diffuses and drifts in its own field, at 200 points
    "span": [0, 1],
    "parameters": {"N": 200, "h": "1/(N + 1)"},
    "let": {
        "u[k, 2] for k in 0..N+1 if k == 0 or k > N": 0,
        "u[k, 1] for k in 0..N+1 if k == 0 or k > N": "1 + sin(10*t)*k*h/2",
        "flux[k] for k in 0..N": "((u[k,1] - u[k+1,1])/10 + (u[k,1] + u[k+1,1])*(u[k,2] - u[k+1,2])/2)/h",
    },
    "equations": [
        "u[k,1]' = (flux[k-1] - flux[k])/h for k in 1..N",
        "(u[k-1,2] - 2*u[k,2] + u[k+1,2])/h^2 = 5*(1 - u[k,1]) for k in 1..N",
    ],
    "initial": {"u[k,1] for k in 1..N": "1 + sin(pi*k*h)"},
    "guess": {"u[k,2] for k in 1..N": 0},
}
PROBLEMS = {  # with atol over rtol
    "Robertson's reactions": (ROBERTSON, 1e-6),
    "Akzo Nobel": (AKZO_NOBEL, 1.0),
    "transistor_amplifier": ("transistor_amplifier", 1.0),
    "a rectifier": (RECTIFIER, 1.0),
    "drift and diffusion, 400 unknowns": (POISSON, 1.0),
}
DENSE, BAND, KLU = range(3)


def ida_solvers(problem: Any, floor: float) -> dict[int, Solver]:
    """With the equations as they are written, and their exact Jacobian, in C; ordered for the narrowest band."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import maximum_bipartite_matching, reverse_cuthill_mckee

    loaded, graph = odectl.load(problem), Graph()
    job, n = prepare(loaded), len(loaded.definitions.states)
    written = written_out(loaded.reading.model.implicit.residuals, graph)
    rows, columns, _ = jacobian(written)
    pattern = coo_matrix((np.ones(len(rows)), (rows, columns % n))).tocsr()
    pattern = pattern[by_state := maximum_bipartite_matching(pattern)]
    order = reverse_cuthill_mckee(pattern).astype(int)
    place = np.argsort(order)
    moved = {graph.input("y", k + n * d): graph.input("y", int(place[k]) + n * d) for k in range(n) for d in (0, 1)}
    residuals = substitute([written[i] for i in by_state[order]], moved)
    rows, columns, slopes = jacobian(residuals)
    entries: dict[tuple[int, int], Any] = {}
    for i, j, slope in zip(rows.tolist(), columns.tolist(), written_out([slopes], graph), strict=True):
        entries[j % n, i] = entries.get((j % n, i), graph.zero) + (slope * graph.input("y", 2 * n) if j >= n else slope)
    places = np.array(sorted(entries))
    bodies = {
        "RESIDUALS": {f"f[{i}]": node for i, node in enumerate(residuals)},
        "JACOBIAN": {f"J[{k}]": entries[key] for k, key in enumerate(sorted(entries))},
    }
    run = with_sundials(
        "ida",
        {mark: "\n".join(statements(job, targets, "double ")) for mark, targets in bodies.items()}
        | {"STATES": str(n), "WIDTH": str(abs(np.diff(places)).max())}
        | {
            "STARTS": ", ".join(map(str, places[:, 0].searchsorted(range(n + 1)))),
            "ROWS": ", ".join(map(str, places[:, 1])),
        },
    )
    run.argtypes = [ctypes.c_void_p, ctypes.c_int, *[ctypes.c_double] * 3]
    nudge = 1e-9 * job.settings.end
    rates = odectl.solve(loaded, until=nudge, tol=1e-13, save="final", estimate=False).y[-1] - job.initial
    start = np.concatenate([job.initial[order], rates[order] / nudge])

    def solver(kind: int, tol: float) -> tuple[Sequence[float], float]:
        y = start.copy()
        seconds = run(y.ctypes.data, kind, job.settings.end, tol, tol * floor)
        assert seconds > 0, f"IDA failed at {tol}"
        return list(y[place]), seconds

    return {kind: partial(solver, kind) for kind in ((DENSE, KLU) if n < 20 else (BAND, KLU))}


def main() -> None:
    rows = []
    for name, (problem, floor) in PROBLEMS.items():
        finest = odectl.solve(problem, method="radau", rtol=1e-13, atol=1e-13 * floor, save="final", estimate=False)
        solvers = {"auto": ours(problem, floor), **ida_solvers(problem, floor)}
        found = curves(solvers, np.logspace(-5, -9, 9), partial(correct_digits, reference=finest.y[-1], floor=floor))
        mine = found.pop("auto")
        rows.append((name, min(speedup(mine, theirs) for theirs in found.values())))
    rows.append(("geometric mean", geometric_mean(row[1] for row in rows)))
    report("Equations of index 1: times IDA's speed", ("problem", "integration"), rows)
