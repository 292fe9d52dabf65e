"""Stiff problems: `auto` against CVODE and against `radau`."""

from functools import partial

import numpy as np

from benchmarks.measure import correct_digits, curves, geometric_mean, ours, report, speedup
from benchmarks.peers import cvode_solver
from odectl.solver.preparation import prepare

PROBLEMS = {"rober": 1e-6, "hires": 1.0, "orego": 1.0, "vdpol": 1.0}  # atol over rtol


def main() -> dict:
    rows, drawn = [], {}
    for name, floor in PROBLEMS.items():
        reference = np.array([value for _, value in sorted(prepare(name).reference().items())])
        solvers = {
            "auto": ours(name, floor),
            "radau": ours(name, floor, method="radau"),
            "CVODE": cvode_solver(name, floor),
        }
        found = curves(solvers, np.logspace(-6, -10, 9), partial(correct_digits, reference=reference, floor=floor))
        rows.append((name, speedup(found["auto"], found["CVODE"]), speedup(found["radau"], found["auto"])))
        drawn[name] = {"odectl": found["auto"], "CVODE": found["CVODE"]}
    rows.append(("geometric mean", geometric_mean(row[1] for row in rows), ""))
    report("Stiff problems", ("problem", "times CVODE's speed", "auto's time over radau's"), rows)
    return drawn
