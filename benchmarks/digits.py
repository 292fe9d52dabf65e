"""Many digits: `taylor` against heyoka and mpmath, and what a first run costs."""

import math
import os
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import gmpy2

from benchmarks.measure import Solver, curves, geometric_mean, ours, process, report, speedup, timed
from odectl.backend.wide import interpreted

DIGITS = (30, 60, 100)
QUADRUPLE = 33  # digits that heyoka's real128 holds


def _problem(end: int, equations: dict[str, str], initial: Sequence[str]) -> dict[str, Any]:
    return {
        "span": [0, end],
        "equations": {f"{x}'": rate for x, rate in equations.items()},
        "initial": dict(zip(equations, initial, strict=True)),
    }


PROBLEMS = {
    "Kepler, e = 0.69": _problem(
        600, {"x": "u", "y": "v", "u": "-x*(x^2 + y^2)^-1.5", "v": "-y*(x^2 + y^2)^-1.5"}, ("0.75", "0", "0", "1.5")
    ),
    "Lorenz": _problem(20, {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}, ("1", "1", "1")),
    "pendulum": _problem(100, {"x": "v", "v": "-sin(x)"}, ("2", "0")),
}


def _rates(
    problem: dict[str, Any], y: Sequence[Any], sin: Callable[[Any], Any], number: Callable[[str], Any]
) -> list[Any]:
    names = dict(zip(problem["initial"], y, strict=True)) | {"sin": sin, "beta": number("8") / number("3")}
    return [eval(rate.replace("^", "**").replace("8/3", "beta"), names) for rate in problem["equations"].values()]


def _heyoka(problem: dict[str, Any], digits: int) -> Solver:
    """With the faster of its arithmetics."""
    import heyoka

    bits = math.ceil(digits * math.log2(10))
    number = heyoka.real128 if digits <= QUADRUPLE else partial(heyoka.real, prec=bits)
    kind = {"fp_type": heyoka.real128} if digits <= QUADRUPLE else {"fp_type": heyoka.real, "prec": bits}
    y = list(map(heyoka.expression, problem["initial"]))
    system, integrators = list(zip(y, _rates(problem, y, heyoka.sin, number), strict=True)), {}

    def solver(tol: float) -> tuple[Sequence[Any], float]:
        start = list(map(number, problem["initial"].values()))
        if tol not in integrators:
            integrators[tol] = heyoka.taylor_adaptive(system, start, tol=number(str(tol)), **kind)
        integrator = integrators[tol]
        integrator.time, integrator.state[:] = number("0"), start
        seconds = timed(lambda: integrator.propagate_until(number(str(problem["span"][1]))))[1]
        return list(integrator.state), seconds

    return solver


def _mpmath(problem: dict[str, Any], tol: float) -> tuple[Sequence[Any], float]:
    import mpmath

    with mpmath.workdps(round(-math.log10(tol))):
        rates = lambda t, y: _rates(problem, y, mpmath.sin, mpmath.mpf)  # noqa: E731
        start = list(map(mpmath.mpf, problem["initial"].values()))
        final, seconds = timed(lambda: mpmath.odefun(rates, 0, start)(problem["span"][1]))
        return list(map(str, final)), seconds


def _judge(problem: dict[str, Any], digits: int) -> Callable[[Sequence[Any]], float]:
    truth = ours(problem, method="taylor", digits=digits + 20)(10.0 ** -(digits + 18))[0]

    def correct(final: Sequence[Any]) -> float:
        with gmpy2.context(precision=4 * digits + 80):
            return -float(
                gmpy2.log10(max(abs(gmpy2.mpfr(str(a)) - gmpy2.mpfr(b)) for a, b in zip(final, truth, strict=True)))
            )

    return correct


def _against_heyoka(problem: dict[str, Any], digits: int) -> tuple[float, float]:
    """Our speed at one tolerance, and at equal achieved error."""
    solvers = {"ours": ours(problem, method="taylor", digits=digits), "heyoka": _heyoka(problem, digits)}
    tolerances = [10.0 ** -round(share * digits) for share in (0.7, 0.78, 0.86)]  # clear of round-off, for the fit
    mine, theirs = curves(solvers, [*tolerances, 10.0 ** (2 - digits)], _judge(problem, digits)).values()
    return theirs[-1][1] / mine[-1][1], speedup(mine[:-1], theirs[:-1])


def _first_run(*flags: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "odectl", "solve", "lorenz", "--no-out", "--quiet", *flags]
        return process(command, env=os.environ | {"ODECTL_CACHE": folder})[0]


def main() -> None:
    interpreted.COMPILING = -math.inf  # as after the first seconds with a problem
    rows = []
    for digits in DIGITS:
        same, equal = zip(*(_against_heyoka(problem, digits) for problem in PROBLEMS.values()), strict=True)
        rows.append((digits, *same, geometric_mean(same), geometric_mean(equal)))
    report("taylor, times heyoka's speed", ("digits", *PROBLEMS, "geometric mean", "at equal error"), rows)
    short = PROBLEMS["Lorenz"] | {"span": [0, 5]}
    solvers = {"ours": ours(short, method="taylor", digits=50), "mpmath": partial(_mpmath, short)}
    found = curves(solvers, (1e-40, 1e-44, 1e-48), _judge(short, 50))
    report("taylor at 50 digits", ("problem", "times odefun's speed"), [("Lorenz to t = 5", speedup(*found.values()))])
    runs = {
        "doubles, to t = 200": ("--until", "200"),
        "30 digits, to t = 2": ("--until", "2", "--digits", "30"),
        "30 digits, to t = 200": ("--until", "200", "--digits", "30"),
        "100 digits, to t = 200": ("--until", "200", "--digits", "100"),
    }
    report(
        "Lorenz, with an empty cache", ("run", "seconds"), [(name, _first_run(*flags)) for name, flags in runs.items()]
    )
