"""Marks the products that are to be rounded only with the sum that takes them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from odectl.expr.graph import Node, ordered, rewrite

FUSED = {"fma": (1, 1), "fms": (1, -1), "fnma": (-1, 1)}  # of three arguments, with the signs in ±a*b ± c


def fused(roots: Sequence[Node]) -> list[Node]:
    """For machine code only: these nodes have no calculus."""
    readers = Counter([*roots, *(arg for node in ordered(roots) for arg in node.args)])

    def rule(node: Node, args: tuple[Node, ...]) -> Node:
        for i, arg in enumerate(node.args if node.op in ("add", "sub") else ()):
            if arg.op == "mul" and readers[arg] == 1:
                return node.graph.node("fma" if node.op == "add" else ("fms", "fnma")[i], *args[i].args, args[1 - i])
        return node.graph.node(node.op, *args, value=node.value, size=node.size) if args else node

    return rewrite(roots, rule)
