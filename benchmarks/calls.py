"""A loop over a small epidemic model, as a fit makes it: a compiled problem against SciPy's odeint."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import odectl
from benchmarks.measure import ratio, report, timed

SIR = {
    "span": [0, 160],
    "parameters": {"beta": 0.3, "gamma": 0.1},
    "equations": {"S'": "-beta*S*I/1000", "I'": "beta*S*I/1000 - gamma*I", "R'": "gamma*I"},
    "initial": {"S": 999, "I": 1, "R": 0},
}
TIMES, VALUES = np.linspace(0, 160, 101), np.column_stack([np.linspace(0.2, 0.5, 1000), np.linspace(0.15, 0.05, 1000)])


def _rates(y: np.ndarray, t: float, beta: float, gamma: float) -> list[float]:
    susceptible, infected, _ = y.tolist()
    new, recovered = beta * susceptible * infected / 1000, gamma * infected
    return [-new, new - recovered, recovered]


def main() -> None:
    from scipy.integrate import odeint

    def theirs(**tolerances: float) -> list[np.ndarray]:
        return [odeint(_rates, [999, 1, 0], TIMES, tuple(row), **tolerances) for row in VALUES.tolist()]

    reference, problem = np.array(theirs(rtol=1e-13, atol=1e-13)), odectl.load(SIR)
    goal = abs(theirs() - reference).max()
    for tol in np.logspace(-4, -12, 9).tolist():  # the loosest that is as accurate as odeint by default
        solver = odectl.compile(problem, ["beta", "gamma"], at=TIMES, tol=tol)
        if abs(solver(VALUES) - reference).max() <= goal:
            break
    else:
        raise SystemExit("No tolerance of ours is as accurate as odeint.")
    settings = {"points": len(TIMES), "tol": tol, "estimate": False}
    ours = {
        "a compiled problem, call by call": lambda: [solver(row) for row in VALUES],
        "the same, as one matrix": lambda: solver(VALUES),
        "odectl.solve with set": lambda: [
            odectl.solve(problem, set={"beta": beta, "gamma": gamma}, **settings).y for beta, gamma in VALUES.tolist()
        ],
    }
    rows = [(name, ratio(lambda: timed(theirs)[1], lambda run=run: timed(run)[1], 7)) for name, run in ours.items()]
    report("1000 runs of a model with three states", ("by", "times odeint's speed"), rows)

    orbit, eccentricities = (
        odectl.compile("kepler", "e", method="auto", until=3000, save="final"),
        np.linspace(0, 0.9, 200),
    )
    with ThreadPoolExecutor(2) as pool:
        alone, shared = (
            lambda apply=apply: timed(lambda: list(apply(orbit, eccentricities)))[1] for apply in (map, pool.map)
        )
        report(
            "Threads that share a compiled problem", ("quantity", "value"), [("two over one", ratio(alone, shared, 7))]
        )
