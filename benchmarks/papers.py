"""The papers' methods against their natural peers."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

import odectl
from benchmarks.measure import best, correct_digits, curves, ours, ratio, report, speedup, timed
from benchmarks.peers import parameters
from odectl.solver.preparation import prepare

ORIENTATIONS = np.linspace(0, math.pi / 2, 8, endpoint=False) + 0.1


def _ias15(bodies: list[dict[str, float]], gravity: float, end: float) -> tuple[np.ndarray, float]:
    import rebound

    simulation = rebound.Simulation()
    simulation.G, simulation.integrator = gravity, "ias15"
    for body in bodies:
        simulation.add(**body)
    simulation.N_active = sum(body["m"] > 0 for body in bodies)
    seconds = timed(lambda: simulation.integrate(end))[1]
    return np.array([[*p.xyz, *p.vxyz] for p in simulation.particles]), seconds


def _kepler_orbits() -> tuple[str, float, float, float]:
    """Root mean square of the relative energy error over eight orientations."""
    problem, end, runs = odectl.load("two_body"), 2000 * math.pi, []
    for angle in ORIENTATIONS:
        x, y, vx, vy = (
            0.5 * math.cos(angle),
            0.5 * math.sin(angle),
            -(3**0.5) * math.sin(angle),
            3**0.5 * math.cos(angle),
        )
        final, mine = best(
            partial(ours(problem, method="gauss-radau", until=end, set={"x": x, "y": y, "x'": vx, "y'": vy}), 1e-17), 3
        )
        bodies, theirs = best(
            partial(_ias15, [{"m": 1.0}, {"m": 0.0, "x": x, "y": y, "vx": vx, "vy": vy}], 1.0, end), 3
        )
        energies = [
            (u * u + v * v) / 2 - 1 / math.hypot(a, b)
            for a, u, b, v in ((x, vx, y, vy), final, bodies[1, [0, 3, 1, 4]])
        ]
        runs.append((theirs / mine, energies[1] / energies[0] - 1, energies[2] / energies[0] - 1))
    ratios, *errors = np.array(runs).T
    return (
        "Kepler, e = 0.5, 1000 orbits",
        float(np.median(ratios)),
        *(float(np.sqrt(np.mean(each**2))) for each in errors),
    )


def _solar_system() -> tuple[str, float, float, float]:
    job = prepare("outer_solar_system")
    value = parameters(job)
    masses = np.array([value[f"m[{i}]"] for i in range(1, 7)])

    def as_bodies(state: Sequence[float]) -> np.ndarray:
        return np.reshape(state, (3, 6, 2)).transpose(1, 2, 0).reshape(6, 6)

    def energy(bodies: np.ndarray) -> float:
        pairs = [masses[i] * masses[j] / math.dist(bodies[i, :3], bodies[j, :3]) for i in range(6) for j in range(i)]
        return math.fsum(masses * (bodies[:, 3:] ** 2).sum(axis=1) / 2) - value["G"] * math.fsum(pairs)

    start = as_bodies(job.initial)
    bodies = [
        dict(zip(("m", "x", "y", "z", "vx", "vy", "vz"), (m, *body), strict=True))
        for m, body in zip(masses, start, strict=True)
    ]
    final, mine = best(partial(ours("outer_solar_system", method="gauss-radau"), 1e-17))
    other, theirs = best(partial(_ias15, bodies, value["G"], 200_000.0))
    return (
        "outer solar system",
        theirs / mine,
        *(abs(energy(each) / energy(start) - 1) for each in (as_bodies(final), other)),
    )


def cost_per_evaluation() -> None:
    problem = odectl.load("kepler")

    def cost(**settings: Any) -> float:
        stats = odectl.solve(problem, until=600, save="final", estimate=False, **settings).stats
        return stats.seconds / stats.fcn

    chosen = {
        "vshbm": {"method": "vshbm"},
        "lmef, implicit Adams": {"method": "lmef", "step": 0.01},
        "lmef, explicit Adams": {"method": "lmef", "step": 0.01, "option": {"kind": "explicit", "frequency": 1}},
        "lmef, implicit, with ω = r^(-3/2)": {"method": "lmef", "step": 0.01, "option": {"frequency": "r^(-3/2)"}},
    }
    rows = [
        (name, ratio(partial(cost, **settings), partial(cost, method="dop853"))) for name, settings in chosen.items()
    ]
    report("Time for each evaluation on Kepler", ("method", "over dop853's"), rows)


def fast_oscillator() -> None:
    exact = np.array([math.cos(1e4) + 1 / 101, -100 * math.sin(1e4) - 2 / 101**2])
    solvers = {name: ours("fast_oscillator", method=name) for name in ("tmultistep", "dop853")}
    digits = partial(correct_digits, reference=exact)
    mine = curves({"": solvers["tmultistep"]}, (1e-6, 1e-7, 1e-8, 1e-9, 1e-10), digits)[""]
    theirs = curves({"": solvers["dop853"]}, (1e-10, 1e-11, 1e-12, 1e-13, 1e-14), digits)[""]
    report("The fast oscillator", ("method", "times dop853's speed"), [("tmultistep", speedup(mine, theirs))])


def main() -> None:
    header = ("problem", "times IAS15's speed", "our energy error", "IAS15's")
    report("gauss-radau at a tolerance of 1e-17", header, [_kepler_orbits(), _solar_system()])
    cost_per_evaluation()
    fast_oscillator()
