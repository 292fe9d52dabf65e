"""From a problem and its settings as written to a job that has been checked."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from odectl import methods
from odectl.errors import ProblemError
from odectl.integrate.method import Method
from odectl.integrate.policies import POLICIES
from odectl.kernel import INF, finite
from odectl.model.model import Model
from odectl.model.settings import Settings
from odectl.model.timetables import Timetables
from odectl.readers import layers
from odectl.readers.constants import Constants
from odectl.readers.document import Item, from_python
from odectl.readers.layers import Layer
from odectl.readers.loading import load
from odectl.readers.problem import Problem
from odectl.readers.settings import read_arithmetic, read_settings
from odectl.solver import auto, matching, unheeded
from odectl.solver.configs import config_layer
from odectl.solver.job import Choice, Job, Origin
from odectl.solver.kept import kept_with
from odectl.solver.options import read_options

SMALLEST_STEP = 1e-18  # of the span: more steps than that cannot be counted


def prepare(problem: Any, config: Any = None, accuracy: Any = None, sensitivity: Any = None, **keywords: Any) -> Job:
    layer = merged_layer(problem := load(problem), config, keywords)
    constants = constants_for(problem, layer)
    if sensitivity is None:
        job = job_for(constants, layer)
    else:
        job = _with_sensitivities(constants, layer, from_python(sensitivity, "--sensitivity"))
    if accuracy is not None:
        job.accuracy = constants.of(item := from_python(accuracy, "--accuracy"), "accuracy")
        if not 0 < job.accuracy < INF:
            limit = "" if constants.arithmetic.digits else ", and without --digits one above 1e-308"
            raise item.error(f"accuracy: expected a positive number{limit}, got {item.content}.")
        job.origin.warnings.extend(unheeded.beside_accuracy(job.settings))
    return job


def _with_sensitivities(constants: Constants, layer: Layer, names: Item) -> Job:
    from odectl.readers.variables import listed_variables
    from odectl.solver.variables import remarks, why_no_tangents

    keys = listed_variables(constants, names, "sensitivity")
    if reason := why_no_tangents(job_for(constants, layer)):
        raise names.error(f"there are no sensitivities here: {reason}. Take differences of two runs, with --set.")
    layer["sensitivity"] = from_python(list(map(str, keys)), names.source)
    constants = Constants(replace(constants.problem, variables=tuple(keys)), constants.arithmetic)
    setup, definitions = constants.setup, constants.definitions
    if not (finite(setup.parameters[len(definitions.parameters) :]).all() and finite(setup.guessed).all()):
        raise names.error("a parameter or an initial value has no finite derivative here, as sqrt(k) has at k = 0.")
    job = job_for(constants, layer)
    with constants.arithmetic.active():
        job.origin.warnings.extend(remarks(job, layer))
    return job


def prepared(problem: Any, config: Any, accuracy: Any, keywords: Mapping[str, Any]) -> Job:
    if not isinstance(problem, Problem) or config is not None:
        return prepare(problem, config, accuracy, **keywords)
    return kept_with(problem, {"accuracy": accuracy, **keywords}, lambda: prepare(problem, None, accuracy, **keywords))


def merged_layer(problem: Problem, config: Any, keywords: Mapping[str, Any]) -> Layer:
    return layers.merge(problem.settings, config_layer(config), layers.flag_layer(keywords))


def constants_for(problem: Problem, layer: Layer) -> Constants:
    problem = problem.with_values(layer["set"])
    return Constants(problem, read_arithmetic(problem, layer))


def from_layer(problem: Problem, layer: Layer) -> Job:
    return job_for(constants_for(problem, layer), layer)


def job_for(constants: Constants, layer: Layer) -> Job:
    problem, setup = constants.problem, constants.setup
    with constants.arithmetic.active():
        if setup.varied is None and problem.overrides:
            constants.check_values()
        settings = read_settings(layer, constants)
        requested, method = _method(layer, setup.model, settings)
        settings = matching.with_own_policy(method, settings)
        _check(method, setup.model, settings, layer)
        if setup.model.dynamics.constraints and setup.varied is None:
            setup.start.require_consistent(settings.rtol)
        given = _inherited(layer, method) | layer["options"]
        try:
            choice = Choice(method, method.resolve(read_options(method, given, constants), settings, setup))
        except Exception as error:
            methods.blame(method, error)
            raise
        written = {key: item.plain() for key, item in layer.items() if isinstance(item, Item)}
        for key, items in (("options", given), ("set", problem.overrides)):
            written[key] = {name: item.plain() for name, item in items.items()}
        warnings = [
            *problem.warnings,
            *layer.get("remarks", ()),
            *unheeded.warnings(layer, settings, method, constants),
        ]
        warnings += setup.start.remarks() if setup.model.dynamics.constraints and setup.varied is None else []
        origin = Origin(problem.name, problem.text, written, warnings)
        timetables = Timetables(setup, settings.end)
        return Job(origin, setup, settings, requested, choice, setup.parameters, setup.initial, timetables)


def _method(layer: Layer, model: Model, settings: Settings) -> tuple[str, type[Method]]:
    """The name that was asked for, and the method to begin with."""
    if "method" in layer and (method := methods.named(layer["method"])):
        return method.name, method
    if layer["options"] or POLICIES[settings.policy].follows_paper:
        item = next(iter(layer["options"].values())) if layer["options"] else layer["policy"]
        raise item.error(
            "auto has no options and no paper policy. Name a method with --method; `odectl methods` lists them."
        )
    return methods.AUTO, methods.find(auto.first(model, settings))


def _inherited(layer: Layer, method: type[Method]) -> dict[str, Item]:
    """The options that the file gives another method hold for one with the very same set, such as its sibling."""
    name, options = layer.get("aside", ("", {}))
    with suppress(ProblemError):  # the other method is not asked for, so its faults are no news
        if options and method.options and methods.find(name).options is method.options:
            return options
    return {}


def _check(method: type[Method], model: Model, settings: Settings, layer: Layer) -> None:
    if found := matching.mismatch(method, model, settings) or matching.policy_mismatch(method, settings):
        raise ProblemError(found.message, layer[found.setting].place() if found.setting in layer else found.place)
    if settings.step and settings.step < SMALLEST_STEP * abs(settings.end - settings.start) < INF:
        raise layer["step"].error("this step is too small to cross the span. Use a longer one.")
