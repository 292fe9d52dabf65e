"""The loops that a sweep over patients replaces: python patients_script.py roadrunner|odeint COUNT TOL POINTS

Ten tablets, twelve hours apart. Each loop gives the peak, the last trough and the area: the area as one more state, and
the peak by a parabola through the highest of so many points for each dose.
"""

import sys
from collections.abc import Callable

import numpy as np

DOSES, GAP, TABLET = 10, 12.0, 100.0
Patient = Callable[[float, float, float], tuple[float, float, float]]  # of ka, CL and V


def _measures(level: np.ndarray, area: float) -> tuple[float, float, float]:
    """`level` is the concentration on an even grid."""
    i = min(max(int(level.argmax()), 1), len(level) - 2)
    before, top, after = level[i - 1 : i + 2].tolist()
    peak = top - (after - before) ** 2 / (8 * (before - 2 * top + after))
    return peak, level[-1 - (len(level) - 1) // DOSES :].min(), area


def by_roadrunner(tol: float, points: int) -> Patient:
    import roadrunner

    peer = roadrunner.RoadRunner()
    for name, value in {"ka": 1, "CL": 1, "V": 1, "gut": TABLET, "body": 0, "area": 0, "next": GAP}.items():
        peer.addParameter(name, value, False)
    for name, rate in {"gut": "-ka*gut", "body": "ka*gut - CL/V*body", "area": "body/V"}.items():
        peer.addRateRule(name, rate, False)
    peer.addEvent("dose", False, f"time >= next && next < {DOSES * GAP}", False)
    peer.addEventAssignment("dose", "gut", f"gut + {TABLET}", False)
    peer.addEventAssignment("dose", "next", f"next + {GAP}", True)
    peer.integrator.relative_tolerance = peer.integrator.absolute_tolerance = tol
    peer.integrator.stiff, peer.timeCourseSelections = False, ["body"]

    def patient(ka: float, clearance: float, volume: float) -> tuple[float, float, float]:
        peer.reset()
        peer["ka"], peer["CL"], peer["V"], peer["next"] = ka, clearance, volume, GAP
        return _measures(np.asarray(peer.simulate(0, DOSES * GAP, DOSES * points + 1))[:, 0] / volume, peer["area"])

    return patient


def by_odeint(tol: float, points: int) -> Patient:
    from scipy.integrate import odeint

    times = np.linspace(0, GAP, points + 1)

    def rates(y: np.ndarray, t: float, ka: float, ke: float, volume: float) -> tuple[float, float, float]:
        gut, body, _ = y.tolist()
        return -ka * gut, ka * gut - ke * body, body / volume

    def patient(ka: float, clearance: float, volume: float) -> tuple[float, float, float]:
        rows = [np.zeros((1, 3))]
        for _ in range(DOSES):
            start = rows[-1][-1] + (TABLET, 0, 0)
            rows.append(odeint(rates, start, times, (ka, clearance / volume, volume), rtol=tol, atol=tol)[1:])
        return _measures(np.concatenate(rows)[:, 1] / volume, rows[-1][-1, 2])

    return patient


LOOPS = {"roadrunner": by_roadrunner, "odeint": by_odeint}
SPREAD = {"ka": (1.1, 0.3), "CL": (3, 0.3), "V": (20, 0.2)}  # the median and the sigma of each

if __name__ == "__main__":
    loop, generator = LOOPS[sys.argv[1]](float(sys.argv[3]), int(sys.argv[4])), np.random.default_rng(0)
    drawn = [generator.lognormal(np.log(median), sigma, int(sys.argv[2])) for median, sigma in SPREAD.values()]
    print(np.percentile([loop(*values) for values in np.transpose(drawn).tolist()], [5, 50, 95], axis=0))
