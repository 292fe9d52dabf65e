"""The equations for the highest derivatives in blocks, each of which reads only those before it; and their factors."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from odectl.expr.derivatives import directional
from odectl.expr.elements import elements
from odectl.expr.functions import PIECEWISE_CONSTANT
from odectl.expr.graph import STATE, Node, ordered
from odectl.kernel import Array
from odectl.model.reduction.structure import Structure, sparse
from odectl.model.reduction.system import Piece, System, positions_read

LARGEST = 40  # unknowns of a block that is solved by formulas: their number grows as the cube
STEADY = 5e-4  # of its median, for the least size of a pivot at the probes. A square comes nearer to zero, two do not
WEAK = 1e-3  # of the largest in its column, with rows of like size: another pivot is preferred


class Block(NamedTuple):
    """Piece k determines `unknowns[k]`. Unless `pivots` is None, `matrix` can be factored with those, in this order."""

    pieces: list[Piece]
    unknowns: list[Array]
    matrix: dict[tuple[int, int], Node]
    pivots: list[tuple[int, int]] | None
    is_linear: bool

    def solve(self, right: Sequence[Node], known: Callable[[Sequence[Node]], list[Node]]) -> list[Node]:
        """Gauss's elimination, on formulas. `known` puts in what earlier blocks have given."""
        assert self.pivots
        graph, rows, sides = right[0].graph, [dict[int, Node]() for _ in right], list(right)
        for (i, j), entry in zip(self.matrix, known(list(self.matrix.values())), strict=True):
            rows[i][j] = entry
        for turn, (i, j) in enumerate(self.pivots):
            for k in (k for k, _ in self.pivots[turn + 1 :] if j in rows[k]):
                factor = rows[k].pop(j) / rows[i][j]
                rows[k] |= {m: rows[k].get(m, graph.zero) - factor * x for m, x in rows[i].items() if m != j}
                sides[k] -= graph.zero if sides[i] is graph.zero else factor * sides[i]
        found: dict[int, Node] = {}
        for i, j in reversed(self.pivots):
            found[j] = (sides[i] - graph.sum(x * found[m] for m, x in rows[i].items() if m != j)) / rows[i][j]
        return [found[j] for j in range(len(right))]


def blocks(system: System, structure: Structure, leading: list[Piece]) -> list[Block]:
    highest, owners = np.arange(system.size) + system.size * structure.d, np.zeros(system.size, np.int64)
    for k, piece in enumerate(leading):
        owners[structure.partners[piece.rows]] = k
    reads = []
    for piece in leading:
        positions = positions_read([piece.node])
        unknowns = positions % system.size
        reads.append(np.unique(owners[unknowns[positions == highest[unknowns]]]))
    starts, ends = np.repeat(np.arange(len(reads)), list(map(len, reads))), np.concatenate(reads)
    labels = connected_components(sparse(starts, ends, 1, (len(reads),) * 2), connection="strong")[1]
    members: dict[int, list[Piece]] = {}
    earlier: dict[int, set[int]] = {}
    for label, piece, read in zip(labels.tolist(), leading, reads, strict=True):
        members.setdefault(label, []).append(piece)
        earlier.setdefault(label, set()).update(set(labels[read].tolist()) - {label})
    groups = [members[label] for label in TopologicalSorter(earlier).static_order()]
    return list(_with_matrices(system, structure, groups, highest))


def _with_matrices(system: System, structure: Structure, groups: list[list[Piece]], highest: Array) -> Iterator[Block]:
    graph, slopes, firsts = system.graph, structure.slopes, structure.rows.searchsorted(np.arange(system.size + 1))
    is_single = np.zeros(system.size, bool)
    for piece in (piece for group in groups for piece in group):
        is_single[piece.rows] = len(piece.rows) == 1
    wanted = np.flatnonzero(is_single[structure.rows]).tolist()
    singles = elements([(slopes, min(int(structure.entries[k]), slopes.size - 1)) for k in wanted], graph)
    formulas = dict(zip(wanted, singles, strict=True))
    for group in groups:
        unknowns, matrix = [structure.partners[piece.rows] for piece in group], {}
        if all(len(piece.rows) == 1 for piece in group) and len(group) <= LARGEST:
            columns = {int(unknown[0]): j for j, unknown in enumerate(unknowns)}
            entries = ((i, k) for i, (rows, _) in enumerate(group) for k in range(*firsts[rows[0] : rows[0] + 2]))
            matrix = {(i, columns[j]): formulas[k] for i, k in entries if (j := int(structure.columns[k])) in columns}
        elif len(group) == 1:
            own = np.flatnonzero(np.isin(structure.rows, group[0].rows) & np.isin(structure.columns, unknowns[0]))
            if len(own) == len(unknowns[0]):  # each element has an equation of its own
                matrix = {(0, 0): _slope(group[0].node, highest[unknowns[0]])}
        switches = [node for node in ordered(piece.node for piece in group) if node.op in PIECEWISE_CONSTANT]
        is_linear = not np.isin(positions_read([*matrix.values(), *switches]), highest[np.concatenate(unknowns)]).any()
        pivots = None if not matrix else [(0, 0)] if len(group) == 1 else _pivots(system, matrix, len(group))
        yield Block(group, unknowns, matrix, pivots, is_linear)


def _slope(node: Node, positions: Array) -> Node:
    """Where all these inputs change alike."""
    graph = node.graph
    (found,) = directional([node], STATE, lambda x: graph.numbers(np.atleast_1d(np.isin(x.where, positions))))
    return found.args[0] if found.op == "take" and found.args[0].size == 1 else found


def _pivots(system: System, matrix: dict[tuple[int, int], Node], size: int) -> list[tuple[int, int]] | None:
    """Such that none but the last comes near zero, wherever the states go. The last does only with the determinant."""
    values, pivots = dict(zip(matrix, system.probe.far_and_wide(list(matrix.values())), strict=True)), []
    with np.errstate(all="ignore"):
        looks = {place: _look(x) for place, x in values.items()}
        for _ in range(size - 1):
            if not (pivot := _best(looks)):
                return None
            pivots.append(pivot)
            column = {i: x / values[pivot] for (i, j), x in values.items() if j == pivot[1] and i != pivot[0]}
            row = {j: x for (i, j), x in values.items() if i == pivot[0] and j != pivot[1]}
            changed = {(i, j): values.get((i, j), 0) - a * b for i, a in column.items() for j, b in row.items()}
            values = {
                place: x for place, x in values.items() if place[0] != pivot[0] and place[1] != pivot[1]
            } | changed
            looks = {place: _look(x) if place in changed else looks[place] for place, x in values.items()}
    return [*pivots, *values] if values else None


class Look(NamedTuple):
    size: float
    is_steady: bool
    is_constant: bool


def _look(values: Array) -> Look:
    if not len(known := values[np.isfinite(values)]):
        return Look(0.0, False, False)
    size, least, most = float(np.median(abs(known))), known.min(), known.max()
    return Look(size, bool(max(least, -most) > STEADY * size > 0), bool(least == most))


def _best(looks: dict[tuple[int, int], Look]) -> tuple[int, int] | None:
    """By Markowitz's count, which keeps the formulas short."""
    in_row, in_column = Counter(i for i, _ in looks), Counter(j for _, j in looks)
    of_row, of_column = dict[int, float](), dict[int, float]()
    for (i, _), look in looks.items():
        of_row[i] = max(look.size, of_row.get(i, 1e-300))
    for (i, j), look in looks.items():
        of_column[j] = max(look.size / of_row[i], of_column.get(j, 0))
    merits = {
        (i, j): (
            look.size / of_row[i] < WEAK * of_column[j],
            not look.is_constant,
            (in_row[i] - 1) * (in_column[j] - 1),
        )
        for (i, j), look in looks.items()
        if look.is_steady
    }
    return min(merits, key=merits.__getitem__, default=None)
