"""Estimates parameters and initial values from data, by weighted least squares."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from odectl.errors import Place, ProblemError, SolveError
from odectl.kernel import Array
from odectl.readers.experiments import Experiments, Vocabulary
from odectl.readers.fitting import Request
from odectl.readers.loading import load
from odectl.readers.problem import Problem
from odectl.readers.variables import AT_THE_START, variables
from odectl.results.answer import Arrays, words
from odectl.results.answers import Fit
from odectl.solver.kept import kept_with
from odectl.studies.fit import draws
from odectl.studies.fit.inference import Inference
from odectl.studies.fit.minima import Minima
from odectl.studies.fit.objective import Design, Objective, Point
from odectl.studies.fit.search import search
from odectl.studies.fit.simulator import Simulators
from odectl.studies.fit.starts import searched
from odectl.studies.questions import Question, answered

CURVE_POINTS = 255
Progress = Callable[[float, str], None]


def fit(
    problem: Any,
    data: Any = None,
    free: Any = None,
    *,
    time: str | None = None,
    observe: Any = None,
    log: bool | None = None,
    starts: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    config: Any = None,
    out: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Fit:
    """Fits `free`, as in "a,b" or {"k": (0, 1), "a": None}, to a CSV file, a data frame or a dict of columns.

    Other keywords are those of the command. Raises ProblemError for bad input, and SolveError if the start fails.
    """
    own = {"data": data, "free": free, "time": time, "observe": observe, "log": log, "starts": starts, "seed": seed}
    return answered(partial(Plan(problem, own, config, settings).run, jobs, scheduler), out)


class Groundwork:
    """What does not depend on the numbers in the data. A loaded problem keeps it for the next fit."""

    def __init__(self, problem: Problem, own: Mapping[str, Any], config: Any, settings: Mapping[str, Any]) -> None:
        self.question = question = Question.of(problem, config, settings)
        self.request, definitions = Request.of(question.constants, own), question.constants.definitions
        states, sections = definitions.states.labels, problem.reading.sections
        named = [label for entry in definitions.section("let") for label in entry.key.labels()]
        named += question.constants.columns(question.layer.get("columns")).labels
        named += [left.content for left, _ in sections["invariants"].pairs("")] if "invariants" in sections else []
        settable = [*definitions.parameters.labels, *(name + AT_THE_START for name in states)]
        self.vocabulary = Vocabulary(definitions.time, dict.fromkeys([*states, *named]), dict.fromkeys(settable))
        self._simulators = dict[object, Simulators]()

    def simulators(self, experiments: Experiments) -> Simulators:
        rows = 2 ** max(len(experiments.lines), CURVE_POINTS).bit_length() - 1
        if (key := (*experiments.formulas, None, *experiments.condition_names, rows)) not in self._simulators:
            constants, free, header = self.question.constants, self.request.free, experiments.header
            conditions = [key for name in experiments.condition_names for key in variables(constants, name, header)]
            if both := [key for key in conditions if key in free]:
                raise ProblemError(f"{both[0]} is free, and this column sets it. Rename or drop one of them.", header)
            self._simulators[key] = Simulators(self.question, free, conditions, experiments.formulas, rows)
        return self._simulators[key]

    def remarks(self, design: Design, experiments: Experiments) -> Iterator[str]:
        question, request = self.question, self.request
        yield from question.remarks
        read = set(re.findall(r"\w+", " ".join(str(item.content) for item in request.observe.values())))
        no_news = [text for name, text in question.constants.problem.unused.items() if name in read]
        yield from (text for text in design.simulators.plain.origin.warnings if text not in no_news)
        yield from experiments.warnings
        for name in experiments.condition_names:
            if name.removesuffix(AT_THE_START) in question.given:
                yield f"The data set {name}, so the value that is set for it is not used."
        for key, own, start in zip(request.free, np.asarray(design.job.setup.varied), design.start, strict=False):
            if own != start:
                yield f"{key} = {own:g} lies outside its bounds, so the search starts from {start:g}."


class Plan:
    def __init__(self, problem: Any, own: Mapping[str, Any], config: Any, settings: Mapping[str, Any]) -> None:
        problem, data = load(problem), own["data"]
        make = partial(Groundwork, problem, own, config, settings)
        asked = {"fit": {**own, "data": data is None}, **settings}
        self.groundwork = groundwork = kept_with(problem, asked, make) if config is None else make()
        self.request = request = groundwork.request if data is None else groundwork.request._replace(data=data)
        self.experiments = experiments = Experiments(request, groundwork.vocabulary)
        simulators = groundwork.simulators(experiments)
        self.design = Design(simulators, experiments.data, request.is_logarithmic, request.low, request.high)
        self.names = list(map(str, request.free))

    def run(self, jobs: int | None, scheduler: str | None, progress: Progress = lambda share, label: None) -> Fit:
        began, design, request = perf_counter(), self.design, self.request
        if request.starts == 1 and (jobs is not None or scheduler is not None):
            raise ProblemError("one search has nothing to share out. Give --starts N.", Place("--jobs, --scheduler"))

        def look(objective: Objective) -> None:
            progress(float(request.starts > 1), f"{objective.evaluations} evaluations, rss {objective.least_rss:.8g}")

        with design.simulators.one() as simulator:
            starts = [simulator.start(np.append(design.start, row)) for row in design.data.conditions]
        self.experiments.require_from(np.array(starts), design.direction)
        ends = searched(design, request.starts, request.seed, jobs, scheduler, progress) if request.starts > 1 else None
        with design.simulators.one() as simulator, np.errstate(all="ignore"):
            objective = Objective(design, simulator, look)
            start = self._start(objective, ends.values[ends.best] if ends else design.start)
            inference = Inference(search(objective, start), objective, self.names)
            minima, figures = Minima(ends, inference) if ends else None, inference.figures()
            warnings = [*self.groundwork.remarks(design, self.experiments), *inference.warnings()]
            warnings += minima.warnings() if minima else ()
        record = {
            "status": "ok",
            "problem": design.job.origin.name,
            **figures,
            "warnings": warnings,
            "observations": len(design.data.t),
            "experiments": len(design.times),
            "observed": list(self.experiments.formulas),
            "conditions": self.experiments.condition_names,
            "log": request.is_logarithmic,
            "starts": request.starts,
            "minima": minima.found if minima else [],
            "jacobians": "by differences" if design.simulators.obstacle else "exact",
            "evaluations": objective.evaluations + (int(ends.evaluations.sum()) if ends else 0),
            "seconds": perf_counter() - began,
            "output": None,
        }
        origin, model = design.job.origin, design.job.model
        arrays = partial(self._arrays, inference)
        return Fit([record], origin.text, self._settings(), model.time, model.stored_tables, arrays)

    def _start(self, objective: Objective, values: Array) -> Point:
        try:
            return objective.at(values)
        except SolveError as error:
            start = ", ".join(f"{name} = {x:.6g}" for name, x in zip(self.names, values.tolist(), strict=True))
            advice = "No other start does better." if self.request.starts > 1 else "Try --set, or --starts 20."
            raise SolveError(f"the fit cannot start from {start}. {advice} The run says: {error}") from None

    def _settings(self) -> dict[str, Any]:
        request, bounds = self.request, zip(self.request.low.tolist(), self.request.high.tolist(), strict=True)
        question, experiments, states = self.groundwork.question, self.experiments, self.design.job.states
        formulas = {name: item.content for name, item in experiments.formulas.items()}
        conditions = zip(experiments.condition_names, self.design.data.conditions.T.tolist(), strict=True)
        common = {name.removesuffix(AT_THE_START): column[0] for name, column in conditions if len(set(column)) == 1}
        return question.settings(self.design.simulators.plain) | {
            "set": question.given | common,
            "derived": {name: text for name, text in formulas.items() if name not in states},
            "free": dict(zip(self.names, map(list, bounds), strict=True)),
            "observe": formulas,
            "log": request.is_logarithmic,
            "starts": request.starts,
            "seed": request.seed,
        }

    def _arrays(self, inference: Inference) -> Arrays:
        point = inference.near.point
        design, data, experiments = self.design, self.design.data, self.experiments
        t, curves = np.zeros((len(design.times), 0)), np.zeros((len(design.times), 0, len(experiments.formulas)))
        with design.simulators.one() as simulator, np.errstate(all="ignore"):
            is_logarithmic, misfit = draws.law(inference, objective := Objective(design, simulator, lambda _: None))
            with suppress(SolveError):
                t, curves = objective.curves(point.values, CURVE_POINTS)
        return {
            **dict.fromkeys(("variable", "other_variable"), words(self.names)),
            "column": words(experiments.formulas),
            "condition": words(experiments.condition_names),
            "estimate": point.values,
            "low": design.low,
            "high": design.high,
            "covariance": inference.covariance,
            "drawn_in_logarithm": is_logarithmic.astype(np.int8),
            "misfit_of_draws": np.array([misfit]),
            "conditions": data.conditions,
            "t": data.t,
            "of_experiment": data.experiment,
            "of_column": data.column,
            "observed": data.observed,
            "sd": data.sd,
            "fitted": point.fitted,
            "residual": -point.residuals,
            "curve_t": t,
            "curves": curves,
        }
