"""Finds where the rates may have a narrow feature."""

from __future__ import annotations

from collections.abc import Sequence

from odectl.expr.derivatives import along_flow
from odectl.expr.elements import dependent
from odectl.expr.graph import STATE, TIME, Node, count, ordered
from odectl.expr.oscillators import terms

MOST_WELLS = 32  # flanks of Gaussians of the states; more are a field of them, which the error control does see


def landmarks(roots: Sequence[Node], rates: Sequence[Node]) -> list[Node]:
    """Functions that vanish on the peak or the flanks of what may be a narrow feature: a smooth function of time, or
    a Gaussian of the states. A step that ends on such a zero cannot miss the feature.

    The peak alone would not do, since the feature may be multiplied by something that is zero there.
    """
    clocks, timelike = ~dependent(rates, TIME | STATE), set[Node]()  # a state with a constant rate counts as time
    squarings: dict[Node, tuple[Node, int]] = {}
    flanks, peaks, wells = list[Node](), list[Node](), list[Node]()
    for node in ordered(roots):
        if not node.depends & STATE or (timelike.issuperset(node.args) if node.args else clocks[node.where].all()):
            timelike.add(node)
        if not node.args or not node.varies:
            continue
        inner = node.args[-1] if node.op == "div" else node.args[0]
        if node.op == "mul" and inner is node.args[1]:
            base, times = squarings.get(inner, (inner, 0))
            squarings[node] = base, times + 1
            if times == 2 and base in timelike:  # an eighth power or more
                peaks.append(base)
        elif node.op == "exp" and _is_made_of_squares(inner):
            (flanks if inner in timelike else wells).extend([inner + 2, inner + 12])
        elif node.op in ("exp", "tanh", "cosh", "erf", "erfc", "atan") and inner in timelike:
            flanks += [inner - 1, inner + 1]
        if node.op in ("exp", "div", "pow") and inner in timelike:
            peaks.append(inner)
    found = [*flanks, *along_flow(peaks, rates), *(wells if count(wells) <= MOST_WELLS else [])]
    return list(dict.fromkeys(-node if node.op == "neg" else node for node in found if node.varies))


def _is_made_of_squares(exponent: Node) -> bool:
    return all(term.op == "mul" and term.args[0] is term.args[1] for term in terms(exponent) if term.varies)
