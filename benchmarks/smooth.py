"""Smooth problems: `auto` against heyoka and against our own best; dop853 against SciPy's."""

from functools import partial

from benchmarks.measure import correct_digits, curves, geometric_mean, ours, report, speedup, truth, whole_call
from benchmarks.peers import heyoka_solver, scipy_solver

PROBLEMS = ("kepler", "arenstorf", "henon_heiles", "euler_rigid_body", "lorenz_short", "pleiades", "outer_solar_system")
N_BODY = ("pleiades", "outer_solar_system")
OWN = ("taylor", "dop853", "gauss-radau", "nordsieck6")


def main() -> dict:
    rows, drawn = [], {}
    for name in PROBLEMS:
        peers = {"heyoka": heyoka_solver(name)} | (
            {"heyoka's model": heyoka_solver(name, n_body=True)} if name in N_BODY else {}
        )
        solvers = {method: ours(name, method=method) for method in ("auto", *OWN)} | peers | {"call": whole_call(name)}
        found = curves(solvers, [10.0**-k for k in range(9, 16)], partial(correct_digits, reference=truth(name)))
        peer, own = (min(among, key=lambda other: speedup(found["auto"], found[other])) for among in (peers, OWN))  # noqa: B023
        rows.append(
            (name, *(speedup(found[x], found[peer]) for x in ("auto", "call")), own, speedup(found[own], found["auto"]))
        )
        drawn[name] = {"odectl": found["auto"], "heyoka": found[peer]}
    small = [row for row in rows if row[0] not in N_BODY]
    rows.append(
        ("geometric mean of the five small ones", *(geometric_mean(row[i] for row in small) for i in (1, 2)), "", "")
    )
    header = ("problem", "integration", "compiled call", "our best method", "auto's time over its")
    report("Smooth problems: times heyoka's speed", header, rows)

    rows = []
    for name in ("kepler", "lorenz_short", "arenstorf"):
        solvers = {"ours": ours(name, method="dop853"), "scipy": scipy_solver(name, "DOP853")}
        found = curves(solvers, [10.0**-k for k in range(7, 14)], partial(correct_digits, reference=truth(name)))
        rows.append((name, speedup(found["ours"], found["scipy"])))
    report("dop853", ("problem", "times the speed of SciPy's DOP853"), rows)
    return drawn
