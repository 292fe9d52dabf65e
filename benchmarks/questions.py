"""Fits against SciPy's least_squares over odeint, and what sensitivities cost."""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

import odectl
from benchmarks.measure import best, geometric_mean, ratio, report, timed

SAME_MINIMUM = 1e-4  # of the sum of squares


class Case(NamedTuple):
    problem: dict
    rates: Callable
    data: dict
    free: dict  # with the bounds


def _pinene_rates(y: np.ndarray, t: float, k1: float, k2: float, k3: float, k4: float, k5: float) -> list[float]:
    pinene, _, alloocimene, _, dimer = y.tolist()
    exchange = k4 * alloocimene - k5 * dimer
    return [-(k1 + k2) * pinene, k1 * pinene, k2 * pinene - k3 * alloocimene - exchange, k3 * alloocimene, exchange]


def _pinene() -> Case:
    """The model and the data of the manual."""
    page = (Path(__file__).parent.parent / "docs" / "fitting.md").read_text(encoding="utf-8")
    problem = yaml.safe_load(page.split("```yaml")[1].split("```")[0])
    table = np.loadtxt(page.split("END")[1].split("\n")[2:], delimiter=",")
    data = dict(zip(["t", *problem["initial"]], table.T, strict=True))
    return Case(problem, _pinene_rates, data, dict.fromkeys(problem["parameters"], (0, 1)))


HIRES = {"k1": 1.71, "k2": 0.43, "k3": 8.32, "k4": 0.69, "k5": 0.035, "k6": 8.32}
HIRES |= {"kp": 280, "km": 0.69, "ks": 0.69, "o": 0.0007}


def _hires_rates(y: np.ndarray, t: float, *k: float) -> list[float]:
    (a, b, c, d, e, f, g, h), (k1, k2, k3, k4, k5, k6, kp, km, ks, o) = y.tolist(), k
    bound = kp * f * h - (k2 + km + ks) * g
    return [
        -k1 * a + k2 * b + k6 * c + o,
        k1 * a - (k2 + k3) * b,
        -(k6 + k1) * c + k2 * d + k5 * e,
        k3 * b + k1 * c - (k4 + k2) * d,
        -(k5 + k1) * e + k2 * (f + g),
        -kp * f * h + k4 * d + k1 * e - k2 * f + km * g,
        bound,
        -bound,
    ]


def _hires() -> Case:
    """Its ten constants from made-up data with 1 % of noise, and a start that is off by a factor of 1.5."""
    rates = [
        "-k1*a + k2*b + k6*c + o",
        "k1*a - (k2 + k3)*b",
        "-(k6 + k1)*c + k2*d + k5*e",
        "k3*b + k1*c - (k4 + k2)*d",
        "-(k5 + k1)*e + k2*(f + g)",
        "-kp*f*h + k4*d + k1*e - k2*f + km*g",
        "kp*f*h - (k2 + km + ks)*g",
        "-kp*f*h + (k2 + km + ks)*g",
    ]
    problem = {
        "span": [0, 320],
        "parameters": HIRES,
        "equations": {f"{name}'": rate for name, rate in zip("abcdefgh", rates, strict=True)},
        "initial": dict(zip("abcdefgh", [1, 0, 0, 0, 0, 0, 0, 0.0057], strict=True)),
    }
    run, generator = odectl.solve(problem, at=np.geomspace(0.1, 320, 25)), np.random.default_rng(0)
    data = {"t": run.t}
    for name in "abcdefgh":
        data[f"{name}_sd"] = np.full(len(run.t), 0.01 * run[name].max())
        data[name] = generator.normal(run[name], data[f"{name}_sd"])
    start = {name: x * 1.5 ** (-1) ** j for j, (name, x) in enumerate(HIRES.items())}
    return Case(problem | {"parameters": start}, _hires_rates, data, dict.fromkeys(HIRES, (0, np.inf)))


def _scripts(case: Case, method: str) -> list[Callable[[], float]]:
    """Each gives its sum of squares. MINPACK's method takes no bounds, and these fits can do without."""
    from scipy.integrate import odeint
    from scipy.optimize import least_squares

    states, initial = list(case.problem["initial"]), list(case.problem["initial"].values())
    t, start = np.append(0, case.data["t"]), np.array(list(case.problem["parameters"].values()), float)
    observed = np.column_stack([case.data[name] for name in states])
    sd = np.column_stack([case.data.get(f"{name}_sd", np.ones(len(observed))) for name in states])

    def script(tol: float | None, **options: object) -> float:
        def residuals(values: np.ndarray) -> np.ndarray:
            rows = odeint(case.rates, initial, t, tuple(values.tolist()), rtol=tol, atol=tol and tol * least_state)
            return ((rows[1:] - observed) / sd).ravel()

        return 2 * least_squares(residuals, start, **options).cost

    least_state, bounds = abs(observed).max(axis=0).min(), np.array(list(case.free.values())).T
    options = {"bounds": bounds} if method == "trf" else {"method": method}
    return [
        partial(script, tol, x_scale=scale, diff_step=step, **options)
        for tol, scale, step in product((None, 1e-6, 1e-10), (1.0, "jac"), (None, 1e-4))
    ]


def _fits() -> None:
    rows = []
    for name, case in (("α-pinene", _pinene()), ("HIRES", _hires())):
        ours = partial(odectl.fit, odectl.load(case.problem), case.data, case.free)
        least = ours().rss
        for method in ("trf", "lm"):
            scripts = _scripts(case, method)
            runs = [(*timed(script), script) for script in scripts]
            right = sorted((run for run in runs if abs(run[0] / least - 1) < SAME_MINIMUM), key=lambda run: run[1])
            plain = _speedup(scripts[0], ours) if abs(runs[0][0] / least - 1) < SAME_MINIMUM else "misses the minimum"
            fastest = min((_speedup(run[2], ours) for run in right[:3]), default="-")
            rows.append((name, method, plain, f"{len(right)} of {len(runs)}", fastest))
    header = ("model", "method", "as it comes", "settings that reach the minimum", "the fastest of those")
    report("A warm fit, in times the speed of least_squares over odeint", header, rows)


def _speedup(theirs: Callable, ours: Callable) -> float:
    return ratio(lambda: timed(theirs)[1], lambda: best(partial(timed, ours), 3)[1], 7)


def _sensitivities(models: Path | None) -> None:
    rows = []
    for path in sorted(models.glob("*.yaml")) if models else ["rober", "vdpol"]:
        problem = odectl.load(path)
        names = [x for x in problem.model.dynamics.parameters.labels if x not in problem.unused]
        if not 1 < len(names) * len(problem.states) < 20_000:
            continue

        def solve(problem: odectl.Problem = problem, **more: object) -> tuple[float, float]:
            run, seconds = timed(
                lambda: odectl.solve(problem, rtol=1e-6, atol=1e-12, points=101, estimate=False, **more)
            )
            return seconds, run.stats.seconds

        shares = [ratio(lambda k=k, x=names: solve(sensitivity=x)[k], lambda k=k: solve()[k], 9) for k in (0, 1)]
        rows.append((problem.name, len(problem.states), len(names), *(x / len(names) for x in shares)))
    rows.append(("geometric mean", "", "", *(geometric_mean(row[k] for row in rows) for k in (3, 4))))
    report("All sensitivities, in plain solves for each", ("model", "states", "p", "the call", "its integration"), rows)


def main(models: Path | None) -> None:
    with warnings.catch_warnings(action="ignore"):
        _fits()
        _sensitivities(models)
