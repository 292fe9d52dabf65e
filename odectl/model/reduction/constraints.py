"""The constraints that a reduction leaves, with the matrix by which Newton's method restores them.

Its first block is the system's Jacobian, which serves all stages but the last. That has a block of its own, since
formulas have taken the place of some of its unknowns.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from odectl.expr.elements import picked
from odectl.expr.graph import Node
from odectl.expr.jacobian import jacobian
from odectl.expr.vectors import starts_of
from odectl.kernel import Array
from odectl.model.model import Constraints, Placed
from odectl.model.names import MISSING
from odectl.model.reduction.assembly import Assembly
from odectl.model.reduction.system import Source

NONE = np.zeros(0, np.int64)


class Stage(NamedTuple):
    residuals: list[Node]
    rows: Array
    states: Array
    columns: Array


class Diagonal(NamedTuple):
    """A block of the matrix, and the stages that it serves."""

    stages: list[Stage]
    rows: Array
    columns: Array
    entries: list[Node]
    sources: list[Source]  # by row
    unknowns: Array  # by column: a state to name


def _of_lower_derivatives(assembly: Assembly) -> Diagonal:
    structure, size, deep = assembly.structure, assembly.size, assembly.stages[:-1]
    if not deep:
        return Diagonal([], NONE, NONE, [], [], NONE)
    stages = []
    for pieces, less in zip(deep, range(len(deep), 0, -1), strict=True):
        columns = np.flatnonzero(structure.d >= less)
        stage = Stage(
            residuals=assembly.in_states(assembly.known([piece.node for piece in pieces])),
            rows=structure.partners[np.concatenate([piece.rows for piece in pieces])],
            states=assembly.positions[assembly.highest[columns] - less * size],
            columns=columns,
        )
        stages.append(stage)
    slopes = assembly.graph.spread(structure.slopes, max(structure.slopes.size, structure.entries.max() + 1))
    return Diagonal(
        stages,
        rows=structure.partners[structure.rows],
        columns=structure.columns,
        entries=assembly.in_states(assembly.known(picked([slopes], structure.entries))),
        sources=[assembly.system.sources[row] for row in np.argsort(structure.partners)],
        unknowns=assembly.positions[assembly.highest - size * ~assembly.is_state],
    )


def _last_equations(assembly: Assembly) -> Iterator[tuple[Array, Node, list[Source]]]:
    """For highest derivatives that are states: those unknowns, their residuals, and the equations behind each."""
    graph, sources = assembly.graph, assembly.system.sources
    for block in assembly.blocks:
        for (rows, node), unknowns in zip(block.pieces, block.unknowns, strict=True):
            if not len(own := np.flatnonzero(assembly.is_state[unknowns])):
                continue
            behind = [sources[row] for row in rows[own].tolist()]
            if assembly.is_solved[unknowns].all():
                state = graph.input("y", assembly.highest[unknowns[own]])
                whole_block = sum((sources[piece.rows[0]] for piece in block.pieces), ())
                yield unknowns[own], state - assembly.known([state])[0], [whole_block] if len(rows) == 1 else behind
            else:
                yield unknowns, assembly.known([node])[0], behind


def _of_last_stage(assembly: Assembly, first: int) -> Diagonal:
    if not (found := list(_last_equations(assembly))):
        return Diagonal([Stage([], NONE, NONE, NONE)], NONE, NONE, [], [], NONE)
    residuals = assembly.in_states([assembly.graph.spread(node, len(unknowns)) for unknowns, node, _ in found])
    states = assembly.positions[assembly.highest[np.concatenate([unknowns for unknowns, _, _ in found])]]
    own, column_of = first + np.arange(len(states)), np.full(len(assembly.states), MISSING)
    column_of[states] = own
    rows, read, slopes = jacobian(residuals)
    kept = np.flatnonzero(column_of[read] != MISSING)
    return Diagonal(
        [Stage(residuals, own, states, own)],
        rows=first + rows[kept],
        columns=column_of[read[kept]],
        entries=picked([assembly.graph.spread(slopes, len(rows))], kept),
        sources=[source for _, _, behind in found for source in behind],
        unknowns=states,
    )


def diagonals(assembly: Assembly) -> tuple[Diagonal, Diagonal]:
    lower = _of_lower_derivatives(assembly)
    return lower, _of_last_stage(assembly, len(lower.unknowns))


def constraints(assembly: Assembly, lower: Diagonal, last: Diagonal, is_guess: Array) -> Constraints | None:
    if not (size := len(lower.unknowns) + len(last.unknowns)):
        return None
    stages, count = [*lower.stages, *last.stages], len(assembly.states)
    places = np.append(lower.rows, last.rows) * size + np.append(lower.columns, last.columns)
    order = np.argsort(places)
    return Constraints(
        residuals=[node for stage in stages for node in stage.residuals],
        rows=np.concatenate([stage.rows for stage in stages]),
        first_residual=starts_of([len(stage.rows) for stage in stages]),
        states=np.concatenate([stage.states for stage in stages]),
        columns=np.concatenate([stage.columns for stage in stages]),
        first_state=starts_of([len(stage.states) for stage in stages]),
        size=size,
        entries=Placed(places[order], picked([*lower.entries, *last.entries], order)),
        is_algebraic=np.isin(np.arange(count), NONE if assembly.is_explicit else last.unknowns),
        is_given=np.pad(~is_guess, (0, count - len(is_guess))),
    )
