"""Finds the switches in a right-hand side, holds their branches, and builds Filippov's sliding field."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from odectl.expr.derivatives import along_flow
from odectl.expr.elements import signatures
from odectl.expr.functions import call, magnitude
from odectl.expr.graph import Node, count, ordered, rewrite
from odectl.kernel import Array

SWITCHING = ("sign", "floor", "search")
HIDING_A_SWITCH = ("atan2", "cbrt")


class Switch(NamedTuple):
    """Each element is a piecewise constant function of the guard's; during a step a cell stands in for it.

    The cells are numbered through all switches.
    """

    op: str
    table: tuple[int, ...]  # where the knots of a `search` start, and their number
    guard: Node
    written: Node  # the guard before any switch in it was held

    @property
    def gap(self) -> int:
        """From the cell below a surface to the one above: `sign` has the cell 0 between them."""
        return 2 if self.op == "sign" else 1


def switch_of(switches: Sequence[Switch], cell: int) -> tuple[Switch, int]:
    """And the element of it."""
    for switch in switches:
        if cell < switch.guard.size:
            return switch, cell
        cell -= switch.guard.size
    raise IndexError(cell)


def switching(roots: Sequence[Node]) -> list[Node]:
    """The nodes that say which branches the roots are on."""
    return [node for node in ordered(roots) if node.op in SWITCHING and node.varies]


def with_hidden_switches(rates: Sequence[Node]) -> list[Node]:
    """The cut of atan2 is a jump, and at the zero of cbrt or of a root of abs a solution may come to rest.

    Each gets a branch for either side that goes on past it.
    """

    def rule(node: Node, args: tuple[Node, ...]) -> Node | None:
        if node.op in ("pow", "sqrt") and _is_abs(args[0]):
            side, size = args[0].args[0], magnitude(args[0].args[1])
            return node.graph.apply(node.op, node.graph.select(side * side, size, size), *args[1:])
        if node.op not in HIDING_A_SWITCH or not node.varies:
            return None
        graph, side = node.graph, call("sign", args[0])
        if node.op == "cbrt":
            return graph.select(side * side, side * call("cbrt", magnitude(args[0])), call("cbrt", args[0]))
        angle = call("atan2", *args)
        is_past_the_cut = call("positive", -side * angle - 2)  # on the other side of it, and nearer to it than to 0
        return graph.select(is_past_the_cut, angle + 2 * graph.node("pi") * side, angle)

    return (
        rewrite(rates, rule) if any(node.op in (*HIDING_A_SWITCH, "sign") for node in ordered(rates)) else list(rates)
    )


def _is_abs(node: Node) -> bool:
    return node.op == "select" and node.args[2] is -node.args[1] and node.args[0] is call("sign", node.args[1])


def _gap_of_kink(node: Node, args: tuple[Node, ...]) -> Node | None:
    """Of abs, min or max: what changes its sign there."""
    if node.op != "select" or not node.varies:
        return None
    test, yes, no = args
    gaps = (yes - no, no - yes, yes) if no is -yes else (yes - no, no - yes)
    return next((gap for gap in gaps if test is call("sign", gap)), None)


def has_plateau(node: Node) -> bool:
    """Whether it is the min or the max of a constant and something that moves."""
    is_flat = node.op == "select" and not (node.args[1].varies and node.args[2].varies)
    return is_flat and _gap_of_kink(node, node.args) is not None


def with_free_kinks(roots: Sequence[Node], keeps_plateaus: bool = False) -> list[Node]:
    """With no switch in abs, min and max. A search for roots needs none where nothing jumps, or comes to rest."""

    def rule(node: Node, args: tuple[Node, ...]) -> Node | None:
        gap = None if keeps_plateaus and has_plateau(node) else _gap_of_kink(node, args)
        return gap and node.graph.select(gap, *args[1:])

    return rewrite(roots, rule)


def hold(rates: Sequence[Node]) -> tuple[list[Node], list[Switch]]:
    """The rates as smooth functions of the cells, and the switches, inner ones first."""
    guards = [node.args[0] for node in switching(rates)]
    hashes = signatures(guards) if count(guards) > len(guards) else None
    switches: list[Switch] = []
    cells: dict[object, tuple[int, int]] = {}  # a surface has one cell, however often and whichever way round it is met

    def rule(node: Node, args: tuple[Node, ...]) -> Node | None:
        if node.op not in SWITCHING or not args[0].varies:
            return None
        graph, known = node.graph, len(cells)
        surfaces = hashes[node.args[0]] if hashes else np.array([node.id])
        sides = np.where((surfaces < 0) & (node.op == "sign"), -1, 1)
        where, first_sides = np.array(
            [
                cells.setdefault((node.op, node.value, surface), (len(cells), side))
                for surface, side in zip((surfaces * sides).tolist(), sides.tolist(), strict=True)
            ]
        ).T
        numbers, firsts = np.unique(where, return_index=True)
        if len(new := firsts[numbers >= known]):
            guard, written = (graph.spread(graph.take(x, new), len(new)) for x in (args[0], node.args[0]))
            switches.append(Switch(node.op, node.value or (0, 0), guard, written))
        return graph.input("cell", where) * graph.numbers(sides * first_sides)

    return (rewrite(rates, rule) if guards else list(rates)), switches


def slide(
    rates: Sequence[Node], switches: Sequence[Switch], sliding: Sequence[int], direction: int
) -> tuple[list[Node], list[Node]]:
    """The rates and guards while the solution stays on the surfaces of the cells `sliding`.

    The field is the mixture of those on both sides that is tangent to the surface. A sliding switch's cell is the
    one below, and its guard is the share of the upper field: the solution leaves where that leaves [0, 1].
    """
    graph, rates, shares = rates[0].graph, list(rates), dict[int, Node]()
    for cell in sliding:
        switch, element = switch_of(switches, cell)
        guard, below = graph.take(switch.guard, element), [*rates, *shares.values()]
        above = _raised(below, cell, switch.gap)
        rise = direction * along_flow([guard], rates)[0]
        fall = -direction * along_flow([guard], above[: len(rates)])[0]
        share = rise / (rise + fall)
        mixed = [a if a is b else a + share * (b - a) for a, b in zip(below, above, strict=True)]
        rates, shares = mixed[: len(rates)], dict(zip(shares, mixed[len(rates) :], strict=True))
        # Equal to the share while both sides push inward, and on the right side of [0, 1] when one does not.
        shares[cell] = Fraction(1, 2) + (rise - fall) / (2 * magnitude(rise + fall))
    guards, first = [], 0
    for switch in switches:
        guard, own = switch.guard, np.arange(first, first + switch.guard.size)
        for cell in shares.keys() & range(first, first + len(own)):
            guard = graph.select(graph.numbers(own == cell), shares[cell], guard)
        guards.append(graph.spread(guard, len(own)))
        first += len(own)
    return rates, guards


def _raised(roots: Sequence[Node], cell: int, gap: int) -> list[Node]:
    def rule(node: Node, _: tuple[Node, ...]) -> Node | None:
        return node + node.graph.numbers(gap * np.atleast_1d(node.where == cell)) if node.kind == "cell" else None

    return rewrite(roots, rule)


def nonnegative(rates: Sequence[Node], is_held: Array) -> list[Node]:
    """Equations that never see a negative value of these states, and cannot push one below zero."""
    graph = rates[0].graph

    def where_held(state: Node, held: Node, free: Node) -> Node:
        return graph.select(graph.numbers(np.atleast_1d(is_held[state.where])), held, free)

    def rule(x: Node, _: tuple[Node, ...]) -> Node | None:
        return where_held(x, graph.select(x, x, graph.zero), x) if x.kind == "y" else None

    found, first = [], 0
    for rate in rewrite(rates, rule):
        x = graph.input("y", np.arange(first, first + rate.size))
        found.append(where_held(x, graph.select(x, rate, graph.select(rate, rate, graph.zero)), rate))
        first += rate.size
    return found
