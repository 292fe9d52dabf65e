"""Conditions as functions that are positive where they hold, and continuous if that will do."""

from __future__ import annotations

from odectl.expr.functions import PIECEWISE_CONSTANT, call, compare, magnitude
from odectl.expr.graph import Node, ordered
from odectl.expr.switches import has_plateau

ALWAYS_DEFINED = (
    "input",
    "number",
    "numbers",
    "take",
    "add",
    "neg",
    "mul",
    "select",
    "sign",
    "floor",
    "sin",
    "cos",
    "exp",
)


def of_truth(truth: Node) -> Node:
    return 2 * truth - 1


def of_comparison(relation: str, a: Node, b: Node) -> Node:
    if may_rest(a - b):  # on zero, where > and >= differ
        return of_truth(compare(relation, a, b))
    return a - b if relation[0] == ">" else b - a


def of_both(a: Node, b: Node) -> Node:
    return call("select", a - b, b, a)


def of_either(a: Node, b: Node) -> Node:
    return call("select", a - b, a, b)


def false_if_undefined(margin: Node) -> Node:
    """NaN would hide the other parts of a condition."""
    if all(part.op in ALWAYS_DEFINED for part in ordered([margin])):
        return margin
    return call("select", call("positive", magnitude(margin) + 1), margin, -margin.graph.one)


def may_rest(node: Node) -> bool:
    """By its form: it moves only in steps, or has a plateau as max(x, 0) has."""
    parts = ordered([node], stop=lambda part: part.op in PIECEWISE_CONSTANT)
    return not any(part.op == "input" and part.varies for part in parts) or any(map(has_plateau, parts))
