"""Complex expressions as pairs of real ones. No node that reads the imaginary unit is ever compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from odectl.expr.functions import HALF, call
from odectl.expr.graph import COMPLEX, MOVES, Node, ordered


class NotForComplex(Exception):
    """An operation that has no meaning for complex numbers here."""


class Parts(NamedTuple):
    re: Node
    im: Node


def parts(root: Node) -> Parts:
    known: dict[Node, Parts] = root.graph.made.setdefault("parts", {})
    for node in ordered([root], stop=lambda node: node in known or not node.depends & COMPLEX):
        if node not in known:
            is_real = not node.depends & COMPLEX
            known[node] = Parts(node, node.graph.zero) if is_real else _split(node, [known[arg] for arg in node.args])
    return known[root]


def _times(a: Node, b: Node) -> Node:
    """A part that is absent stays so."""
    return a.graph.zero if a.graph.zero in (a, b) else a * b


def _product(a: Parts, b: Parts) -> Parts:
    return Parts(_times(a.re, b.re) - _times(a.im, b.im), _times(a.re, b.im) + _times(a.im, b.re))


def _square_modulus(z: Parts) -> Node:
    return _times(z.re, z.re) + _times(z.im, z.im)


def _quotient(a: Parts, b: Parts) -> Parts:
    zero = a.re.graph.zero
    above, below = (a, b.re) if b.im is zero else (_product(a, Parts(b.re, -b.im)), _square_modulus(b))
    return Parts(*(zero if part is zero else part / below for part in above))


def _exp(z: Parts) -> Parts:
    size = z.re.graph.one if z.re is z.re.graph.zero else call("exp", z.re)
    return Parts(size * call("cos", z.im), size * call("sin", z.im))


def _log(z: Parts) -> Parts:
    return Parts(HALF * call("log", _square_modulus(z)), call("atan2", z.im, z.re))


def _wave(z: Parts, own: str, other: str, sign: int) -> Parts:
    """sin, cos, sinh or cosh; `other` is its derivative, but for the sign."""
    even, odd = ("cos", "sin") if own.endswith("h") else ("cosh", "sinh")
    return Parts(call(own, z.re) * call(even, z.im), sign * call(other, z.re) * call(odd, z.im))


def _tanh(z: Parts) -> Parts:
    """In a form that does not overflow."""
    fading = 1 / call("cosh", 2 * z.re)
    below = 1 + fading * call("cos", 2 * z.im)
    return Parts(call("tanh", 2 * z.re) / below, fading * call("sin", 2 * z.im) / below)


_RULES: dict[str, Callable[..., Parts]] = {
    "mul": _product,
    "div": _quotient,
    "exp": _exp,
    "log": _log,
    "pow": lambda a, b: _exp(_product(b, _log(a))),
    "sqrt": lambda z: _exp(Parts(*(HALF * part for part in _log(z)))),
    "sin": lambda z: _wave(z, "sin", "cos", 1),
    "cos": lambda z: _wave(z, "cos", "sin", -1),
    "sinh": lambda z: _wave(z, "sinh", "cosh", 1),
    "cosh": lambda z: _wave(z, "cosh", "sinh", 1),
    "tanh": _tanh,
    "tan": lambda z: Parts(*_tanh(Parts(z.im, z.re))[::-1]),
}


def _split(node: Node, args: list[Parts]) -> Parts:
    graph = node.graph
    if node.op == "imaginary":
        return Parts(graph.zero, graph.one)
    if node.op in ("add", "sub", "neg", *MOVES):
        return Parts(*(graph.apply(node.op, *side, value=node.value) for side in zip(*args, strict=True)))
    if node.op == "select" and not node.args[0].depends & COMPLEX:
        return Parts(*(graph.select(node.args[0], yes, no) for yes, no in zip(*args[1:], strict=True)))
    if node.op not in _RULES:
        raise NotForComplex
    return _RULES[node.op](*args)


def conjugate(z: Node) -> Node:
    re, im = parts(z)
    return re - _times(z.graph.apply("imaginary"), im)


def modulus(z: Node) -> Node:
    z.graph.nonnegative.add(square := _square_modulus(parts(z)))
    return square**HALF


FUNCTIONS: dict[str, Callable[[Node], Node]] = {
    "re": lambda z: parts(z).re,
    "im": lambda z: parts(z).im,
    "conj": conjugate,
    "arg": lambda z: call("atan2", *parts(z)[::-1]),
}
