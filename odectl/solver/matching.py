"""The one place that matches what a method or its lanes need and support with what a job has."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from odectl import methods
from odectl.errors import Place
from odectl.expr.graph import ordered
from odectl.expr.switches import HIDING_A_SWITCH, SWITCHING
from odectl.integrate.abilities import DONE_BY_THE_DRIVER, Feature, Need
from odectl.integrate.equations import Equations
from odectl.integrate.method import Method
from odectl.integrate.policies import Adaptive, Fixed, Paper
from odectl.kernel import INF
from odectl.model.model import Model
from odectl.model.settings import Settings, has_delays
from odectl.solver import auto

if TYPE_CHECKING:
    from odectl.integrate.pit import Lanes

MOST_NAMED = 6  # states, in a message


class Mismatch(NamedTuple):
    message: str
    setting: str = ""  # that is to blame
    place: Place | None = None  # or of the equation that is


def _has_switches(model: Model, settings: Settings) -> bool:
    return any(node.varies and node.op in (*SWITCHING, *HIDING_A_SWITCH) for node in ordered(model.dynamics.rates))


HAS: dict[Feature, Callable[[Model, Settings], object]] = {
    Feature.EVENTS: lambda model, _: model.dynamics.events,
    Feature.DELAYED_EVENTS: lambda model, _: any(event.delay or event.is_on_agenda for event in model.dynamics.events),
    Feature.OPEN_SPAN: lambda _, settings: abs(settings.end) == INF,
    Feature.SWITCHES: _has_switches,
    Feature.INVARIANTS: lambda model, _: model.dynamics.invariants,
    Feature.COLUMNS: lambda _, settings: settings.columns,
    Feature.MEASURES: lambda _, settings: settings.measures.labels,
    Feature.GRID: lambda _, settings: settings.grid.count,
    Feature.NONNEGATIVE: lambda _, settings: settings.nonnegative,
    Feature.FIELDS: lambda model, settings: model.dynamics.states.fields() and not settings.has_atol.all(),
    Feature.FIRST_STEP: lambda _, settings: settings.first_step,
    Feature.SHORTEST_STEP: lambda _, settings: settings.shortest,
    Feature.LONGEST_STEP: lambda _, settings: settings.longest < INF,
    Feature.DELAYS: has_delays,
    Feature.CONSTRAINTS: lambda model, _: model.dynamics.constraints,
    Feature.ALGEBRAIC: lambda model, _: model.dynamics.is_algebraic,
    Feature.TANGENTS: lambda model, _: model.dynamics.tangents,
}
SETTINGS = {
    Feature.COLUMNS: "columns",
    Feature.MEASURES: "measures",
    Feature.NONNEGATIVE: "nonnegative",
    Feature.FIRST_STEP: "h0",
    Feature.SHORTEST_STEP: "hmin",
    Feature.LONGEST_STEP: "hmax",
}


def _unsupported(supports: frozenset[Feature], model: Model, settings: Settings) -> Feature | None:
    return next((each for each in Feature if each not in supports and HAS[each](model, settings)), None)


def _lack(method: type[Method], model: Model, settings: Settings) -> Mismatch | None:
    digits, name = settings.arithmetic.digits, method.name
    if digits and method.most_digits == 0:
        return Mismatch(f"{name} works in doubles only", "digits")
    if digits and method.most_digits and digits > method.most_digits:
        return Mismatch(f"the coefficients of {name} are good to {method.most_digits} digits, not {digits}", "digits")
    if feature := _unsupported(method.supports | DONE_BY_THE_DRIVER, model, settings):
        return Mismatch(f"{name} cannot work with {feature.value}", "method")
    if Need.SEPARABLE in method.needs and (found := _inseparable(name, model, settings)):
        return found
    for key, _, place in model.equations if Need.SECOND_ORDER in method.needs else ():
        if key.primes != 2:
            return Mismatch(
                f"{name} needs second-order equations (x''), and {key} is of order {key.primes}", place=place
            )
    if feature := _unsupported(method.supports, model, settings):
        return Mismatch(f"{name} cannot work with {feature.value}", SETTINGS.get(feature, ""))
    return None


def _inseparable(name: str, model: Model, settings: Settings) -> Mismatch | None:
    from odectl.integrate.separation import NotSeparable, separated

    try:
        separated(Equations.of(model.dynamics, replace(settings, nonnegative=None)))
    except NotSeparable as error:
        labels = [*model.dynamics.states.labels, model.time]
        ring = [labels[i] for i in error.ring]
        tied = (
            f"the rates tie {', '.join(ring[:MOST_NAMED])}{', ...' * (len(ring) > MOST_NAMED)} in a ring of {len(ring)}"
        )
        return Mismatch(
            f"{name} needs separable equations, where the rates of positions read only momenta, those of momenta only "
            f"positions, and at most one kind reads {model.time}. Here "
            + (tied if ring[1:] else f"the rate of {ring[0]} reads {ring[0]} itself")
        )
    return None


def mismatch(method: type[Method], model: Model, settings: Settings) -> Mismatch | None:
    """Why the method cannot do the job, and which ones can."""
    if not (found := _lack(method, model, settings)):
        return None
    able = [name for name in auto.PREFERRED if not _lack(methods.find(name), model, settings)]
    return found._replace(message=f"{found.message}. Use {', '.join(able)} or {methods.AUTO}.")


def with_own_policy(method: type[Method], settings: Settings) -> Settings:
    """Where a method's paper takes fixed steps, that is what its paper policy means."""
    is_fixed = settings.policy == Paper.name and method.paper_is_fixed and settings.step
    return replace(settings, policy=Fixed.name) if is_fixed else settings


def policy_mismatch(method: type[Method], settings: Settings) -> Mismatch | None:
    """For the method that a run begins with. One that stands in for it takes its policy as it is."""
    name, policy = method.name, settings.policy
    if policy == Paper.name and method.paper_is_fixed:
        return Mismatch(f"the paper runs {name} with a fixed step. Give --step H, or step.size.", "policy")
    if policy not in method.policies:
        if Adaptive.name not in method.policies:
            return Mismatch(f"{name} has a fixed step only. Give --step H, or step.size.")
        message = f"{name} has no {policy} policy; it has {' and '.join(method.policies)}."
        return Mismatch(message, "policy" if policy == Paper.name else "step")
    if policy == Paper.name and settings.step:
        return Mismatch(f"the paper policy of {name} chooses its own steps. Use --h0 for the first.", "step")
    if policy == Paper.name and not (settings.atol > 0).all():
        return Mismatch("the paper policy has a purely absolute test, so atol must be positive.", "atol")
    return None


def lanes_for(method: type[Method], model: Model, settings: Settings) -> type[Lanes] | None:
    lanes = method.lanes()
    fits = lanes and settings.policy in lanes.policies and not _unsupported(lanes.supports, model, settings)
    return lanes if fits else None
