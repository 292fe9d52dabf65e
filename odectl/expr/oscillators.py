"""Reads x'' + γx' + αx = F off the right side of an equation, and the frequency β of its forcing."""

from __future__ import annotations

from typing import NamedTuple

from odectl.expr.derivatives import by_time
from odectl.expr.functions import magnitude
from odectl.expr.graph import STATE, Node, ordered

MOST_FREQUENCIES = 30


class Oscillator(NamedTuple):
    alpha: Node
    gamma: Node
    beta: Node
    force: Node


def terms(root: Node) -> dict[Node, Node]:
    """A node as a sum of constant times term. Products of two varying factors stay whole."""
    graph = root.graph
    weight, found = {root: graph.one}, dict[Node, Node]()
    for node in reversed(ordered([root])):
        if node not in weight:
            continue
        w, args = weight[node], node.args
        if node.varies and node.op in ("add", "sub", "neg"):
            parts = list(zip(args, {"add": (w, w), "sub": (w, -w), "neg": (-w,)}[node.op], strict=True))
        elif node.op == "mul" and args[0].varies != args[1].varies:
            parts = [(args[0], w * args[1]) if args[0].varies else (args[1], w * args[0])]
        elif node.op == "div" and node.varies and not args[1].varies:
            parts = [(args[0], w / args[1])]
        else:
            found[node], parts = w, []
        for arg, share in parts:
            weight[arg] = weight.get(arg, graph.zero) + share
    return found


def _strongest_frequency(parts: dict[Node, Node], zero: Node) -> Node:
    """As an expression, since parameters decide it."""
    graph = zero.graph
    waves = [term for term in parts if term.op in ("sin", "cos") and term.varies and not term.depends & STATE]
    slopes = by_time([wave.args[0] for wave in waves])
    pure = [(magnitude(w), magnitude(parts[wave])) for wave, w in zip(waves, slopes, strict=True) if not w.varies][
        :MOST_FREQUENCIES
    ]
    best = strength = zero
    for frequency, _ in pure:
        own = graph.sum(graph.select(magnitude(frequency - other), zero, amplitude) for other, amplitude in pure)
        best, strength = graph.select(own - strength, frequency, best), graph.select(own - strength, own, strength)
    return best


def split(rate: Node, x: Node, v: Node, alpha: Node | None, gamma: Node | None, beta: Node | None) -> Oscillator:
    """Given values replace the detected ones. F is summed from its own terms: rate + αx + γx' would cancel badly."""
    graph, parts = rate.graph, terms(rate)
    linear = []
    for state, chosen in ((x, alpha), (v, gamma)):
        detected = -parts.pop(state, graph.zero)
        linear.append(chosen or detected)
        if chosen and chosen is not detected:
            parts[state] = chosen - detected
    force = graph.sum(weight * term for term, weight in parts.items())
    return Oscillator(linear[0], linear[1], magnitude(beta) if beta else _strongest_frequency(parts, graph.zero), force)
