"""Where a formula can do much in a small space.

Sums and products of a few factors are as smooth as what they are made of. So a narrow feature or a kink, however it
is spelt, needs some function's argument to pass the place at which that function is not smooth, or is steep.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple

from odectl.expr.functions import PARTIALS, call, magnitude
from odectl.expr.graph import MOVES, Node, ordered

HIGH_POWER = 8  # from here on, a power of something that rises and falls is a peak
PERIODIC = ("sin", "cos", "tan", "kepler_E")
EXPONENTIAL = ("exp", "expm1", "exprel", "sinh", "cosh")
LOGARITHMS = ("log", "log2", "log10")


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


def hazards(roots: Sequence[Node], harmless: Collection[Node] = ()) -> list[Hazard]:
    """`harmless` are denominators whose zero has been taken out."""
    nodes = [node for node in ordered(roots) if node.varies]
    exponential = _exponential(nodes)
    found = [Hazard(kind, argument, node) for node in nodes for kind, argument in _of_function(node)]
    found = [each for each in found if each.argument not in harmless or each.kind is not Kind.POLE]
    # The shape of these is that of their exponent, which is watched in far fewer steps.
    found = [each for each in found if each.argument not in exponential or each.kind not in (Kind.POLE, Kind.KINK)]
    found += _high_powers(nodes)
    inner = ordered(each.argument for each in found)
    found += [Hazard(Kind.PHASE, node.args[-1], node) for node in inner if node.op in PERIODIC]
    poles = {each.argument for each in found if each.kind is Kind.POLE}
    distinct = {(each.kind, each.argument): each for each in reversed(found) if each.argument.varies}
    return [each for each in distinct.values() if each.kind is not Kind.KINK or each.argument not in poles]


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
        case op if op in LOGARITHMS:
            yield Kind.POLE, x
        case op if op in EXPONENTIAL:
            yield Kind.GROWTH, x
        case op if op not in PERIODIC:
            yield from ((Kind.EDGE, arg) for arg in node.args)


def _exponential(nodes: Sequence[Node]) -> set[Node]:
    """Those that vary only by sums and products of exponentials."""
    found = set[Node]()
    for node in nodes:
        is_made_of_them = node.op in ("add", "sub", "neg", "mul", *MOVES) and all(
            arg in found or not arg.varies for arg in node.args
        )
        if is_made_of_them or node.op in EXPONENTIAL or (node.op == "pow" and not node.args[0].varies):
            found.add(node)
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
