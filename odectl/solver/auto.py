"""The rule of `auto`. It alone names methods: other files ask for one by what it is good at."""

from __future__ import annotations

from weakref import WeakKeyDictionary

from odectl.arithmetic import Arithmetic
from odectl.expr.functions import ENDLESS_CHAINS
from odectl.expr.graph import count, is_root, operations, ordered
from odectl.integrate.equations import working_rates
from odectl.model.model import Dynamics, Model
from odectl.model.settings import Settings, has_delays

SMOOTH, MANY_BODIES, LARGE, STIFF = PREFERRED = ("taylor", "gauss-radau", "dop853", "radau")
SUMMARY = f"Picks a method from the equations, and changes to {STIFF} and back as the stiffness does."

# Up to here the Taylor coefficients fit in the processor's cache
MOST_STATES_FOR_SERIES, MOST_NODES_FOR_SERIES = 300, 6000
MANY_JUMPS = 32  # events that set states, and states: they cut the steps so short that a high order is wasted
FEWEST_PAIRS = 10  # of bodies, whose forces are roots and products, for lanes of stages to do better than a series

_chosen: WeakKeyDictionary[Dynamics, str] = WeakKeyDictionary()


def first(model: Model, settings: Settings) -> str:
    arithmetic = settings.arithmetic
    if model.dynamics.is_algebraic:
        return STIFF
    if has_delays(model, settings):
        return explicit(model, settings)
    if not arithmetic.is_double:
        return SMOOTH
    # Many sensitivities hide stiffness from an explicit method for long, and share the stiff one's factors.
    tangents, name = model.dynamics.tangents, _remembered(model, arithmetic)
    is_shared = tangents and tangents.frame is None and not counts_costs(tangents.states)
    return STIFF if is_shared and name == LARGE else name


def _remembered(model: Model, arithmetic: Arithmetic) -> str:
    if model.dynamics not in _chosen:
        _chosen[model.dynamics] = _for_doubles(model, arithmetic)
    return _chosen[model.dynamics]


def explicit(model: Model, settings: Settings) -> str:
    """For a run that is not stiff. With delays at many digits, only the stiff method can serve it."""
    if not has_delays(model, settings):
        has_tangents = model.dynamics.tangents and settings.arithmetic.is_double
        return _remembered(model, settings.arithmetic) if has_tangents else SMOOTH
    return LARGE if settings.arithmetic.is_double else STIFF


def _for_doubles(model: Model, arithmetic: Arithmetic) -> str:
    is_large = len(model.dynamics.states) > MOST_STATES_FOR_SERIES
    jumps = sum(event.size for event in model.dynamics.events if event.guard and event.states.nodes)
    if (is_large and not model.is_second_order) or min(jumps, len(model.dynamics.states)) >= MANY_JUMPS:
        return LARGE
    nodes = ordered(working_rates(model.dynamics, arithmetic))
    distances = {
        node.args[0] if is_root(node) else node
        for node in nodes
        if node.varies and (is_root(node) or node.op == "hypot")
    }
    if model.is_second_order and not model.dynamics.constraints and count(distances) >= FEWEST_PAIRS:
        return MANY_BODIES
    has_costly_series = any(node.varies and node.op in ("tgamma", "lgamma", *ENDLESS_CHAINS) for node in nodes)
    return LARGE if is_large or has_costly_series or operations(nodes) > MOST_NODES_FOR_SERIES else SMOOTH


def counts_costs(states: int) -> bool:
    """Before it changes to the stiff method. For fewer states that method's factors are never very costly."""
    return states > MOST_STATES_FOR_SERIES


def without_derivatives(arithmetic: Arithmetic) -> str:
    """What stands in where the equations have none."""
    return LARGE if arithmetic.is_double else MANY_BODIES


def second_opinion(model: Model, is_stiff: bool) -> str:
    return STIFF if is_stiff or model.dynamics.has_delays or model.dynamics.is_algebraic else MANY_BODIES
