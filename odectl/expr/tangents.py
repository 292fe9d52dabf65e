"""How formulas change as the states and the parameters do, in several directions at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odectl.expr.derivatives import STEEP_AT_ZERO, by_time, directional, product_of_change
from odectl.expr.elements import picked, where_it_holds
from odectl.expr.graph import HELD, STATE, TIME, Node, count, ordered
from odectl.expr.jacobian import jacobian
from odectl.expr.vectors import starts_of
from odectl.kernel import Array

STILL = -1  # in place of a position, for a change that is always zero
MOST_COPIED = 2000  # nodes, over all directions. Beyond that the graph grows by the Jacobian alone


class Tangents(NamedTuple):
    """A model's own states and parameters come first. Changes follow them element by element, with a run of `size`
    directions for each: that of state i in direction j is state `states + i*size + j`."""

    names: tuple[str, ...]  # of the directions
    states: int
    of_parameters: Array  # by parameter and direction: the parameter that holds the change, or STILL
    memory: int  # the first of the parameters that the properties below name
    of_times: tuple[Node, ...] = ()  # how the time of each event moves, if it is due now
    frame: int | None = None  # the first parameter of what is kept where the directions are held orthonormal

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def shifts(self) -> Array:
        """The parameters that say how the present instant moves."""
        return self.memory + np.arange(self.size)

    @property
    def last_time(self) -> int:
        """That which has the time of the last instant at which something happened."""
        return self.memory + self.size

    @property
    def rates_there(self) -> Array:
        return self.last_time + 1 + np.arange(self.states)

    @property
    def shifts_of_the_end(self) -> Array:
        """Those that say how the span's end moves."""
        return self.states + self.last_time + 1 + np.arange(self.size)

    def own(self, rates: Sequence[Node]) -> list[Node]:
        return list(rates[: int(starts_of([rate.size for rate in rates]).searchsorted(self.states))])

    def spread(self, positions: Array) -> Array:
        """Where the changes of these states are."""
        return (self.states + self.size * positions[:, None] + np.arange(self.size)).ravel()

    def of(self, roots: Sequence[Node]) -> list[Node]:
        """Their changes at a fixed time."""
        if not roots:
            return []
        is_short = self.size == 1 or self.size * len(ordered(roots)) <= MOST_COPIED
        return self._one_by_one(roots) if is_short else self._by_the_jacobian(roots)

    def at_an_instant(self, roots: Sequence[Node]) -> list[Node]:
        """Their changes where the time moves too."""
        changes = self.of(roots)
        if not any(root.depends & TIME for root in roots):
            return changes
        graph, total = roots[0].graph, count(roots) * self.size
        elements, directions = np.divmod(np.arange(total), self.size)
        moved = graph.concat(picked(by_time(roots), elements)) * graph.input("p", self.shifts[directions])
        return [graph.spread(graph.concat(changes) + moved, total)]

    def _one_by_one(self, roots: Sequence[Node]) -> list[Node]:
        graph = roots[0].graph

        def along(j: int) -> list[Node]:
            def seed(x: Node) -> Node:
                if x.kind == "y":
                    return graph.input("y", self.states + self.size * x.where + j)
                held = np.atleast_1d(self.of_parameters[x.where, j] if x.kind == "p" else STILL)
                is_moving = held != STILL
                return where_it_holds(is_moving, graph.input("p", held.clip(0))) if is_moving.any() else graph.zero

            return directional(roots, STATE | HELD, seed, is_careful=True)

        found = list[Node]()
        for root, changes in zip(roots, zip(*map(along, range(self.size)), strict=True), strict=True):
            places = self.size * np.arange(root.size)
            joined = graph.join([(places + j, x) for j, x in enumerate(changes)]) if root.size > 1 else None
            found += [graph.spread(joined, root.size * self.size)] if joined else changes
        return found

    def _by_the_jacobian(self, roots: Sequence[Node]) -> list[Node]:
        graph, size = roots[0].graph, self.size
        is_steep = any(node.op in STEEP_AT_ZERO for node in ordered(roots))
        total = graph.zero
        for kind in ("y", "p"):
            rows, columns, slopes = jacobian(roots, kind)
            held = self.spread(columns).reshape(-1, size) if kind == "y" else self.of_parameters[columns]
            entries, directions = np.nonzero(held != STILL)
            if len(entries):
                order = np.argsort(places := size * rows[entries] + directions, kind="stable")
                factors = graph.take(slopes, entries[order]), graph.input(kind, held[entries, directions][order])
                terms = product_of_change(*factors) if is_steep else factors[0] * factors[1]
                total += graph.sums(terms, np.bincount(places, minlength=count(roots) * size))
        return [graph.spread(total, count(roots) * size)]
