"""What events, invariants and columns read of derivatives that implicit equations give."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from odectl.errors import Place, ProblemError
from odectl.expr.derivatives import along_flow
from odectl.expr.graph import Graph, Node, copied, ordered, rewrite
from odectl.kernel import Array
from odectl.model.model import Dynamics


def by_rates(nodes: Sequence[Node], dynamics: Dynamics, written: int, place: Place) -> list[Node]:
    """Nodes that read the file's states, of which there are so many, and their derivatives."""
    if all(np.max(node.where) < written for node in ordered(nodes) if node.kind == "y"):
        return list(nodes)
    graph = Graph()
    rates, size = copied(dynamics.rates, graph), len(dynamics.states)
    has_no_rate = dynamics.constraints.is_algebraic if dynamics.constraints else np.zeros(size, bool)

    def derivative(positions: Array, order: int) -> Node:
        node = graph.input("y", positions)
        for _ in range(order):
            for where in (np.atleast_1d(x.where) for x in ordered([node]) if x.kind == "y"):
                if has_no_rate[where].any():
                    name = dynamics.states.key_at(int(where[has_no_rate[where]][0]))
                    raise ProblemError(
                        f"this needs the derivative of {name}. Give that a `guess`, to make it a state.", place
                    )
            (node,) = along_flow([node], rates)
        return node

    def rule(node: Node, args: tuple[Node, ...]) -> Node:
        if node.kind != "y":
            return graph.apply(node.op, *args, value=node.value)
        orders, positions = np.divmod(np.atleast_1d(node.where), written)
        groups = [(np.flatnonzero(orders == order), order) for order in np.unique(orders).tolist()]
        return graph.join([(where, derivative(positions[where], order)) for where, order in groups])

    return rewrite(nodes, rule)
