"""Guards: the functions whose zeros matter, of switches and events alike.

Each guard sits in a cell with a lower and an upper bound, and something happens where it leaves.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from odectl.expr.derivatives import along_flow, by_time, sizes
from odectl.expr.graph import STATE, Node, count, ordered
from odectl.expr.special import search
from odectl.expr.switches import SWITCHING
from odectl.integrate.system import System
from odectl.kernel import INF, NAN, Array, Real, Record, constant, finite, floor, maximum, outlined, where

if TYPE_CHECKING:
    from odectl.integrate.consistency import Consistency

SIGN, FLOOR, SEARCH = range(3)
KIND, FIRST_KNOT, KNOTS = range(3)  # the columns of `kinds`


class Guards(Record):
    """In order: the switches, and then the events."""

    def __init__(self, system: System, nodes: Sequence[Node], consistency: Consistency | None) -> None:
        equations = system.equations
        self.request, self.tables, self.count = system.state.request, system.state.tables, count(nodes)
        self.switches = equations.cell_count
        kinds = [(SWITCHING.index(switch.op), *switch.table) for switch in equations.switches]
        counts = [*(switch.guard.size for switch in equations.switches), self.count - self.switches]
        self.kinds = constant(np.repeat([*kinds, (SIGN, 0, 0)], counts, axis=0))
        # A guard that is linear in time has no need to be searched for: its next zero is known.
        slopes = zip(nodes, by_time(nodes), strict=True)
        linear = [not (node.depends & STATE or slope.varies or _jumps(node)) for node, slope in slopes]
        self.linear, self.all_linear = constant(np.repeat(linear, [node.size for node in nodes]), int), all(linear)
        of_events = ordered(equations.event_guards)
        of_constraints = ordered(equations.constraints.residuals if equations.constraints and of_events else [])
        self.switches_move_events = any(node.kind == "cell" for node in (*of_events, *of_constraints))
        self.one, self.values = system.arithmetic.number(1), system.formula(nodes)
        self.slopes = None
        if consistency:
            from odectl.integrate.slopes import Slopes

            self.slopes = Slopes.if_read(nodes, system, consistency)
        if self.slopes:
            self.motion = system.formula(nodes, self.slopes.along_flow(nodes), sizes(nodes), more=self.slopes.source)
        else:
            self.motion = system.formula(nodes, along_flow(nodes, equations.rates), sizes(nodes))
        self.g, self.rate, self.noise, self.low, self.high = (system.arithmetic.zeros(self.count) for _ in range(5))

    @outlined
    def measure(self, t: Real, y: Array) -> None:
        """Values, rates in the direction of the run, and how far rounding may have moved the values."""
        if self.slopes is None:
            self.motion(t, y, self.g, self.rate, self.noise)
        else:
            self.slopes.update(t, y)
            self.motion(t, y, self.slopes.values, self.g, self.rate, self.noise)
        self.rate[:] = where(finite(self.rate), self.request.direction * self.rate, 0.0)
        self.noise[:] = 4 * self.request.eps * (where(finite(self.noise), self.noise, 0.0) + 2 * abs(t * self.rate))

    def cell_of(self, i: int, g: Real) -> Real:
        kind = self.kinds[i]
        if self.switches and kind[KIND] == FLOOR:
            return floor(g)
        if len(self.tables.data) and kind[KIND] == SEARCH:
            return search(self.tables.data, kind[FIRST_KNOT], kind[KNOTS], g)
        return self.one if g > 0 else -self.one if g < 0 else g

    @outlined
    def bound(self, i: int, cell: Real, is_sliding: bool) -> None:
        kind = self.kinds[i]
        low = -INF if cell < 0 else 0.0
        high = INF if cell > 0 else 0.0
        if cell != cell:
            low, high = NAN, NAN
        elif is_sliding:
            low, high = 0.0, 1.0
        elif kind[KIND] == FLOOR:
            low, high = cell, cell + 1
        elif len(self.tables.data) and kind[KIND] == SEARCH:
            low = self.tables.data[kind[FIRST_KNOT] + int(cell) - 1] if cell > 0 else -INF
            high = self.tables.data[kind[FIRST_KNOT] + int(cell)] if cell < kind[KNOTS] else INF
        self.low[i], self.high[i] = low, high

    def neighbour(self, i: int, cell: Real, side: Real) -> Real:
        return self.cell_of(i, side) if self.kinds[i, KIND] == SIGN else cell + side

    def excess(self, i: int, g: Real) -> Real:
        """How far g lies outside its cell; negative inside. Turning into NaN, or back, counts as leaving."""
        if g != g or self.low[i] != self.low[i]:
            return -INF if g != g and self.low[i] != self.low[i] else INF
        return maximum(
            self.low[i] - g if self.low[i] > -INF else -INF, g - self.high[i] if self.high[i] < INF else -INF
        )

    def nearer_side(self, i: int, g: Real) -> Real:
        return -1.0 if self.low[i] - g > g - self.high[i] or self.high[i] == INF else 1.0


def _jumps(node: Node) -> bool:
    return any(part.varies and part.op in (*SWITCHING, "select") for part in ordered([node]))
