"""The rates of states that have an algebraic equation in place of one. Guards need them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from odectl.backend.binding import Source
from odectl.expr.derivatives import directional
from odectl.expr.elements import picked
from odectl.expr.graph import STATE, TIME, Node, count, ordered
from odectl.integrate.consistency import Consistency
from odectl.integrate.system import System
from odectl.kernel import Array, Real, Record
from odectl.model.model import Constraints


class Slopes(Record):
    """Formulas take them as an input of their own."""

    @staticmethod
    def if_read(nodes: Sequence[Node], system: System, consistency: Consistency) -> Slopes | None:
        mass, constraints = system.mass, system.equations.constraints
        if mass is None or not constraints or all(np.all(mass[x.where]) for x in ordered(nodes) if x.kind == "y"):
            return None
        return Slopes(system, consistency, constraints)

    def __init__(self, system: System, consistency: Consistency, constraints: Constraints) -> None:
        graph, self.consistency, self.values = system.equations.graph, consistency, system.arithmetic.zeros(system.n)
        self._is_algebraic, self._flow = constraints.is_algebraic, graph.concat(system.equations.rates)
        last = picked(constraints.residuals, np.arange(constraints.first_residual[-2], count(constraints.residuals)))
        self.changes = system.formula(self.along_flow(last, are_held=True))

    @property
    def source(self) -> Source:
        return Source("slope", len(self.values))

    def along_flow(self, roots: Sequence[Node], are_held: bool = False) -> list[Node]:
        graph = self._flow.graph

        def seed(x: Node) -> Node:
            if x is graph.time:
                return graph.one
            slope = graph.zero if are_held else graph.input("slope", x.where)
            is_algebraic = graph.numbers(np.atleast_1d(self._is_algebraic[x.where]))
            return graph.select(is_algebraic, slope, graph.take(self._flow, x.where))

        return directional(roots, TIME | STATE, seed)

    def update(self, t: Real, y: Array) -> None:
        self.consistency.slopes_by(self.changes, t, y, self.values)
