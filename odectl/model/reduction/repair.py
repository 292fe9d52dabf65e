"""Where the structure misleads: the highest derivatives cancel in a combination of equations, which is a constraint."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy.sparse import diags
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from odectl.expr.elements import elements
from odectl.expr.graph import Node
from odectl.kernel import Array
from odectl.model.reduction.structure import Structure, analysed, sparse
from odectl.model.reduction.system import Piece, System

LARGE = 100  # rows of a block, from which compiled code has the first look
CLEARLY = 1e-10  # of a pivot in doubles, with rows of size 1: it is not zero
Row = dict[int, Any]  # by column; and by ~row, how much of each row it is made of


def repaired(system: System) -> tuple[System, Structure]:
    structure = analysed(system)
    while dependent := list(filter(None, (_dependent_rows(system, structure, block) for block in _blocks(structure)))):
        if system.sharpens():
            return repaired(system)
        before = structure.freedom
        for rows in dependent:
            _combine(system, structure, rows)
        if (structure := analysed(system)).freedom >= before:
            stuck = list(dependent[0])
            raise system.error(
                f"the highest derivatives cancel in {system.equations(stuck)}, in a way that cannot be untangled. "
                "Write the constraint that follows from them in place of one.",
                stuck,
            )
    return system, structure


def _blocks(structure: Structure) -> Iterator[Array]:
    """The entries of each diagonal block of the Jacobian that has several rows."""
    size, owners = len(structure.c), np.argsort(structure.partners)
    ends = owners[structure.columns]
    labels = connected_components(sparse(structure.rows, ends, 1, (size, size)), connection="strong")[1]
    own = labels[structure.rows]
    inside = np.flatnonzero((own == labels[ends]) & (np.bincount(labels)[own] > 1))
    inside = inside[np.argsort(own[inside], kind="stable")]
    return iter(np.split(inside, np.flatnonzero(np.diff(own[inside])) + 1) if len(inside) else ())


def _is_clearly_regular(structure: Structure, block: Array) -> bool:
    rows, columns = (np.unique(x[block], return_inverse=True)[1] for x in (structure.rows, structure.columns))
    if rows.max() < LARGE:
        return False
    matrix = sparse(rows, columns, structure.values[block].astype(float), (rows.max() + 1,) * 2)
    for axis in (1, 0):
        scales = diags(1 / abs(matrix).max(axis).toarray().ravel())
        matrix = scales @ matrix if axis else matrix @ scales
    try:
        return bool(abs(splu(matrix.tocsc()).U.diagonal()).min() > CLEARLY)
    except RuntimeError:
        return False


def _dependent_rows(system: System, structure: Structure, block: Array) -> dict[int, Array]:
    """A smallest set of them in the block, each with its entries there; or none."""
    if _is_clearly_regular(structure, block):
        return {}
    numbers, starts = np.unique(structure.rows[block], return_index=True)
    entries = dict(zip(numbers.tolist(), np.split(block, starts[1:]), strict=True))
    with system.probe.arithmetic.active():
        shares, _ = _vanishing(_rows(structure, entries, structure.values, 1), system.probe.cleared)
    return {row: entries[row] for row in shares}


def _rows(structure: Structure, entries: Mapping[int, Array], values: Any, one: Any) -> list[Row]:
    return [{**{int(structure.columns[k]): values[k] for k in own.tolist()}, ~row: one} for row, own in entries.items()]


def _vanishing(rows: list[Row], cleared: Callable[[Any, Any], Any]) -> tuple[Row, list[list[tuple[int, int]]]]:
    """Eliminates until a row is zero. Returns its shares of the rows; and for each, the rows and columns it lost."""
    pivots: dict[int, int] = {}
    history: list[list[tuple[int, int]]] = []
    for i, row in enumerate(rows):
        history.append([])
        while known := [column for column in row if column in pivots]:
            other = rows[pivots[column := min(known, key=pivots.__getitem__)]]
            history[i].append((pivots[column], column))
            factor = row.pop(column) / other[column]
            for j, x in other.items():
                if j != column:
                    row[j] = cleared(row.get(j, 0) - factor * x, abs(factor * x))
                    if row[j] == 0:
                        del row[j]
        if not (columns := [column for column in row if column >= 0]):
            return {~key: share for key, share in row.items()}, history
        pivots[max(columns, key=lambda column: abs(row[column]))] = i
    return {}, history


def _combine(system: System, structure: Structure, entries: dict[int, Array]) -> None:
    """The row that is differentiated least gives way. The same elimination is made again, with formulas."""
    graph, c = system.graph, structure.c
    entries = dict(sorted(entries.items(), key=lambda item: -c[item[0]]))
    with system.probe.arithmetic.active():
        _, history = _vanishing(_rows(structure, entries, structure.values, 1), system.probe.cleared)
    numbers, slopes = np.concatenate(list(entries.values())).tolist(), structure.slopes
    formulas = elements([(slopes, min(int(structure.entries[k]), slopes.size - 1)) for k in numbers], graph)
    rows = _rows(structure, entries, dict(zip(numbers, formulas, strict=True)), graph.one)
    for row, steps in zip(rows, history, strict=True):
        for other, column in ((rows[i], column) for i, column in steps):
            factor = graph.one if row[column] is other[column] else row[column] / other[column]
            factor = -graph.one if row[column] is -other[column] else factor
            row |= {j: row.get(j, graph.zero) - factor * x for j, x in other.items()}
    last = list(entries)[-1]
    terms = [rows[-1][~row] * system.derivative(_residual(system, row), c[row] - c[last]) for row in entries]
    system.sources[last] = tuple(sorted({source for row in entries for source in system.sources[row]}))
    system.pieces = [part for piece in system.pieces for part in _without(piece, last)]
    system.pieces.append(Piece(np.array([last]), graph.sum(terms)))


def _residual(system: System, row: int) -> Node:
    piece = next(piece for piece in system.pieces if row in piece.rows)
    return elements([(piece.node, int((piece.rows == row).argmax()))], system.graph)[0]


def _without(piece: Piece, row: int) -> list[Piece]:
    graph, kept = piece.node.graph, np.flatnonzero(piece.rows != row)
    return [Piece(piece.rows[kept], graph.spread(graph.take(piece.node, kept), len(kept)))] if len(kept) else []
