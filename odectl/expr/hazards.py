"""Where a formula can do much in a small space.

Sums and products of a few factors are as smooth as what they are made of. So a narrow feature or a kink, however it
is spelt, needs some function's argument to pass the place at which that function is not smooth, or is steep.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

from odectl.expr.functions import LOGARITHMS, PARTIALS, call, magnitude
from odectl.expr.graph import MOVES, Node, ordered

HIGH_POWER = 8  # from here on, a power of something that rises and falls is a peak
PERIODIC = ("sin", "cos", "tan", "kepler_E", "besselj")
EXPONENTIAL = ("exp", "expm1", "exprel", "sinh", "cosh")


class Kind(Enum):
    """What a function does with the argument."""

    POLE = auto()  # grows without bound at zero, so it has no scale but the distance from there
    KINK = auto()  # likewise, but stays bounded
    EDGE = auto()  # changes within a few units of zero, and is flat or smooth beyond
    GROWTH = auto()  # is exponential, so each crest of the argument is a peak
    PHASE = auto()  # is periodic, and feeds another hazard


class Hazard(NamedTuple):
    kind: Kind
    argument: Node
    source: Node  # the function, for messages


def hazards(rates: Sequence[Node], guards: Sequence[Node], denominators: Mapping[Node, Node]) -> list[Hazard]:
    """In the order of their kinds. `denominators` has what is left of one whose zero has been mended."""
    nodes, integrated = [node for node in ordered([*rates, *guards]) if node.varies], set(ordered(rates))
    envelopes, found = _envelopes(nodes), _high_powers(nodes)
    for node in nodes:
        for kind, argument in _of_function(node):
            envelope = envelopes.get(argument) if kind in (Kind.POLE, Kind.KINK) else None
            if node in denominators:  # its other zeros may be as harmless, as in sin(2*x)/sin(x)
                kind, argument = Kind.KINK, denominators[node]
            if kind is Kind.POLE and node not in integrated:  # a guard may pass through one
                kind = Kind.KINK
            if kind is Kind.EDGE and node not in integrated and argument.op == "div" and argument.args[1].varies:
                above, below = argument.args  # and so may the argument, as in atan(y/x)
                kind, argument = Kind.KINK, above * above + below * below
            # Exponents are watched in far fewer steps than their exponentials. That leaves only how far these cancel.
            if envelope is not argument:
                found.append(Hazard(kind, argument / (envelope or 1), node))
    inner = ordered(each.argument for each in found)
    found += [Hazard(Kind.PHASE, node.args[-1], node) for node in inner if node.op in PERIODIC]
    poles = {each.argument for each in found if each.kind is Kind.POLE}
    distinct = {(each.kind, each.argument): each for each in reversed(found) if each.argument.varies}
    kept = (each for each in distinct.values() if each.kind is not Kind.KINK or each.argument not in poles)
    return sorted(kept, key=lambda each: each.kind.value)


def _of_function(node: Node) -> Iterator[tuple[Kind, Node]]:
    if node.op != "div" and node.op not in PARTIALS:
        return
    x, last = node.args[0], node.args[-1]
    match node.op:
        case "div":
            yield Kind.POLE, last
        case "pow":
            is_negative = last.op == "neg" or (last.exact or 0) < 0
            yield Kind.POLE if is_negative else Kind.KINK, x
            if last.exact is None or abs(last.value) >= HIGH_POWER:
                yield Kind.GROWTH, last * call("log", magnitude(x))
        case "sqrt" | "cbrt":
            yield Kind.KINK, x
        case "hypot" | "atan2":
            yield Kind.KINK, x * x + last * last
        case "asin" | "acos" | "acosh" | "atanh":
            yield Kind.POLE if node.op == "atanh" else Kind.KINK, (1 - x) * (1 + x)
        case "log1p":
            yield Kind.POLE, 1 + x
        case "tan":
            yield Kind.POLE, call("cos", x)
        case "kepler_E":
            yield Kind.KINK, 1 - x * call("cos", node)
        case "lambertw":
            yield Kind.KINK, 1 + node
        case "besseli":
            yield Kind.GROWTH, last
        case op if op in (*LOGARITHMS, "tgamma", "lgamma", "hurwitz", "bessely", "besselk"):
            yield Kind.POLE, last
        case op if op in EXPONENTIAL:
            yield Kind.GROWTH, x
        case op if op not in PERIODIC:
            yield from ((Kind.EDGE, arg) for arg in node.args)


def _envelopes(nodes: Sequence[Node]) -> dict[Node, Node]:
    """For those that vary only by sums and products of exponentials: what they would be if no terms cancelled."""
    found: dict[Node, Node] = {}
    for node in nodes:
        if node.op in EXPONENTIAL or (node.op == "pow" and not node.args[0].varies):
            found[node] = node + 2 if node.op == "expm1" else call("cosh", *node.args) if node.op == "sinh" else node
        elif node.op in ("add", "sub", "neg", "mul", "div", *MOVES) and all(
            arg in found or not arg.varies for arg in node.args
        ):
            parts = [found.get(arg) or magnitude(arg) for arg in node.args]
            if node.op in ("sub", "neg"):
                found[node] = node.graph.sum(parts)
            elif node.op != "div" or parts[1] is node.args[1] or not node.args[1].varies:
                found[node] = node.graph.apply(node.op, *parts, value=node.value)
    return found


def _high_powers(nodes: Sequence[Node]) -> list[Hazard]:
    """Products of many varying factors, alike or not."""
    degree, inside = Counter[Node](), set[Node]()
    for node in nodes:
        is_product = node.op in ("mul", "neg")
        degree[node] = sum(degree[arg] for arg in node.args) if is_product else 1
        inside.update(node.args if is_product else ())
    outer = {arg for node in nodes if node.op not in ("mul", "neg") for arg in node.args}
    return [
        Hazard(Kind.GROWTH, call("log", magnitude(node)), node)
        for node in nodes
        if degree[node] >= HIGH_POWER and (node in outer or node not in inside)
    ]
