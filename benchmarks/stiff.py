"""Stiff problems: `auto` against CVODE and against `radau`."""

from functools import partial

import numpy as np

from benchmarks.measure import correct_digits, curves, geometric_mean, ours, report, speedup, whole_call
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
            "call": whole_call(name, floor),
            "CVODE": cvode_solver(name, floor),
        }
        found = curves(solvers, np.logspace(-6, -10, 9), partial(correct_digits, reference=reference, floor=floor))
        rows.append(
            (
                name,
                *(speedup(found[x], found["CVODE"]) for x in ("auto", "call")),
                speedup(found["radau"], found["auto"]),
            )
        )
        drawn[name] = {"odectl": found["auto"], "CVODE": found["CVODE"]}
    rows.append(("geometric mean", *(geometric_mean(row[i] for row in rows) for i in (1, 2)), ""))
    report(
        "Stiff problems: times CVODE's speed",
        ("problem", "integration", "compiled call", "auto's time over radau's"),
        rows,
    )
    return drawn
