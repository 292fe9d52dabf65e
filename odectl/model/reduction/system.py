"""Implicit equations as a reduction works on them. Derivative k of unknown v is the input at v + k*size."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odectl.errors import Place, ProblemError
from odectl.expr.derivatives import directional
from odectl.expr.elements import is_small, written_out
from odectl.expr.graph import STATE, TIME, Graph, Node, operations, ordered, rewrite
from odectl.expr.vectors import Where
from odectl.kernel import Array
from odectl.model.model import MOST_NAMED, Model, Written, listed
from odectl.model.names import Key
from odectl.model.reduction.probe import Probe

MOST_OPERATIONS = 20_000  # with more, the probe is in doubles until something seems to be zero
Source = tuple[tuple[int, int], ...]  # equations of the file, each with an element


class Piece(NamedTuple):
    """Some rows, and a node with an element for each."""

    rows: Array
    node: Node


@dataclass
class System:
    model: Model
    graph: Graph
    firsts: Array  # by unknown: its first state
    counts: Array  # and their number
    pieces: list[Piece]
    sources: list[Source]  # by row
    probe: Probe

    @staticmethod
    def of(model: Model) -> System:
        assert model.implicit
        graph, states, residuals = Graph(), model.dynamics.states, model.implicit.residuals
        lasts = np.flatnonzero(states.is_last)
        counts = np.diff(lasts, prepend=-1)
        firsts, owners = lasts + 1 - counts, np.repeat(np.arange(len(counts)), counts)

        def rule(node: Node, args: tuple[Node, ...]) -> Node:
            if node.kind != "y":
                return graph.apply(node.op, *args, value=node.value)
            beyond, state = np.divmod(np.atleast_1d(node.where), len(states))
            return graph.input("y", owners[state] + len(counts) * (beyond + state - firsts[owners[state]]))

        nodes = rewrite(residuals, rule)
        nodes = written_out(nodes, graph) if is_small(nodes) else nodes
        rows = np.split(np.arange(sum(node.size for node in nodes)), np.cumsum([node.size for node in nodes])[:-1])
        sources: list[Source] = [((i, k),) for i, node in enumerate(residuals) for k in range(node.size)]
        is_precise = operations(ordered(nodes)) <= MOST_OPERATIONS
        return System(model, graph, firsts, counts, list(map(Piece, rows, nodes)), sources, Probe(model, is_precise))

    @property
    def size(self) -> int:
        return len(self.counts)

    @property
    def written(self) -> list[Written]:
        assert self.model.implicit
        return self.model.implicit.written

    def sharpens(self) -> bool:
        """Makes the probe precise, unless it is."""
        if is_rough := self.probe.arithmetic.is_double:
            self.probe = Probe(self.model, is_precise=True)
        return is_rough

    def derivative(self, node: Node, times: int = 1) -> Node:
        graph = self.graph
        for _ in range(times):
            (node,) = directional(
                [node], TIME | STATE, lambda x: graph.one if x is graph.time else graph.input("y", x.where + self.size)
            )
        return node

    def key(self, unknown: int, order: int = 0) -> Key:
        return self.model.dynamics.states.key_at(int(self.firsts[unknown]))._replace(primes=order)

    def unknowns(self, unknowns: Sequence[int] | Array, orders: Array | None = None) -> str:
        names = [str(self.key(v, 0 if orders is None else int(orders[v]))) for v in unknowns[:MOST_NAMED]]
        return listed(names, len(unknowns))

    def equations(self, rows: Sequence[int] | Array) -> str:
        found = list(dict.fromkeys(source for row in rows for source in self.sources[row]))
        labels = list(dict.fromkeys(self.written[i].label(k) for i, k in found[:MOST_NAMED]))
        return listed(labels, len(labels) + len(found[MOST_NAMED:]))

    def place(self, row: int) -> Place:
        return self.written[self.sources[row][0][0]].place

    def error(self, message: str, rows: Sequence[int] | Array) -> ProblemError:
        return ProblemError(message, self.place(rows[0] if len(rows) else 0))


def positions_read(roots: Sequence[Node]) -> Array:
    found = [np.atleast_1d(node.where) for node in ordered(roots) if node.kind == "y"]
    return np.unique(np.concatenate([np.zeros(0, np.int64), *found]))


def with_inputs(roots: Sequence[Node], pieces: Callable[[Array], list[tuple[Where, Node]]]) -> list[Node]:
    """`pieces` says what takes the place of some elements of an input. A term that this makes zero goes."""

    def rule(node: Node, args: tuple[Node, ...]) -> Node | None:
        graph = node.graph
        if node.kind == "y":
            where = np.atleast_1d(node.where)
            is_left, found = np.ones(len(where), bool), pieces(where)
            for elements, _ in found:
                is_left[elements] = False
            rest = [(np.flatnonzero(is_left), graph.input("y", where[is_left]))] if found and is_left.any() else []
            return graph.join([*found, *rest]) if found else None
        has_vanished = [new is graph.zero and old is not graph.zero for old, new in zip(node.args, args, strict=True)]
        return (
            graph.zero if (node.op == "mul" and any(has_vanished)) or (node.op == "div" and has_vanished[0]) else None
        )

    return rewrite(roots, rule)
