"""Formulas of families of events, with the tables by which a single event finds its own values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from odectl.expr.graph import Node, count
from odectl.expr.vectors import starts_of
from odectl.integrate.system import System
from odectl.kernel import Array, Real, Record, positions
from odectl.model.model import Event


class Shares(Record):
    """Any number for each event: those of event e are `at(k)` for k from `first[e]` to before `first[e + 1]`."""

    def __init__(
        self, system: System, events: Sequence[Event], nodes: Sequence[Sequence[Node]], members: Sequence[Array]
    ) -> None:
        """For each family its nodes, and the member that each of their elements belongs to."""
        firsts, roots = starts_of([event.size for event in events]), [node for group in nodes for node in group]
        owners = np.concatenate([firsts[:0], *(first + each for first, each in zip(firsts, members, strict=False))])
        self.first = positions(starts_of(np.bincount(owners, minlength=firsts[-1])))
        self.slots, self.values = positions(np.argsort(owners, kind="stable")), system.arithmetic.zeros(count(roots))
        self.position = system.state.position
        self.formula = system.formula(system.equations.adopt(roots)) if roots else None

    def has(self, e: int) -> bool:
        return self.formula is not None and self.first[e] < self.first[e + 1]

    def work_out(self) -> None:
        if self.formula is not None:
            self.formula(self.position.t, self.position.y, self.values)

    def at(self, k: int) -> Real:
        return self.values[self.slots[k]]

    def put(self, k: int, value: Real) -> None:
        self.values[self.slots[k]] = value


class Each(Record):
    """One value for each event; 0 for those that have none."""

    def __init__(self, system: System, nodes: Sequence[Node]) -> None:
        self.position, self.values = system.state.position, system.arithmetic.zeros(count(nodes))
        self.formula = system.formula(nodes)

    @staticmethod
    def of(system: System, events: Sequence[Event], nodes: Sequence[Node | None]) -> Each | None:
        if not any(nodes):
            return None
        equations, graph = system.equations, system.equations.graph
        groups = zip(events, nodes, strict=True)
        own = [equations.adopt([node]) if node else [graph.spread(graph.zero, event.size)] for event, node in groups]
        return Each(system, [node for group in own for node in group])

    def work_out(self) -> None:
        self.formula(self.position.t, self.position.y, self.values)
