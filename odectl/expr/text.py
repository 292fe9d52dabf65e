"""Nodes as short text, for messages."""

from __future__ import annotations

from collections.abc import Mapping

from odectl.expr.functions import BESSEL
from odectl.expr.graph import Node

_INFIX = {"add": (" + ", 1), "sub": (" - ", 1), "mul": ("*", 2), "div": ("/", 2), "pow": ("^", 4)}
_NAMES = {"select": "if", "search": "table", "lookup": "table", "exprel_slope": "exprel'", "tgamma": "gamma"}


def text(node: Node, names: Mapping[Node, str], depth: int = 5, outer: int = 0) -> str:
    if node in names:
        return names[node]
    if node.op == "number":
        return f"{float(node.value):g}" if abs(node.value) < 1e300 else "huge"
    if node.op == "past" and node.args[2].exact is not None:
        state = names.get(node.graph.input("y", int(node.args[2].value)), "past")
        return f"{state}({text(node.args[1], names, depth - 1)})"
    if not node.args or depth == 0:
        return "..." if node.args else "branch" if node.kind == "cell" else node.op
    if node.op == "mul" and node.args[0] is node.args[1]:
        return f"{text(node.args[0], names, depth - 1, 5)}^2"
    if node.op == "neg":
        written, level = "-" + text(node.args[0], names, depth, 2), 1
    elif node.op in _INFIX:
        symbol, level = _INFIX[node.op]
        left, right = (
            text(node.args[0], names, depth - 1, level + (level == 4)),
            text(node.args[1], names, depth - 1, level + 1),
        )
        written = left + symbol + right
    else:
        args = (node.args[0] + node.args[1], node.args[2]) if node.op in BESSEL else node.args
        return f"{_NAMES.get(node.op, node.op)}({', '.join(text(arg, names, depth - 1) for arg in args)})"
    return f"({written})" if level < outer else written
