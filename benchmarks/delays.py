"""Delays: `auto` against JiTCDDE, and against R's deSolve with a compiled model."""

import os
import subprocess
import tempfile
import warnings
from collections.abc import Sequence
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import odectl
from benchmarks.measure import Solver, correct_digits, curves, geometric_mean, ours, report, speedup, timed


class Lagged(NamedTuple):
    """Its rates are C, Python and odectl's language alike. y0 is a state, and z0 that state one lag ago."""

    rates: list[str]
    lag: str
    longest: float
    initial: list[float]
    end: float

    def problem(self) -> dict[str, Any]:
        count = range(len(self.rates))
        return {
            "span": [0, self.end],
            "let": {f"z{i}": f"y{i}(t - ({self.lag}))" for i in count if f"z{i}" in "".join(self.rates)},
            "equations": {f"y{i}'": self.rates[i] for i in count},
            "initial": {f"y{i}": self.initial[i] for i in count},
        }


PROBLEMS = {
    "Mackey and Glass": Lagged(["0.2*z0/(1 + z0*z0*z0*z0*z0*z0*z0*z0*z0*z0) - 0.1*y0"], "17", 17, [1.2], 300),
    "Hutchinson": Lagged(["1.8*y0*(1 - z0)"], "1", 1, [0.1], 50),
    "a lag that follows the state": Lagged(["-2*z0 - y0*y0*y0"], "1 + sin(y0)/2", 1.5, [0.5], 30),
    "Epstein and Luo's Oregonator, stiff": Lagged(
        [
            "1.34*0.06*y1 - 1.6e9*y0*z1 + 8e3*0.06*y0 - 8e7*y0*y0",
            "-1.34*0.06*y1 - 1.6e9*y0*z1 + 8e3*0.06*y0",
        ],
        "0.15",
        0.15,
        [1e-10, 1e-5],
        100.5,
    ),
}
FLOORS = {"Epstein and Luo's Oregonator, stiff": 1e-9}  # atol over rtol

MODEL = """
void *R_GetCCallable(const char *, const char *);
#include <math.h>
#include <time.h>
static void (*lagvalue)(double, int *, int, double *);
static struct timespec began, ended;
void begin(void (*parameters)(int *, double *)) {{ lagvalue = (void *)R_GetCCallable("deSolve", "lagvalue"); }}
void seconds(double *out) {{ *out = ended.tv_sec - began.tv_sec + 1e-9 * (ended.tv_nsec - began.tv_nsec); }}
void rates(int *n, double *time, double *y, double *f, double *out, int *more) {{
    double t = *time, z[] = {{{initial}}}, {states};
    int read[] = {{{read}}};
    if (t == 0 || t >= {end}) clock_gettime(CLOCK_MONOTONIC, t == 0 ? &began : &ended);
    double when = t - ({lag}), found[sizeof read / sizeof *read];
    if (when > 0) {{
        lagvalue(when, read, sizeof read / sizeof *read, found);
        for (int k = 0; k < sizeof read / sizeof *read; k++) z[read[k]] = found[k];
    }}
    double {lagged};
    {rates}
}}
"""
SERVER = """
library(deSolve); dyn.load("{folder}/model.so"); requests <- file("stdin", "r")
while (length(tol <- as.numeric(readLines(requests, 1)))) {{
    rows <- dede(c({initial}), c(0, {end}), "rates", 0, dllname = "model", initfunc = "begin", rtol = tol,
        atol = tol * {floor}, hmax = {longest}, maxsteps = 1e8, control = list(mxhist = 1e4, interpol = {interpol}))
    cat(format(c(.C("seconds", 0.0)[[1]], rows[2, -1]), digits = 17), "\\n"); flush(stdout())
}}
"""


def desolve(lagged: Lagged, floor: float, interpol: int) -> Solver:
    """LSODA, with Hermite's interpolation or its own. It is timed from the first rates to the last, without R."""
    if not (prefix := os.environ.get("DESOLVE")):
        raise SystemExit("Set DESOLVE to a folder with conda-forge's r-desolve. docs/performance.md says how.")
    count, folder, initial = range(len(lagged.rates)), tempfile.TemporaryDirectory(), str(lagged.initial)[1:-1]
    source = MODEL.format(
        initial=initial,
        states=", ".join(f"y{i} = y[{i}]" for i in count),
        read=", ".join(str(i) for i in count if f"z{i}" in "".join(lagged.rates)),
        lag=lagged.lag,
        end=lagged.end,
        lagged=", ".join(f"z{i} = z[{i}]" for i in count),
        rates=" ".join(f"f[{i}] = {lagged.rates[i]};" for i in count),
    )
    command = ["gcc", "-O3", "-march=native", "-shared", "-fPIC", "-x", "c", "-", "-lm"]
    subprocess.run([*command, "-o", f"{folder.name}/model.so"], input=source, text=True, check=True)
    fields = lagged._asdict() | {"folder": folder.name, "initial": initial, "floor": floor, "interpol": interpol}
    (script := Path(folder.name, "server.R")).write_text(SERVER.format(**fields))
    server: Any = subprocess.Popen(
        [f"{prefix}/bin/Rscript", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )

    def solver(tol: float, kept: Any = folder) -> tuple[Sequence[float], float]:
        print(tol, file=server.stdin, flush=True)
        seconds, *final = map(float, server.stdout.readline().split())
        return final, seconds

    return solver


def jitcdde(lagged: Lagged, floor: float) -> Solver:
    import jitcdde as peer
    import symengine

    names = {"sin": symengine.sin} | {f"y{i}": peer.y(i) for i in range(len(lagged.rates))}
    names |= {f"z{i}": peer.y(i, peer.t - eval(lagged.lag, names)) for i in range(len(lagged.rates))}
    dde = peer.jitcdde([eval(rate, names) for rate in lagged.rates], max_delay=lagged.longest, verbose=False)
    with chdir(tempfile.gettempdir()):  # its build would read our pyproject.toml
        dde.compile_C(simplify=False, extra_compile_args=["-O3", "-march=native", "-w"])

    def solver(tol: float) -> tuple[Sequence[float], float]:
        dde.purge_past()
        dde.constant_past(lagged.initial)
        dde.set_integration_parameters(rtol=tol, atol=tol * floor, first_step=1e-6, min_step=1e-16)
        with warnings.catch_warnings(action="ignore"):
            dde.adjust_diff(1e-10)
            return timed(lambda: dde.integrate(lagged.end))

    return solver


def main() -> None:
    rows = []
    for name, lagged in PROBLEMS.items():
        problem, floor = lagged.problem(), FLOORS.get(name, 1.0)
        finest = odectl.solve(problem, rtol=1e-13, atol=1e-13 * floor, save="final", estimate=False).y[-1]
        solvers = {"auto": ours(problem, floor), 1: desolve(lagged, floor, 1), 2: desolve(lagged, floor, 2)}
        solvers |= {} if name in FLOORS else {"JiTCDDE": jitcdde(lagged, floor)}  # which has no stiff method
        found = curves(solvers, np.logspace(-5, -10, 6), partial(correct_digits, reference=finest, floor=floor))
        ratios = {peer: speedup(found["auto"], points) for peer, points in found.items()}
        rows.append((name, min(ratios[1], ratios[2]), ratios.get("JiTCDDE", "")))
    rows.append(("geometric mean", *(geometric_mean(row[i] for row in rows if row[i]) for i in (1, 2))))
    report("Delays: times the speed of each peer", ("problem", "deSolve", "JiTCDDE"), rows)
