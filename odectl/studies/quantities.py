"""The quantities that the papers print, each measured from a trial: one row of an experiment."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np

from odectl import methods
from odectl.kernel import Array
from odectl.readers.loading import load
from odectl.results.run import Run
from odectl.solver import auto
from odectl.solver.job import Job
from odectl.solver.preparation import prepare
from odectl.solver.solve import solve_job
from odectl.studies import stability

LOST = 0.1  # the relative energy error at which an orbit counts as left
_load = cache(load)


def merged(base: dict[str, Any], more: dict[str, Any]) -> dict[str, Any]:
    return base | {key: base.get(key, {}) | value if isinstance(value, dict) else value for key, value in more.items()}


class Trial:
    def __init__(self, problem: str, settings: dict[str, Any], against: dict[str, Any] | None = None) -> None:
        self.problem, self.settings, self._against = problem, settings, against or {}

    @cached_property
    def job(self) -> Job:
        return prepare(_load(self.problem), **self.settings)

    @cached_property
    def run(self) -> Run:
        return solve_job(self.job)

    def changed(self, **settings: Any) -> Trial:
        return Trial(self.problem, merged(self.settings, settings))

    @cached_property
    def against(self) -> Trial:
        return self.changed(**self._against)

    @property
    def region(self) -> stability.Region:
        return stability.region(self.settings["method"], self.settings.get("option"))

    def relative_errors(self, invariant: int = 0) -> Array:
        return abs(self.run.invariant_error[:, invariant] / float(self.run.carried["first"][invariant] or 0))

    def errors(self) -> Array:
        """Times by the states that have a closed form, worked out at the run's own precision."""
        job, run = self.job, self.run
        (positions, nodes), arithmetic = job.model.dynamics.exact, job.settings.arithmetic
        times, states = (run.t_digits, run.y_digits) if run.stats.digits else (run.t, run.y)
        with arithmetic.active():
            exact = [job.setup.evaluate(nodes, t=t) for t in arithmetic.array(times)]
            return abs(arithmetic.array(states)[:, positions] - np.array(exact)).astype(float)


def _last_estimate(trial: Trial) -> float:
    """Of the step that passes the span's end, had it not been cut."""
    stats = trial.run.stats
    return (
        trial.changed(until=2 * stats.t, max_steps=stats.ns, save="final").run.stats.options["last_error"] * stats.atol
    )


def _lost(trial: Trial) -> float:
    off = ~(trial.relative_errors() <= LOST)
    return float(trial.run.t[off.argmax()] / (2 * math.pi)) if off.any() else math.inf


def _position_error(trial: Trial) -> float:
    return math.hypot(*trial.errors()[-1, ::2])


def _coefficient(name: str) -> Callable[[Trial], float]:
    def measure(trial: Trial) -> float:
        method = methods.find(trial.settings["method"])
        return method.coefficients(stability.options_alone(method, trial.settings.get("option")))[name]

    return measure


def _gain(invariant: int) -> Callable[[Trial], float]:
    return lambda trial: float(trial.against.relative_errors(invariant).max() / trial.relative_errors(invariant).max())


def _slope(trial: Trial) -> float:
    """Of the end error, against an adaptive run at the working precision."""
    coarse, truth = (
        trial.against,
        Trial(trial.problem, {"method": auto.SMOOTH, "policy": "adaptive", "until": trial.settings["until"]}),
    )
    errors = [abs(each.run.y[-1] - truth.run.y[-1]).max() for each in (coarse, trial)]
    return math.log(errors[0] / errors[1]) / math.log(coarse.job.settings.step / trial.job.settings.step)


def _statistic(key: str) -> Callable[[Trial], float]:
    return lambda trial: getattr(trial.run.stats, key) if trial.run.status == "ok" else math.nan


MEASURES: dict[str, Callable[[Trial], float]] = {
    **{key: _statistic(key) for key in ("ns", "nrs", "hmin", "hmax", "fcn", "error", "max_error")},
    "drift": lambda trial: float(abs(trial.run.invariant_error[:, 0]).max()),
    "relative_drift": lambda trial: float(trial.relative_errors().max()),
    "unforced_error": lambda trial: float(trial.errors().max()),
    "real_interval": lambda trial: trial.region.real or math.inf,
    "last_estimate": _last_estimate,
    "lost": _lost,
    "position_error": _position_error,
    "energy_gain": _gain(0),
    "momentum_gain": _gain(1),
    "first_weight": _coefficient("weight 1"),
    "fourth_weight": _coefficient("weight 4"),
    "slope": _slope,
}
