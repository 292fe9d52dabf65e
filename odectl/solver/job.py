"""A problem with its settings worked out and checked: all that a run needs to begin."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from odectl import methods
from odectl.errors import ProblemError, unknown
from odectl.expr.graph import is_half_integer, ordered
from odectl.integrate.method import Method, Option
from odectl.kernel import INF, Real
from odectl.spec import layers
from odectl.spec.document import Item
from odectl.spec.layers import Layer
from odectl.spec.loading import load, with_overrides
from odectl.spec.problem import Constants, Problem
from odectl.spec.scope import Key
from odectl.spec.settings import Settings, ratio, read_arithmetic, read_settings, whole_number

Choice = tuple[type[Method], dict[str, Any]]  # a method with its options
LARGEST_FOR_TAYLOR = 6000  # nodes
FEWEST_PAIRS = 10  # of bodies, for gauss-radau


@dataclass
class Timetable:
    """When a timed event is due: at start + k*numerator/denominator, or at the listed times."""

    period: tuple[Real, Real, Real] = (0, 0, 1)
    times: tuple[Real, ...] = ()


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
        return self.requested == methods.AUTO and self.settings.policy == "adaptive"

    def choice(self, name: str) -> Choice:
        method = methods.find(name)
        return method, method.resolve(read_options(method, {}, self.constants), self.settings, self.constants)

    def explicit_choice(self) -> Choice:
        return self.first if not self.first[0].stiff else self.choice("taylor")

    def derivative_free_choice(self) -> Choice:
        return self.choice("gauss-radau" if self.settings.arithmetic.digits else "dop853")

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
            | (tolerances if settings.has_tolerance or settings.policy != "fixed" else {})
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


def _automatic(problem: Problem, settings: Settings) -> str:
    """Taylor wins while its coefficients fit in the processor's cache, and always at many digits. Among many
    bodies, whose forces are roots and products, gauss-radau's lanes do better still."""
    if settings.arithmetic.digits:
        return "taylor"
    nodes = ordered(problem.model.rates)
    pairs = sum(node.op == "pow" and node.varies and is_half_integer(node.args[1]) for node in nodes)
    if pairs >= FEWEST_PAIRS and all(key.primes == 2 for key in problem.definitions.equations):
        return "gauss-radau"
    return "taylor" if len(problem.model.states) <= 300 and len(nodes) <= LARGEST_FOR_TAYLOR else "dop853"


def _inherited(layer: Layer, method: type[Method]) -> dict[str, Item]:
    """The options that the file gives another method hold for one with the very same set, such as its sibling."""
    name, options = layer.get("aside", ("", {}))
    return options if options and name in methods.names()[1:] and methods.find(name).options is method.options else {}


def _check(method: type[Method], settings: Settings, layer: Layer) -> None:
    digits = settings.arithmetic.digits
    if digits and method.most_digits == 0:
        raise layer["digits"].error(
            f"{method.name} works in doubles only. For more digits use taylor, radau or gauss-radau."
        )
    if digits and method.most_digits and digits > method.most_digits:
        reason = f"the published coefficients of {method.name} are good to {method.most_digits} digits"
        raise layer["digits"].error(f"{reason}, not {digits}. Use taylor or gauss-radau.")
    if settings.policy not in method.policies:
        if "adaptive" not in method.policies:
            raise ProblemError(f"{method.name} has a fixed step only. Give --step H, or step.size.")
        item = layer.get("policy") or layer["step"]
        raise item.error(f"{method.name} has no {settings.policy} policy; it has {' and '.join(method.policies)}.")
    if settings.policy == "paper" and settings.step:
        raise layer["step"].error(f"the paper policy of {method.name} chooses its own steps. Use --h0 for the first.")
    if settings.policy == "paper" and not (settings.atol > 0).all():
        raise layer["atol"].error("the paper policy has a purely absolute test, so atol must be positive.")
    if settings.step and abs(settings.end - settings.start) / settings.step > 1e18:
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
        elif layer["options"] or settings.policy == "paper":
            item = next(iter(layer["options"].values())) if layer["options"] else layer["policy"]
            raise item.error(
                "auto has no options and no paper policy. Name a method with --method; `odectl methods` lists them."
            )
        else:
            method = methods.find(_automatic(problem, settings))
        if settings.policy == "paper" and "paper" not in method.policies and method.paper_is_fixed:
            if not settings.step:
                raise layer["policy"].error(
                    f"the paper runs {method.name} with a fixed step. Give --step H, or step.size."
                )
            settings.policy = "fixed"
        _check(method, settings, layer)
        layer = layer | {"options": _inherited(layer, method) | layer["options"]}
        options = method.resolve(read_options(method, layer["options"], constants), settings, constants)
        timetables = _timetables(problem, settings, constants)
        return Job(
            problem,
            layer,
            constants,
            settings,
            requested,
            (method, options),
            constants.parameters(),
            constants.initial(),
            timetables,
        )
