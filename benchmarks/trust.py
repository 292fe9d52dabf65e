"""Events, the lookout for narrow features, the estimate of the global error, and kills."""

import os
import random
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

import odectl
from benchmarks.measure import clock, process, ratio, report, timed
from odectl.readers import document
from odectl.readers.files import bundled
from odectl.solver import trust
from odectl.solver.finished import FinishedRun
from odectl.solver.integration import Integration
from odectl.solver.integrator import integrator_for
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.solver.preparation import prepare
from odectl.solver.sample import OutputSample

BOUNCES = 10_000
STIFF = ("rober", "hires", "orego", "vdpol", "brusselator_1d", "lambert", "transistor_amplifier")
DELAYED, CONSTRAINED = ("mackey_glass",), ("pendulum_on_a_rod",)


def _scipy_ball() -> float:
    from scipy.integrate import solve_ivp

    def ground(t: float, y: np.ndarray) -> float:
        return y[0]

    ground.terminal, ground.direction = True, -1  # type: ignore[attr-defined]
    t, y, began = 0.0, [2.0, 0.0], time.perf_counter()
    for _ in range(BOUNCES):
        run = solve_ivp(lambda t, y: [y[1], -9.81], (t, 1e5), y, events=ground, rtol=1e-9, atol=1e-9, first_step=1.0)
        t, y = run.t[-1], [0.0, -run.y[1, -1]]
    return time.perf_counter() - began


def _first_command_on_a_family(size: int, output: str) -> float:
    neurons = f"""
        span: [0, 3]
        equations: {{"v[i]' for i in 1..{size}": "2 + i/{size} - v[i]"}}
        initial: {{"v[i] for i in 1..{size}": 0}}
        events: {{"spike[i] for i in 1..{size}": {{whenever: "v[i] > 1", set: {{"v[i]": 0}}}}}}
        output: {{points: 11}}
    """
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "family.yaml").write_text(neurons)
        command = ["odectl", "solve", "family.yaml", "-m", "dop853", "--until", "0.1", output]
        return process(command, cwd=folder, env=os.environ | {"ODECTL_CACHE": folder})[0]


def events() -> None:
    kepler = document.parse(bundled("problems")["kepler"].read_text(), "kepler").plain()
    plain, watched = (
        odectl.load(kepler),
        odectl.load(kepler | {"events": {"perihelion": {"when": "x*x' + y*y'", "direction": "up"}}}),
    )
    rows = [
        (
            f"Kepler with a perihelion event over Kepler without, {method}",
            ratio(*(clock(each, method=method, until=600) for each in (watched, plain))),
        )
        for method in ("taylor", "dop853", "nordsieck6")
    ]
    bounce = {"when": "h", "direction": "down", "set": {"h'": "-h'"}, "stop": BOUNCES}
    ball = {"span": [0, 1e5], "equations": {"h''": -9.81}, "initial": {"h": 2, "h'": 0}, "events": {"bounce": bounce}}
    rows.append(
        (f"{BOUNCES} bounces, times the speed of SciPy with restarts", ratio(_scipy_ball, clock(odectl.load(ball)), 3))
    )
    for label, output in (
        ("a family of 1000 events over one of 10, from an empty cache", "--no-out"),
        ("... with the result written", "--out=family.h5"),
    ):
        rows.append((label, ratio(*(partial(_first_command_on_a_family, size, output) for size in (1000, 10)), 5)))
    report("Events", ("quantity", "value"), rows)


def lookout() -> None:
    def cost(name: str, method: str, until: float) -> float:
        written = document.parse(bundled("problems")[name].read_text(), name).plain()
        # With one more parameter it is another model, and gets drivers of its own.
        twin = written | {"parameters": written.get("parameters", {}) | {"twin": 0}}
        watched, unwatched = (clock(odectl.load(x), method=method, tol=1e-11, until=until) for x in (written, twin))
        with patch("odectl.integrate.equations.hazards", lambda *_: []):
            unwatched()
        return ratio(watched, unwatched)

    methods, ends = ("auto", "dop853", "nordsieck6"), {"kepler": 600, "pleiades": 3, "outer_solar_system": 2e5}
    rows = [(name, *(cost(name, method, until) for method in methods)) for name, until in ends.items()]
    report("Integration time with the lookout for narrow features over without", ("problem", *methods), rows)


def _finished(job: Job) -> FinishedRun:
    with integrator_for(job) as integrator:
        sample = OutputSample(job)
        run = Integration(job, integrator, Monitor(), sample.keep)
        run.run()
        return FinishedRun(run, sample)


def estimates() -> None:
    factors, costs = [], []
    for name in bundled("problems"):
        problem, floor = odectl.load(name), 1e-6 if name == "rober" else 1
        common = {"digits": "double", "policy": "adaptive", "save": "final"}
        precise = (
            {"method": "radau", "rtol": 1e-14, "atol": 1e-14 * floor}
            if name in STIFF + DELAYED
            else {"method": "taylor", "digits": 32, "tol": 1e-28 if name == "lorenz" else 1e-18}
        )
        truth = np.array(list(odectl.solve(problem, estimate=False, **common | precise).stats.final.values()), float)
        for method in ("auto",) if name in STIFF + DELAYED + CONSTRAINED else ("auto", "nordsieck6"):
            for tol in (1e-6, 1e-9):
                settings = common | {"method": method, "rtol": tol, "atol": tol * floor}
                stats = odectl.solve(problem, estimate=True, **settings).stats
                error = abs(np.array(list(stats.final.values())) - truth).max()
                if error > 1e-13 * max(1, abs(truth).max()):
                    factors.append(max(stats.estimates["final"] / error, error / stats.estimates["final"]))
                second = partial(trust.estimate, _finished(prepare(problem, **settings)), Monitor())
                costs.append(1 + ratio(lambda: second().seconds, clock(problem, **settings), 9))  # noqa: B023
    rows = [
        ("runs with an error above round-off", len(factors)),
        ("... with the estimate within a factor of 10, per cent", 100 * float(np.mean(np.array(factors) < 10))),
    ]
    rows += [
        ("median factor", float(np.median(factors))),
        ("integration time with the estimate over without: median", float(np.median(costs))),
        ("... largest", max(costs)),
    ]
    report("The estimate of the global error", ("quantity", "value"), rows)


def kills(count: int = 200) -> None:
    """Each run would replace a whole result; it is killed at a random moment of its life."""
    generator, outcomes = random.Random(0), {"the old result": 0, "the new result": 0, "damaged": 0}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "result.h5"
        command = ["odectl", "solve", "harmonic", "--points", "1000000", "--checkpoint", "0.02", "-q", "-o", str(path)]
        life = np.median([timed(lambda: subprocess.run(command, check=True))[1] for _ in range(7)])
        old = odectl.solve("harmonic", points=11)
        for _ in range(count):
            old.save(path)
            with subprocess.Popen(command) as child:
                time.sleep(life * generator.uniform(0.4, 1.15))
                child.kill()
            try:
                run = odectl.read(path)
                is_whole = abs(run["x"] - np.cos(run.t)).max() < 1e-7 and run.t[-1] == run.stats.t
                outcomes[{11: "the old result", 10**6: "the new result"}[len(run.t)] if is_whole else "damaged"] += 1
            except (odectl.ProblemError, KeyError, OSError):
                outcomes["damaged"] += 1
    report(f"{count} kills", ("what was left", "times"), outcomes.items())


def main() -> None:
    events()
    lookout()
    estimates()
    kills()
