"""One row's problem and settings, and what follows from them. Nothing is worked out before it is asked for."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from odectl import methods
from odectl.kernel import Array
from odectl.readers.loading import load
from odectl.results.run import Run
from odectl.solver.job import Job
from odectl.solver.options import options_alone
from odectl.solver.preparation import prepare
from odectl.solver.solve import solve_job
from odectl.studies import stability

EVERY_ROW = slice(None)
_bundled = cache(load)


def merged(base: dict[str, Any], more: dict[str, Any]) -> dict[str, Any]:
    return base | {key: base.get(key, {}) | value if isinstance(value, dict) else value for key, value in more.items()}


@dataclass
class Trial:
    problem: Any  # a bundled one's name, or the sections of a file
    settings: dict[str, Any]
    made: dict[str, Trial]  # in this experiment, so that no run is made twice

    @staticmethod
    def of(problem: Any, settings: dict[str, Any], made: dict[str, Trial]) -> Trial:
        return made.setdefault(json.dumps([problem, settings], sort_keys=True), Trial(problem, settings, made))

    def changed(self, **settings: Any) -> Trial:
        return Trial.of(self.problem, merged(self.settings, settings), self.made)

    @cached_property
    def job(self) -> Job:
        return prepare(_bundled(self.problem) if isinstance(self.problem, str) else self.problem, **self.settings)

    @cached_property
    def run(self) -> Run:
        return solve_job(self.job)

    @cached_property
    def region(self) -> stability.Region:
        return stability.region(self.settings["method"], self.settings.get("option"))

    @cached_property
    def coefficients(self) -> dict[str, Any]:
        method = methods.find(self.settings["method"])
        return method.coefficients(options_alone(method, self.settings.get("option")))

    def drifts(self, invariant: int = 0) -> Array:
        return abs(self.run.invariant_error[:, invariant])

    def relative_drifts(self, invariant: int = 0) -> Array:
        return self.drifts(invariant) / abs(float(self.run.carried["first"][invariant] or 0))

    def with_closed_form(self, rows: slice = EVERY_ROW) -> tuple[Array, Array]:
        """The closed form and our errors against it, as times by states, worked out at the run's own precision."""
        job, run = self.job, self.run
        (positions, nodes), arithmetic = job.model.dynamics.exact, job.settings.arithmetic
        times, states = map(np.asarray, (run.t_digits, run.y_digits) if run.stats.digits else (run.t, run.y))
        with arithmetic.active():
            exact = np.array([job.setup.evaluate(nodes, t=t) for t in arithmetic.array(times[rows])])
            return exact.astype(float), (arithmetic.array(states[rows])[:, positions] - exact).astype(float)
