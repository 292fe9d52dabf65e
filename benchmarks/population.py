"""10 000 patients, with ten doses and three measures each, against loops of libRoadRunner and of odeint."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import odectl
from benchmarks import patients_script
from benchmarks.measure import best, process, report, timed
from benchmarks.patients_script import DOSES, GAP, LOOPS, SPREAD, TABLET

PATIENTS, IN_A_LOOP = 10_000, 200  # a loop's time is in proportion to its patients
PROBLEM = f"""span: [0, {DOSES * GAP}]
parameters: {{ka: 1, CL: 1, V: 1}}
let: {{Cp: body/V}}
equations: {{gut': -ka*gut, body': ka*gut - CL*Cp}}
initial: {{gut: 0, body: 0}}
events: {{dose: {{every: {GAP}, count: {DOSES}, set: {{gut: gut + {TABLET}}}}}}}
measures: {{Cmax: {{max: Cp}}, trough: {{min: Cp, from: {(DOSES - 1) * GAP}}}, AUC: {{integral: Cp}}}}
"""
LAWS = {name: f"lognormal({median}, {sigma})" for name, (median, sigma) in SPREAD.items()}
GOALS = (1e-2, 1e-4, 1e-6)  # the median patient's largest relative error
OUR_TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-6, 1e-9)
THEIR_SETTINGS = [(tol, points) for tol in (1e-3, 1e-4, 1e-5, 1e-6, 1e-7) for points in (12, 24, 60, 240)]


def _truth(ka: np.ndarray, clearance: np.ndarray, volume: np.ndarray) -> np.ndarray:
    """From the sum of exponentials after the last dose."""
    ke = clearance / volume
    slow, fast = (np.expm1(-DOSES * k * GAP) / np.expm1(-k * GAP) for k in (ke, ka))

    def level(t: np.ndarray | float) -> np.ndarray:
        return TABLET * ka / (volume * (ka - ke)) * (slow * np.exp(-ke * t) - fast * np.exp(-ka * t))

    left = volume * level(GAP) + TABLET * fast * np.exp(-ka * GAP)
    peak = level(np.log(ka * fast / (ke * slow)) / (ka - ke))
    return np.column_stack([peak, np.minimum(level(0), level(GAP)), (DOSES * TABLET - left) / clearance])


def _error(found: np.ndarray, values: np.ndarray) -> float:
    return float(np.median(abs(found / _truth(*values.T) - 1).max(axis=1)))


def _loop(name: str, tol: float, points: int, values: np.ndarray) -> tuple[float, float]:
    """Its error, and its seconds for all patients."""
    patient = LOOPS[name](tol, points)
    found, seconds = best(lambda: timed(lambda: [patient(*each) for each in values.tolist()]), 3)
    return _error(np.array(found), values), seconds * PATIENTS / len(values)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "patient.yaml")).write_text(PROBLEM)
        sweep = partial(odectl.sweep, odectl.load(path), LAWS, sample=PATIENTS, jobs=1)
        calls = {tol: best(lambda tol=tol: timed(partial(sweep, rtol=tol)), 5, 3) for tol in OUR_TOLERANCES}
        ours = {tol: (_error(found.measures, found.varied), seconds) for tol, (found, seconds) in calls.items()}
        values = calls[OUR_TOLERANCES[0]][0].varied[:IN_A_LOOP]
        theirs = {(name, *each): _loop(name, *each, values) for name in LOOPS for each in THEIR_SETTINGS}

        def command(tol: float, count: int = PATIENTS) -> tuple[float, float]:
            varied = [f"--vary={name}={law}" for name, law in LAWS.items()]
            words = ["odectl", "sweep", str(path), *varied, f"--sample={count}", f"--rtol={tol}", "--jobs=1"]
            return min(process([*words, "--out", f"{folder}/out.h5"]) for _ in range(4))

        rows = []
        for goal in GOALS:
            tol = min((tol for tol in ours if ours[tol][0] <= goal), key=lambda tol: ours[tol][1])
            peer = min((each for each in theirs if theirs[each][0] <= goal), key=lambda each: theirs[each][1])
            script = process([sys.executable, patients_script.__file__, peer[0], str(PATIENTS), *map(str, peer[1:])])
            ratios = theirs[peer][1] / ours[tol][1], script[0] / command(tol)[0]
            rows.append((f"{goal:.0e}", peer[0], theirs[peer][1], ours[tol][1], *ratios))
        header = (
            "error",
            "faster loop",
            "its seconds",
            "our call's",
            "times its speed",
            "the command, over its script",
        )
        report("10 000 patients on one core", header, rows)
        sizes = [(count, *command(1e-9, count)) for count in (PATIENTS, 10 * PATIENTS, 100 * PATIENTS)]
        report("The command at the default tolerance", ("patients", "seconds", "MB"), sizes)
