"""The quantities that the papers print, each measured from a trial."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from odectl.solver import auto
from odectl.studies.reproduce.trial import Trial

Measure = Callable[[Trial], float]
LOST = 0.1  # the relative energy error at which an orbit counts as left
NODES = 7  # evaluations in a sweep of Everhart's method; a step has one more, at its end
POSITION, VELOCITY = slice(0, None, 2), slice(1, None, 2)  # among the states of equations of second order
ENERGY, ANGULAR_MOMENTUM = 0, 1  # among the invariants


def _last_estimate(trial: Trial) -> float:
    """Of the step that passes the span's end, had it not been cut."""
    stats = trial.run.stats
    longer = trial.changed(until=2 * stats.t, max_steps=stats.ns, save="final")
    return longer.run.stats.options.get("last_error", math.nan) * stats.atol


def _lost(trial: Trial) -> float:
    off = ~(trial.relative_drifts() <= LOST)
    if off.any():
        return float(trial.run.t[off.argmax()] / (2 * math.pi))
    return math.inf if trial.run.status == "ok" else math.nan


def _position_error(trial: Trial) -> float:
    _, errors = trial.with_closed_form(slice(-1, None))
    return math.hypot(*errors[0, POSITION])


def _true_error(trial: Trial) -> float:
    """At the end, against an adaptive run at the working precision."""
    shared = {key: value for key, value in trial.settings.items() if key in ("until", "set", "digits")}
    truth = Trial.of(trial.problem, shared | {"method": auto.SMOOTH, "policy": "adaptive"}, trial.made)
    return float(abs(trial.run.y[-1] - truth.run.y[-1]).max())


def _statistic(key: str) -> Measure:
    def measure(trial: Trial) -> float:
        value = getattr(trial.run.stats, key)
        return math.nan if value is None else value if isinstance(value, int) else float(value)

    return measure


def _if_whole(measure: Measure) -> Measure:
    """The first steps of a run that failed would meet many a band."""
    return lambda trial: measure(trial) if trial.run.status == "ok" else math.nan


_OF_A_RUN: dict[str, Measure] = {
    **{key: _statistic(key) for key in ("ns", "nrs", "hmin", "hmax", "fcn", "error", "max_error")},
    "sweeps": lambda trial: (trial.run.stats.fcn / trial.run.stats.ns - 1) / NODES,
    "drift": lambda trial: float(trial.drifts().max()),
    "relative_drift": lambda trial: float(trial.relative_drifts(ENERGY).max()),
    "angular_drift": lambda trial: float(trial.relative_drifts(ANGULAR_MOMENTUM).max()),
    "unforced_error": lambda trial: float(abs(trial.with_closed_form()[1]).max()),
    "farthest": lambda trial: float(np.hypot(*trial.run.y[:, POSITION].T).max()),
    "last_estimate": _last_estimate,
    "position_error": _position_error,
    "true_error": _true_error,
}
MEASURES: dict[str, Measure] = {name: _if_whole(measure) for name, measure in _OF_A_RUN.items()} | {
    "real_interval": lambda trial: math.inf if trial.region.real is None else trial.region.real,
    "lost": _lost,
}


def gain(name: str, trial: Trial, against: Trial) -> float:
    return MEASURES[name](against) / MEASURES[name](trial)


def slope(name: str, trial: Trial, against: Trial) -> float:
    """Of that measure against the step."""
    return math.log(gain(name, trial, against)) / math.log(against.job.settings.step / trial.job.settings.step)
