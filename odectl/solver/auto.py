"""The rule of `auto`: the one place that names methods."""

from __future__ import annotations

from odectl.arithmetic import Arithmetic
from odectl.expr.graph import is_half_integer, ordered
from odectl.spec.problem import Problem

SMOOTH, MANY_BODIES, LARGE, STIFF = PREFERRED = ("taylor", "gauss-radau", "dop853", "radau")
SUMMARY = f"Picks a method from the equations, and changes to {STIFF} and back as the stiffness does."

# Up to here the Taylor coefficients fit in the processor's cache
MOST_STATES_FOR_SERIES, MOST_NODES_FOR_SERIES = 300, 6000
FEWEST_PAIRS = 10  # of bodies, whose forces are roots and products, for lanes of stages to do better than a series


def first(problem: Problem, arithmetic: Arithmetic) -> str:
    if not arithmetic.compiles:
        return SMOOTH
    nodes = ordered(problem.model.rates)
    pairs = sum(node.op == "pow" and node.varies and is_half_integer(node.args[1]) for node in nodes)
    if pairs >= FEWEST_PAIRS and all(key.primes == 2 for key in problem.definitions.equations):
        return MANY_BODIES
    return (
        SMOOTH if len(problem.model.states) <= MOST_STATES_FOR_SERIES and len(nodes) <= MOST_NODES_FOR_SERIES else LARGE
    )


def without_derivatives(arithmetic: Arithmetic) -> str:
    """What stands in where the equations have none."""
    return LARGE if arithmetic.compiles else MANY_BODIES


def second_opinion(is_stiff: bool) -> str:
    return STIFF if is_stiff else MANY_BODIES
