"""The states and their rates, from the equations for the highest derivatives.

If every block can be factored by formulas, each state gets a rate, an algebraic one by one more derivative, and any
method can follow them. Else the equations of algebraic states stay as they are, in place of their rates.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from odectl.expr.functions import PIECEWISE_CONSTANT
from odectl.expr.graph import Graph, Node, ordered, rewrite
from odectl.expr.vectors import Where
from odectl.kernel import Array
from odectl.model.names import MISSING, Names
from odectl.model.reduction.blocks import Block, blocks
from odectl.model.reduction.structure import Structure
from odectl.model.reduction.system import Piece, System, positions_read, with_inputs


class Known:
    """Formulas that take the place of inputs."""

    def __init__(self, graph: Graph, size: int) -> None:
        self.graph, self.nodes = graph, list[Node]()
        self.owners, self.ranks = np.full(size, MISSING), np.zeros(size, np.int64)

    def add(self, positions: Sequence[Array], nodes: Sequence[Node]) -> None:
        for where, node in zip(positions, nodes, strict=True):
            self.owners[where], self.ranks[where] = len(self.nodes), np.arange(len(where))
            self.nodes.append(node)

    def __call__(self, roots: Sequence[Node]) -> list[Node]:
        return with_inputs(roots, self._pieces)

    def _pieces(self, positions: Array) -> list[tuple[Where, Node]]:
        owners = self.owners[positions]
        groups = [(np.flatnonzero(owners == owner), owner) for owner in np.unique(owners).tolist() if owner != MISSING]
        return [(where, self.graph.take(self.nodes[owner], self.ranks[positions[where]])) for where, owner in groups]


class Assembly:
    def __init__(self, system: System, structure: Structure) -> None:
        self.system, self.structure, self.graph, self.size = system, structure, system.graph, system.size
        self.highest = np.arange(self.size) + self.size * structure.d
        self._require_order()
        # By stage, the deepest first: the rows that are differentiated at least so much less than in the last
        self.stages = [list(self._differentiated(less)) for less in range(structure.c.max(), -1, -1)]
        self.structure = structure._replace(slopes=self._without_idle([structure.slopes])[0])
        self.blocks = blocks(system, self.structure, self.stages[-1])
        self.is_explicit = all(block.pivots for block in self.blocks)
        self.known = Known(self.graph, self.size * (structure.d.max() + 2))
        self.is_state = structure.d < system.counts  # by unknown: whether its highest derivative is one
        self.is_solved = np.zeros(self.size, bool)
        for block in self.blocks:
            self._solve(block)
        self.states, self.positions = self._states()

    def _require_order(self) -> None:
        for piece in self.system.pieces:
            switches = [node for node in ordered([piece.node]) if node.op in PIECEWISE_CONSTANT]
            orders, unknowns = np.divmod(positions_read(switches), self.size)
            for k in np.flatnonzero(orders > self.structure.d[unknowns])[:1]:
                name = self.system.key(unknowns[k], int(orders[k]))
                raise self.system.error(f"only a switch reads {name}, so no equation determines it.", piece.rows)

    def _without_idle(self, roots: Sequence[Node]) -> list[Node]:
        """Derivatives beyond the highest are still written where they have cancelled."""
        return self._without(roots, lambda positions: positions // self.size > self.structure.d[positions % self.size])

    def _without(self, roots: Sequence[Node], is_dropped: Callable[[Array], Array]) -> list[Node]:
        def pieces(positions: Array) -> list[tuple[Where, Node]]:
            return [(where, self.graph.zero)] if len(where := np.flatnonzero(is_dropped(positions))) else []

        return with_inputs(roots, pieces)

    def _differentiated(self, less: int) -> Iterator[Piece]:
        for rows, node in self.system.pieces:
            times = self.structure.c[rows] - less
            for count in np.unique(times[times >= 0]).tolist():
                own = np.flatnonzero(times == count)
                part = self.graph.spread(self.graph.take(node, own), len(own))
                yield Piece(rows[own], self._without_idle([self.system.derivative(part, count)])[0])

    # Rates

    def _solved(self, block: Block, residuals: Sequence[Node], positions: Sequence[Array]) -> None:
        """For the inputs at these positions, in which the residuals are linear."""
        own = np.concatenate(positions)
        rest = self.known(self._without(residuals, lambda where: np.isin(where, own)))
        self.known.add(positions, block.solve([-node for node in rest], self.known))

    def _solve(self, block: Block) -> None:
        own = np.concatenate(block.unknowns)
        if block.pivots and block.is_linear and (self.is_explicit or not self.is_state[own].any()):
            self._solved(block, [piece.node for piece in block.pieces], [self.highest[x] for x in block.unknowns])
            self.is_solved[own] = True
        else:
            self.is_state[own] = True

    def _rates_of_last_states(self) -> Iterator[tuple[Array, Node]]:
        system, graph = self.system, self.graph
        for block in (block for block in self.blocks if self.is_state[np.concatenate(block.unknowns)].any()):
            residuals, positions = self.known([x.node for x in block.pieces]), [self.highest[x] for x in block.unknowns]
            if self.is_explicit and not block.is_linear:
                self._solved(block, list(map(system.derivative, residuals)), [x + self.size for x in positions])
            for unknowns, where, residual in zip(block.unknowns, positions, residuals, strict=True):
                if len(own := np.flatnonzero(self.is_state[unknowns])):
                    value = self.known([graph.input("y", where[own])])[0]
                    yield where[own], self.known([system.derivative(value)])[0] if self.is_explicit else -residual

    def rates(self) -> list[Node]:
        pieces = list(self._rates_of_last_states())
        for rows, _ in self.stages[-1]:
            unknowns = self.structure.partners[rows]
            for order in range(self.structure.d[unknowns].max()):
                where = unknowns[self.structure.d[unknowns] > order] + self.size * order
                pieces.append((where, self.known([self.graph.input("y", where + self.size)])[0]))
        nodes, count = self.in_states([node for _, node in pieces]), len(self.states)
        placed = sorted(
            zip((self.positions[where] for where, _ in pieces), nodes, strict=True), key=lambda x: x[0].min()
        )
        return (
            [node for _, node in placed]
            if len(placed) == count
            else [self.graph.spread(self.graph.join(placed), count)]
        )

    def pairs(self) -> Array:
        """Of states whose rate is a state, counted down from the highest derivative."""
        d, pairs = self.structure.d, [np.zeros((0, 2), np.int64)]
        for below in range(2, d.max() + 1, 2):
            where = self.highest[d >= below] - below * self.size
            pairs.append(self.positions[np.column_stack([where, where + self.size])])
        return np.concatenate(pairs)

    # States

    def _states(self) -> tuple[Names, Array]:
        """The file's and after them the others; and by input, which state it is."""
        system, written = self.system, self.system.model.dynamics.states
        states, counts = Names(written.families), self.structure.d + self.is_state
        positions = np.full(len(self.known.owners), MISSING)
        for order in range(counts.max()):
            old, new = (np.flatnonzero(x) for x in (order < system.counts, (system.counts <= order) & (order < counts)))
            positions[old + self.size * order] = system.firsts[old] + order
            for where, key in written.keys_at(system.firsts[new]):
                positions[new[where] + self.size * order] = len(states) + np.arange(key.size)
                states.append(key._replace(primes=order))
        return states, positions

    def in_states(self, roots: Sequence[Node]) -> list[Node]:
        graph = self.graph
        return rewrite(
            roots, lambda x, _: graph.input("y", self.positions[np.atleast_1d(x.where)]) if x.kind == "y" else None
        )
