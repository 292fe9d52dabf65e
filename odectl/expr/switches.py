"""Finds the switches in a right-hand side, holds their branches, and builds Filippov's sliding field."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from odectl.expr.derivatives import along_flow
from odectl.expr.functions import magnitude
from odectl.expr.graph import HELD, STATE, Node, ordered, rewrite, substitute
from odectl.expr.oscillators import terms

MOST_WELLS = 32  # flanks of Gaussians of the states; more are a field of them, which the error control does see


class Switch(NamedTuple):
    """`node` is a piecewise constant function of `guard`; during a step the input `cell` stands in for it."""

    node: Node
    guard: Node
    cell: Node

    @property
    def gap(self) -> int:
        """From the cell below a surface to the one above: `sign` has the cell 0 between them."""
        return 2 if self.node.op == "sign" else 1


def hold(rates: Sequence[Node]) -> tuple[list[Node], list[Switch]]:
    """The rates as smooth functions of the cells, and the switches, inner ones first."""
    switches: list[Switch] = []

    def rule(node: Node, args: tuple[Node, ...]) -> Node | None:
        if node.op not in ("sign", "floor", "search") or not args[0].varies:
            return None
        switches.append(Switch(node, args[0], node.graph.input("cell", len(switches), HELD)))
        return switches[-1].cell

    return rewrite(rates, rule), switches


def landmarks(roots: Sequence[Node], states: Sequence[Node], rates: Sequence[Node]) -> list[Node]:
    """Functions that vanish on the peak or the flanks of what may be a narrow feature: a smooth function of time, or
    a Gaussian of the states. A step that ends on such a zero cannot miss the feature.

    The peak alone would not do, since the feature may be multiplied by something that is zero there.
    """
    timelike = {state for state, rate in zip(states, rates, strict=True) if not rate.varies}  # clocks count as time
    squarings: dict[Node, tuple[Node, int]] = {}
    flanks, peaks, wells = list[Node](), list[Node](), list[Node]()
    for node in ordered(roots):
        if not node.depends & STATE or (node.args and timelike.issuperset(node.args)):
            timelike.add(node)
        if not node.args or not node.varies:
            continue
        inner = node.args[-1] if node.op == "div" else node.args[0]
        if node.op == "mul" and inner is node.args[1]:
            base, count = squarings.get(inner, (inner, 0))
            squarings[node] = base, count + 1
            peaks += [base] * (count == 2 and base in timelike)  # an eighth power or more
        elif node.op == "exp" and _is_made_of_squares(inner):
            (flanks if inner in timelike else wells).extend([inner + 2, inner + 12])
        elif node.op in ("exp", "tanh", "cosh", "erf", "erfc", "atan") and inner in timelike:
            flanks += [inner - 1, inner + 1]
        if node.op in ("exp", "div", "pow") and inner in timelike:
            peaks.append(inner)
    found = [*flanks, *along_flow(peaks, states, rates), *(wells if len(wells) <= MOST_WELLS else [])]
    return list(dict.fromkeys(-node if node.op == "neg" else node for node in found if node.varies))


def _is_made_of_squares(exponent: Node) -> bool:
    return all(term.op == "mul" and term.args[0] is term.args[1] for term in terms(exponent) if term.varies)


def slide(
    states: Sequence[Node], rates: Sequence[Node], switches: Sequence[Switch], sliding: Sequence[int], direction: int
) -> tuple[list[Node], list[Node]]:
    """The rates and guards while the solution stays on the surfaces of the switches `sliding`.

    The field is the mixture of those on both sides that is tangent to the surface. A sliding switch's cell is the
    one below, and its guard is the share of the upper field: the solution leaves where that leaves [0, 1].
    """
    rates, guards = list(rates), [switch.guard for switch in switches]
    for turn, i in enumerate(sliding):
        switch, earlier = switches[i], sliding[:turn]
        below = [*rates, *(guards[j] for j in earlier)]
        above = substitute(below, {switch.cell: switch.cell + switch.gap})
        rise = direction * along_flow([switch.guard], states, rates)[0]
        fall = -direction * along_flow([switch.guard], states, above[: len(rates)])[0]
        share = rise / (rise + fall)
        mixed = [a if a is b else a + share * (b - a) for a, b in zip(below, above, strict=True)]
        rates = mixed[: len(rates)]
        for j, guard in zip(earlier, mixed[len(rates) :], strict=True):
            guards[j] = guard
        # Equal to the share while both sides push inward, and on the right side of [0, 1] when one does not.
        guards[i] = Fraction(1, 2) + (rise - fall) / (2 * magnitude(rise + fall))
    return rates, guards
