"""Our problems in the forms that the peers take."""

from __future__ import annotations

import ctypes
import operator
import os
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import Solver, timed
from odectl.expr.elements import written_out
from odectl.expr.graph import Graph, Node, ordered
from odectl.expr.jacobian import jacobian
from odectl.solver.job import Job
from odectl.solver.preparation import prepare

_INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/"}


def _rates(job: Job) -> list[Node]:
    return written_out(job.model.dynamics.rates, Graph())


def parameters(job: Job) -> dict[str, Any]:
    return dict(zip(job.model.dynamics.parameters.labels, job.parameters, strict=True))


def _leaves(
    job: Job, roots: Sequence[Node], literal: Callable[[float], Any], state: Callable[[int], Any]
) -> dict[Node, Any]:
    """Peers get every constant folded into a literal."""
    nodes = ordered(roots, stop=lambda node: not node.varies)
    constants = [node for node in nodes if not node.varies]
    found = dict(zip(constants, map(literal, job.setup.evaluate(constants).tolist()), strict=True))
    return found | {node: state(node.where) for node in nodes if node.kind == "y"}


def heyoka_system(job: Job) -> list[tuple[Any, Any]]:
    import heyoka

    rates, states = _rates(job), [heyoka.expression(f"y{i}") for i in range(len(job.initial))]
    value = _leaves(job, rates, float, states.__getitem__)
    for node in ordered(rates, stop=value.__contains__):
        if node not in value:
            args = [value[arg] for arg in node.args]
            if node.op == "mul" and node.args[0] is node.args[1]:
                value[node] = args[0] ** 2
            else:
                value[node] = (
                    getattr(operator, {"div": "truediv"}.get(node.op, node.op), None) or getattr(heyoka, node.op)
                )(*args)
    return [(state, heyoka.expression(value[rate])) for state, rate in zip(states, rates, strict=True)]


def heyoka_solver(name: str, n_body: bool = False) -> Solver:
    import heyoka

    job = prepare(name)
    start, positions = np.array(job.initial), np.arange(len(job.initial))
    if n_body:
        values = parameters(job)
        n = int(values["N"])
        system = heyoka.model.nbody(n, masses=[values[f"m[{i + 1}]"] for i in range(n)], Gconst=values.get("G", 1.0))
        positions = np.array(
            [
                6 * (key.indices[0] - 1) + "xyz".index(key.name) + 3 * key.primes
                for key in map(job.model.dynamics.states.key_at, range(len(start)))
            ]
        )
        start = np.zeros(6 * n)
        start[positions] = job.initial
    else:
        system = heyoka_system(job)
    integrators: dict[float, Any] = {}

    def solver(tol: float) -> tuple[Sequence[float], float]:
        if tol not in integrators:
            integrators[tol] = heyoka.taylor_adaptive(system, start, tol=tol, compact_mode=False)
        integrator, end = integrators[tol], float(job.settings.end)
        integrator.time, integrator.state[:] = float(job.settings.start), start
        seconds = timed(lambda: integrator.propagate_until(end))[1]
        return integrator.state[positions], seconds

    return solver


def statements(job: Job, targets: dict[str, Node], declare: str = "") -> list[str]:
    """Straight-line code that is both C and Python."""
    roots = list(targets.values())
    name = _leaves(job, roots, "({!r})".format, "y[{}]".format) | {roots[0].graph.time: "t"}
    lines = []
    for node in ordered(roots, stop=name.__contains__):
        if node not in name:
            args = [name[arg] for arg in node.args]
            call = f"-{args[0]}" if node.op == "neg" else f"{node.op}({', '.join(args)})"
            name[node] = f"v{node.id}"
            lines.append(f"{declare}{name[node]} = {_INFIX[node.op].join(args) if node.op in _INFIX else call};")
    return lines + [f"{target} = {name[node]};" for target, node in targets.items()]


def sbml(name: str) -> str:
    """With a rate rule for each state. They are called y0, y1 and so on."""
    import roadrunner

    job, peer = prepare(name), roadrunner.RoadRunner()
    text = _leaves(job, rates := _rates(job), "({!r})".format, "y{}".format) | {rates[0].graph.time: "time"}
    for node in ordered(rates, stop=text.__contains__):
        if node not in text:
            args = [text[arg] for arg in node.args]
            call = f"-{args[0]}" if node.op == "neg" else f"{node.op}({', '.join(args)})"
            text[node] = f"({_INFIX[node.op].join(args) if node.op in _INFIX else call})"
    for i, value in enumerate(job.initial.tolist()):
        peer.addParameter(f"y{i}", value, False)
    for i, rate in enumerate(rates):
        peer.addRateRule(f"y{i}", text[rate], i == len(rates) - 1)
    return peer.getSBML()


def scipy_solver(name: str, method: str) -> Solver:
    """With a right-hand side on plain floats, which is the fastest that Python offers for a few states."""
    import math

    from scipy.integrate import solve_ivp

    job = prepare(name)
    rates = {f"f{i}": rate for i, rate in enumerate(_rates(job))}
    body = ["y = y.tolist()", *statements(job, rates), f"return [{', '.join(rates)}]"]
    namespace = dict(vars(math))
    exec("def f(t, y):\n    " + "\n    ".join(body), namespace)
    span = float(job.settings.start), float(job.settings.end)

    def solver(tol: float) -> tuple[Sequence[float], float]:
        result, seconds = timed(lambda: solve_ivp(namespace["f"], span, job.initial, method, rtol=tol, atol=tol))
        return result.y[:, -1], seconds

    return solver


def with_sundials(solver: str, parts: dict[str, str]) -> Any:
    """The function `run` of that solver's C file, with these parts filled in."""
    if not (prefix := os.environ.get("SUNDIALS")):  # Debian's is built without optimisation
        raise SystemExit("Set SUNDIALS to a folder with conda-forge's build. docs/performance.md says how.")
    source = Path(__file__).with_name(f"{solver}.c").read_text()
    for mark, text in parts.items():
        source = source.replace(mark, text)
    with tempfile.TemporaryDirectory() as folder:
        command = ["gcc", "-O3", "-march=native", "-shared", "-fPIC", "-x", "c", "-", "-o", f"{folder}/peer.so"]
        command += [
            f"-I{prefix}/include",
            f"-I{prefix}/include/suitesparse",
            f"-L{prefix}/lib",
            f"-Wl,-rpath,{prefix}/lib",
        ]
        libraries = [f"-lsundials_{name}" for name in (solver, "nvecserial", "sunlinsolklu", "core")]
        subprocess.run([*command, *libraries, "-lm"], input=source, text=True, check=True)
        run = ctypes.CDLL(f"{folder}/peer.so").run
    run.restype = ctypes.c_double
    return run


def cvode_solver(name: str, floor: float) -> Solver:
    """BDF with the dense direct solver, and the right-hand side and the exact Jacobian in C."""
    job = prepare(name)
    rates, n = _rates(job), len(job.initial)
    rows, columns, slopes = jacobian(rates)
    entries = zip((f"J[{k}]" for k in columns * n + rows), written_out([slopes], slopes.graph), strict=True)
    parts = {"RATES": {f"f[{i}]": rate for i, rate in enumerate(rates)}, "JACOBIAN": dict(entries)}
    bodies = {mark: "\n".join(statements(job, targets, "double ")) for mark, targets in parts.items()}
    run = with_sundials("cvode", bodies | {"STATES": str(n)})
    run.argtypes = [ctypes.c_void_p, *[ctypes.c_double] * 3]

    def solver(tol: float) -> tuple[Sequence[float], float]:
        y = np.array(job.initial)
        seconds = run(y.ctypes.data, job.settings.end, tol, tol * floor)
        assert seconds > 0, f"CVODE failed on {name} at {tol}"
        return list(y), seconds

    return solver
