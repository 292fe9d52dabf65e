"""Guards: the functions whose zeros matter, of switches, landmarks and events alike.

Each guard sits in a cell with a lower and an upper bound, and something happens where it leaves.
"""

from __future__ import annotations

from collections.abc import Sequence

from odectl.expr.derivatives import along_flow, directional, sizes
from odectl.expr.graph import STATE, Node, ordered
from odectl.expr.special import search
from odectl.integrate.system import System
from odectl.kernel import INF, NAN, Array, Real, Record, constant, finite, floor, maximum, outlined, where

SIGN, FLOOR, SEARCH = range(3)


class Guards(Record):
    """In order: the switches, the landmarks, the events."""

    def __init__(self, system: System, nodes: Sequence[Node]) -> None:
        equations, graph = system.equations, nodes[0].graph
        self.request, self.tables, self.count = system.state.request, system.state.tables, len(nodes)
        self.switches, self.first_event = len(equations.switches), len(equations.switches) + len(equations.landmarks)
        kinds = [(("sign", "floor", "search").index(s.node.op), *(s.node.value or (0, 0))) for s in equations.switches]
        self.kinds = constant(kinds + [(SIGN, 0, 0)] * (self.count - self.switches))
        # A guard that is linear in time has no need to be searched for: its next zero is known.
        slopes = directional(nodes, {graph.time: graph.one})
        linear = [
            not node.depends & STATE and not slope.varies and not _jumps(node)
            for node, slope in zip(nodes, slopes, strict=True)
        ]
        self.linear, self.all_linear = constant(linear, int), all(linear)
        self.values = system.formula(nodes)
        self.motion = system.formula(nodes, along_flow(nodes, equations.states, equations.rates), sizes(nodes))
        self.g, self.rate, self.noise, self.low, self.high = (system.arithmetic.zeros(self.count) for _ in range(5))

    @outlined
    def measure(self, t: Real, y: Array) -> None:
        """Values, rates in the direction of the run, and how far rounding may have moved the values."""
        self.motion(t, y, self.g, self.rate, self.noise)
        self.rate[:] = where(finite(self.rate), self.request.direction * self.rate, 0.0)
        self.noise[:] = 4 * self.request.eps * (where(finite(self.noise), self.noise, 0.0) + 2 * abs(t * self.rate))

    def cell_of(self, i: int, g: Real) -> Real:
        kind = self.kinds[i]
        if self.switches and kind[0] == FLOOR:
            return floor(g)
        if len(self.tables.data) and kind[0] == SEARCH:
            return search(self.tables.data, kind[1], kind[2], g)
        return g * 0 if g == 0 or g != g else self.request.eps / self.request.eps * (1 if g > 0 else -1)

    @outlined
    def bound(self, i: int, cell: Real, is_sliding: bool) -> None:
        kind = self.kinds[i]
        low = -INF if cell < 0 else 0.0
        high = INF if cell > 0 else 0.0
        if cell != cell:
            low, high = NAN, NAN
        elif is_sliding:
            low, high = 0.0, 1.0
        elif kind[0] == FLOOR:
            low, high = cell, cell + 1
        elif len(self.tables.data) and kind[0] == SEARCH:
            low = self.tables.data[kind[1] + int(cell) - 1] if cell > 0 else -INF
            high = self.tables.data[kind[1] + int(cell)] if cell < kind[2] else INF
        self.low[i], self.high[i] = low, high

    def neighbour(self, i: int, cell: Real, side: Real) -> Real:
        return self.cell_of(i, side) if self.kinds[i, 0] == SIGN else cell + side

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
    return any(part.varies and part.op in ("sign", "floor", "search", "select") for part in ordered([node]))
