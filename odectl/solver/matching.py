"""The one place that matches what a method or its lanes need and support with what a job has."""

from __future__ import annotations

from collections.abc import Callable

from odectl import methods
from odectl.integrate.abilities import Feature, Need
from odectl.integrate.batch import Lanes
from odectl.integrate.method import Method
from odectl.integrate.policies import POLICIES, Fixed, Paper
from odectl.integrate.system import Equations
from odectl.kernel import INF
from odectl.model.settings import Settings
from odectl.solver import auto
from odectl.spec.problem import Problem


def _has_switches(problem: Problem, settings: Settings) -> bool:
    equations = Equations.of(problem.model, POLICIES[settings.policy], settings.nonnegative)
    return bool(equations.switches or equations.landmarks)


HAS: dict[Feature, Callable[[Problem, Settings], object]] = {
    Feature.EVENTS: lambda problem, _: problem.model.events,
    Feature.SWITCHES: _has_switches,
    Feature.INVARIANTS: lambda problem, _: problem.model.invariants,
    Feature.COLUMNS: lambda _, settings: settings.columns,
    Feature.GRID: lambda _, settings: settings.grid.count,
    Feature.NONNEGATIVE: lambda _, settings: settings.nonnegative,
    Feature.FIXED_STEP: lambda _, settings: settings.policy == Fixed.name,
    Feature.PAPER_POLICY: lambda _, settings: settings.policy == Paper.name,
    Feature.FIRST_STEP: lambda _, settings: settings.h0,
    Feature.SHORTEST_STEP: lambda _, settings: settings.hmin,
    Feature.LONGEST_STEP: lambda _, settings: settings.hmax < INF,
}


def _unsupported(supports: frozenset[Feature], problem: Problem, settings: Settings) -> Feature | None:
    return next((each for each in Feature if each not in supports and HAS[each](problem, settings)), None)


def _obstacle(method: type[Method], problem: Problem, settings: Settings) -> tuple[str, str] | None:
    """Why the method cannot do the job, and the setting or the equation that is to blame."""
    digits = settings.arithmetic.digits
    if digits and method.most_digits == 0:
        return f"{method.name} works in doubles only", "digits"
    if digits and method.most_digits and digits > method.most_digits:
        return (
            f"the published coefficients of {method.name} are good to {method.most_digits} digits, not {digits}",
            "digits",
        )
    if Need.SECOND_ORDER in method.needs:
        for key in problem.definitions.equations:
            if key.primes != 2:
                return f"{method.name} needs second-order equations (x''), and {key} is of order {key.primes}", str(key)
    if feature := _unsupported(method.supports, problem, settings):
        return f"{method.name} cannot work with {feature.value}", feature.name.lower()
    return None


def refusal(method: type[Method], problem: Problem, settings: Settings) -> tuple[str, str] | None:
    """A message that names methods which can do the job, if this one cannot; and what is to blame."""
    if not (found := _obstacle(method, problem, settings)):
        return None
    able = [name for name in auto.PREFERRED if not _obstacle(methods.find(name), problem, settings)]
    return f"{found[0]}. Use {', '.join(able)} or {methods.AUTO}.", found[1]


def lanes_for(method: type[Method], problem: Problem, settings: Settings) -> type[Lanes] | None:
    lanes = method.lanes()
    return lanes if lanes and not _unsupported(lanes.supports, problem, settings) else None
