"""Pryce's analysis: with equation i differentiated c[i] times, all can be solved for derivative d[j] of unknown j."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order, maximum_bipartite_matching, min_weight_full_bipartite_matching

from odectl.errors import ProblemError
from odectl.expr.graph import Node
from odectl.expr.jacobian import jacobian
from odectl.kernel import Array
from odectl.model.reduction.system import System

UNMATCHED = -1


class Structure(NamedTuple):
    c: Array  # by row
    d: Array  # by unknown
    partners: Array  # by row: the unknown that it determines
    # The system's Jacobian by those derivatives, sorted by row: each entry's place, number in `slopes` and value
    rows: Array
    columns: Array
    entries: Array
    values: Array
    slopes: Node

    @property
    def differentiation_index(self) -> int:
        return int(self.c.max() + (self.d == 0).any())

    @property
    def freedom(self) -> int:
        """The number of initial values that can be chosen."""
        return int(self.d.sum() - self.c.sum())


def sparse(rows: Array, columns: Array, values: Array | int, shape: tuple[int, int]) -> csr_matrix:
    return csr_matrix((np.zeros(len(rows)) + values, (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)


def analysed(system: System) -> Structure:
    size, row_of = system.size, np.concatenate([piece.rows for piece in system.pieces])
    elements, positions, slopes = jacobian([piece.node for piece in system.pieces])
    values = np.broadcast_to(system.probe.values([slopes]), len(elements)) if len(elements) else np.zeros(0)
    if (values == 0).any() and system.sharpens():
        return analysed(system)
    # The signature: of each unknown in each equation, the highest derivative that matters
    entries = np.flatnonzero(values != 0)
    rows, (orders, columns) = row_of[elements[entries]], np.divmod(positions[entries], size)
    by_place = np.lexsort((-orders, columns, rows))
    highest = by_place[np.diff((rows * size + columns)[by_place], prepend=-1) != 0]
    entries, rows, columns, orders = (x[highest] for x in (entries, rows, columns, orders))
    _require_balance(system, rows, columns)

    partners = _best_matching(rows, columns, orders.max() + 1 - orders, size)
    own = orders[columns == partners[rows]]
    c, d = np.zeros(size, np.int64), system.counts - 1
    while True:
        np.maximum.at(d, columns, orders + c[rows])
        if np.array_equal(c, d[partners] - own):
            break
        c = d[partners] - own
    rows, columns, entries = (x[orders == d[columns] - c[rows]] for x in (rows, columns, entries))
    # Of the matchings that are left, that with the largest entries gives the best pivots.
    sizes = np.nan_to_num(abs(values[entries]).astype(float), nan=1.0).clip(1e-300, 1e300)
    partners = _best_matching(
        rows, columns, np.round(np.log2(sizes.max() / sizes.clip(sizes.max() * 1e-300))) + 1, size
    )
    return Structure(c, d, partners, rows, columns, entries, values[entries], slopes)


def _best_matching(rows: Array, columns: Array, costs: Array, size: int) -> Array:
    return min_weight_full_bipartite_matching(sparse(rows, columns, costs, (size, size)))[1].astype(np.int64)


def _require_balance(system: System, rows: Array, columns: Array) -> None:
    """Dulmage and Mendelsohn's parts say where equations are lacking, and where there are too many."""
    count = len(system.sources)
    partners = maximum_bipartite_matching(sparse(rows, columns, 1, (count, system.size)), perm_type="column")
    owners = np.full(system.size, UNMATCHED)
    owners[partners[partners != UNMATCHED]] = np.flatnonzero(partners != UNMATCHED)
    loose, crowded = _reached(columns, partners[rows], owners), _reached(rows, owners[columns], partners)
    its_rows, its_unknowns = (
        np.sort(owners[loose][owners[loose] != UNMATCHED]),
        np.unique(columns[np.isin(rows, crowded)]),
    )
    faults = []
    if len(loose):
        have = f"only {system.equations(its_rows)}" if len(its_rows) else "no equation"
        faults.append(f"too few equations: {system.unknowns(loose)} {'have' if len(loose) > 1 else 'has'} {have}.")
    if len(crowded) and len(its_unknowns):
        faults.append(f"too many equations: {system.equations(crowded)} are for only {system.unknowns(its_unknowns)}.")
    elif len(crowded) and any(len(system.sources[row]) > 1 for row in crowded):
        faults.append(f"one of {system.equations(crowded)} repeats or contradicts the rest.")
    elif len(crowded):
        faults.append(f"no unknown matters in {system.equations(crowded)}.")
    if faults:
        text = " ".join([faults[0], *(fault[0].upper() + fault[1:] for fault in faults[1:])])
        totals = f" In all there are {count} for {system.size} unknowns." * (count != system.size)
        raise ProblemError(text + totals, system.place(int(np.concatenate([crowded, its_rows, [0]])[0])))


def _reached(starts: Array, ends: Array, partners: Array) -> Array:
    """From those that have no partner, along these edges."""
    size, single, is_edge = len(partners), np.flatnonzero(partners == UNMATCHED), ends != UNMATCHED
    starts, ends = np.append(starts[is_edge], np.full(len(single), size)), np.append(ends[is_edge], single)
    return np.sort(breadth_first_order(sparse(starts, ends, 1, (size + 1, size + 1)), size)[0][1:])
