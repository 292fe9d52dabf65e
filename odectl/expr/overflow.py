"""Quotients and logarithms of exponentials that overflow while the result does not.

Such a value is carried as m*exp(s). s is 0 until an exponent grows large, so ordinary values keep their bits.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from odectl.expr.functions import LOGARITHMS, call, magnitude
from odectl.expr.graph import Node, rewrite


class Scaled(NamedTuple):
    m: Node
    s: Node
    is_needed: bool = False  # the formula as written may meet infinity on its way to a finite value


def without_overflow(roots: Sequence[Node], bits: int) -> list[Node]:
    """An exponent is large from `bits` on: sinh, cosh and expm1 are then exp, whose tenth power is still in range."""
    scaled: dict[Node, Scaled] = {}

    def rule(node: Node, args: tuple[Node, ...]) -> Node | None:
        if not node.depends or not args:
            return None
        parts = [scaled.get(old) or Scaled(new, node.graph.zero) for old, new in zip(node.args, args, strict=True)]
        if node.op in (*LOGARITHMS, "log1p") and node.args[0] in scaled:
            return _logarithm(node.op, parts[0])
        is_reached = any(arg in scaled for arg in node.args)
        found = _exponential(node.op, args, node.graph.number(bits))
        if not (found := found or (_combined(node.op, parts) if is_reached else None)):
            return None
        scaled[node] = found
        return found.m * call("exp", found.s) if found.is_needed else None

    return rewrite(roots, rule)


def _exponential(op: str, args: Sequence[Node], large: Node) -> Scaled | None:
    x, select = args[-1], large.graph.select

    def excess(exponent: Node) -> Node:
        return select(exponent - large, exponent - large, x.graph.zero)

    if op in ("exp", "expm1"):
        return Scaled(call(op, select(x - large, large, x)), excess(x))
    if op in ("sinh", "cosh"):
        return Scaled(call(op, select(magnitude(x) - large, select(x, large, -large), x)), excess(magnitude(x)))
    if op == "pow" and args[0].exact is not None and args[0].value > 1:
        rate = call("log", args[0])
        return Scaled(args[0] ** select(x * rate - large, large / rate, x), excess(x * rate))
    return None


def _combined(op: str, parts: Sequence[Scaled]) -> Scaled | None:
    a, b, zero = parts[0], parts[-1], parts[0].m.graph.zero
    is_needed = a.is_needed or b.is_needed
    match op:
        case "neg":
            return a._replace(m=-a.m)
        case "mul":
            return Scaled(a.m * b.m, a.s + b.s, is_needed)
        case "div":
            return Scaled(a.m / b.m, zero if a.s is b.s else a.s - b.s, is_needed or b.s is not zero)
        case "sqrt":
            return Scaled(call(op, a.m), a.s / 2, is_needed)
        case "pow" if b.s is zero and not b.m.varies:
            return Scaled(a.m**b.m, a.s * b.m, True)
        case "add" | "sub" if not is_needed:
            s = a.s + b.s if zero in (a.s, b.s) else a.s if a.s is b.s else zero.graph.select(a.s - b.s, a.s, b.s)
            return Scaled(call(op, *(x.m if x.s is s else x.m * call("exp", x.s - s) for x in (a, b))), s)
    return None


def _logarithm(op: str, x: Scaled) -> Node | None:
    if op == "log1p":
        return None if x.is_needed else call(op, x.m + call("expm1", -x.s)) + x.s
    return call(op, x.m) + (x.s if op == "log" else x.s / call("log", x.s.graph.number(int(op.removeprefix("log")))))
