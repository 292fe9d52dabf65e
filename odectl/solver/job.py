"""A problem with its settings worked out and checked: all that a run needs to begin."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from odectl import methods
from odectl.errors import ProblemError, unknown
from odectl.integrate.method import Method, Option
from odectl.integrate.policies import POLICIES, Adaptive, Fixed, Paper, Policy
from odectl.kernel import INF, Real
from odectl.model.settings import Settings, Timetable
from odectl.solver import auto, matching
from odectl.spec import layers
from odectl.spec.document import Item
from odectl.spec.layers import Layer
from odectl.spec.loading import load, with_overrides
from odectl.spec.problem import Constants, Problem
from odectl.spec.scope import Key
from odectl.spec.settings import ratio, read_arithmetic, read_settings, whole_number

SMALLEST_STEP = 1e-18  # of the span: more steps than that cannot be counted


class Choice(NamedTuple):
    method: type[Method]
    options: dict[str, Any]


@dataclass
class Job:
    problem: Problem
    layer: Layer
    constants: Constants
    settings: Settings
    requested: str
    first: Choice
    parameters: dict[Key, Real]
    initial: list[Real]
    timetables: list[Timetable]

    @property
    def is_automatic(self) -> bool:
        return self.requested == methods.AUTO and self.policy is Adaptive

    @property
    def policy(self) -> type[Policy]:
        return POLICIES[self.settings.policy]

    @property
    def is_compiled(self) -> bool:
        return self.settings.arithmetic.compiles and self.first.method.compiles

    def choice(self, name: str) -> Choice:
        method = methods.find(name)
        return Choice(method, method.resolve(read_options(method, {}, self.constants), self.settings, self.constants))

    def with_settings(self, **changes: Any) -> Job:
        return replace(self, settings=replace(self.settings, **changes))

    def reference(self) -> dict[int, Real]:
        """Known values at the end, unless the span is not the file's."""
        problem = self.problem
        if not problem.reference or self.constants.checked(problem.span, "span")[1] != self.settings.end:
            return {}
        return dict(
            zip(problem.reference, self.constants.checked(list(problem.reference.values()), "reference"), strict=True)
        )

    def keywords(self) -> dict[str, Any]:
        """The settings as resolved: with the problem's text, `odectl.solve(problem, **keywords)` repeats the run."""
        settings, export = self.settings, self.settings.arithmetic.export
        written = {key: item.plain() for key, item in self.layer.items() if isinstance(item, Item)}
        numbers = {"step": settings.step, "h0": settings.h0, "hmin": settings.hmin, "hmax": settings.hmax}
        tolerances = {"rtol": export(settings.rtol), "atol": self.atol()}
        return (
            written
            | {"method": self.requested, "policy": settings.policy, "max_steps": settings.max_steps}
            | (tolerances if settings.has_tolerance or self.policy.controls_error else {})
            | {key: export(value) for key, value in numbers.items() if 0 < value < INF}
            | {"digits": settings.arithmetic.digits or written.get("digits")}
            | {"options": {key: item.plain() for key, item in self.layer["options"].items()}}
            | {"set": {key: item.plain() for key, item in self.problem.overrides.items()}}
        )

    def atol(self) -> Any:
        atol, export = self.settings.atol, self.settings.arithmetic.export
        return (
            export(atol[0])
            if (atol == atol[0]).all()
            else dict(zip(self.problem.states, map(export, atol), strict=True))
        )


def read_option(name: str, option: Option, item: Item, constants: Constants) -> Any:
    what = f"option {name}"
    if isinstance(option.kind, tuple):
        return item.word(what, option.kind)
    if isinstance(option.kind, range):
        return whole_number(item, what, constants, option.kind.start, option.kind.stop - 1)
    if option.kind is float:
        if not 0 < (value := float(constants.of(item, what))) < INF:
            raise item.error(f"{what}: expected a positive number, got {item.content}.")
        return value
    return item


def read_options(method: type[Method], given: Mapping[str, Item], constants: Constants) -> dict[str, Any]:
    for name, item in given.items():
        if not method.options:
            raise item.error(f"{method.name} has no options, so none named `{name}`.")
        if name not in method.options:
            raise unknown(f"option of {method.name}", name, method.options, item.place())
    return {
        name: read_option(name, option, given[name], constants)
        if name in given and given[name].content != "default"
        else option.default
        for name, option in method.options.items()
    }


def _inherited(layer: Layer, method: type[Method]) -> dict[str, Item]:
    """The options that the file gives another method hold for one with the very same set, such as its sibling."""
    name, options = layer.get("aside", ("", {}))
    return options if options and name in methods.names()[1:] and methods.find(name).options is method.options else {}


def _check(method: type[Method], problem: Problem, settings: Settings, layer: Layer) -> None:
    if found := matching.refusal(method, problem, settings):
        message, culprit = found
        blamed = layer.get(culprit) or {str(key): rule for key, rule in problem.definitions.equations.items()}.get(
            culprit
        )
        raise blamed.error(message) if blamed else ProblemError(message)
    if settings.policy not in method.policies:
        if Adaptive.name not in method.policies:
            raise ProblemError(f"{method.name} has a fixed step only. Give --step H, or step.size.")
        item = layer.get("policy") or layer["step"]
        raise item.error(f"{method.name} has no {settings.policy} policy; it has {' and '.join(method.policies)}.")
    if settings.policy == Paper.name and settings.step:
        raise layer["step"].error(f"the paper policy of {method.name} chooses its own steps. Use --h0 for the first.")
    if settings.policy == Paper.name and not (settings.atol > 0).all():
        raise layer["atol"].error("the paper policy has a purely absolute test, so atol must be positive.")
    if settings.step and settings.step < SMALLEST_STEP * abs(settings.end - settings.start):
        raise layer["step"].error("this step is too small to cross the span. Use a longer one.")


def _timetables(problem: Problem, settings: Settings, constants: Constants) -> list[Timetable]:
    direction = 1 if settings.end >= settings.start else -1
    found = []
    for event in problem.model.events:
        if event.every:
            numerator, denominator = ratio(constants, event.every)
            start = constants.checked([event.start], "start")[0] if event.start else settings.start
            finest = 64 * settings.arithmetic.eps * max(abs(start), abs(settings.start), abs(settings.end))
            if not numerator / denominator > finest:
                raise event.every.error(
                    f"event {event.name}: every: expected a positive time above the resolution of t."
                )
            found.append(Timetable((start, direction * numerator, denominator)))
        else:
            found.append(Timetable(times=tuple(sorted(set(constants.checked(event.at, "at")), reverse=direction < 0))))
    return found


def merged_layer(problem: Problem, config: Any, keywords: Mapping[str, Any]) -> Layer:
    return layers.merge(
        problem.settings, layers.config_layer(layers.config_sections(config)), layers.flag_layer(keywords)
    )


def prepare(problem: Any, config: Any = None, **keywords: Any) -> Job:
    problem = load(problem)
    return from_layer(problem, merged_layer(problem, config, keywords))


def from_layer(problem: Problem, layer: Layer, varied: Mapping[Key, Real] | None = None) -> Job:
    problem = with_overrides(problem, layer["set"])
    arithmetic = read_arithmetic(problem, layer)
    with arithmetic.active():
        constants = Constants(problem, arithmetic, varied)
        settings = read_settings(problem, layer, constants)
        requested = layer["method"].text("method").lower() if "method" in layer else methods.AUTO
        if requested != methods.AUTO:
            method = methods.find(requested, layer["method"].place())
            requested = method.name
        elif layer["options"] or settings.policy == Paper.name:
            item = next(iter(layer["options"].values())) if layer["options"] else layer["policy"]
            raise item.error(
                "auto has no options and no paper policy. Name a method with --method; `odectl methods` lists them."
            )
        else:
            method = methods.find(auto.first(problem, arithmetic))
        if settings.policy == Paper.name and Paper.name not in method.policies and method.paper_is_fixed:
            if not settings.step:
                raise layer["policy"].error(
                    f"the paper runs {method.name} with a fixed step. Give --step H, or step.size."
                )
            settings.policy = Fixed.name
        _check(method, problem, settings, layer)
        layer = layer | {"options": _inherited(layer, method) | layer["options"]}
        options = method.resolve(read_options(method, layer["options"], constants), settings, constants)
        timetables = _timetables(problem, settings, constants)
        return Job(
            problem,
            layer,
            constants,
            settings,
            requested,
            Choice(method, options),
            constants.parameters(),
            constants.initial(),
            timetables,
        )
