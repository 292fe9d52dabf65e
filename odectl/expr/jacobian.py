"""The sparse Jacobian. Its pattern comes from the graph's tables of positions, by NumPy and not element by element."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from odectl.errors import ProblemError
from odectl.expr.derivatives import partials
from odectl.expr.functions import PIECEWISE_CONSTANT
from odectl.expr.graph import DEPENDS, MOVES, STATE, Node, ordered
from odectl.expr.vectors import runs, starts_of
from odectl.kernel import Array

MOST_ENTRIES = 50_000_000  # the factors of more would not fit in memory
# Slopes are carried back through operations as far as these. A branch is differentiated apart, as it may be NaN.
_BORDERS = ("input", "select", *MOVES)


class Entries(NamedTuple):
    """Element rows[k] of some node, by input columns[k], has the slope slopes[k]. Those in one place add up."""

    rows: Array
    columns: Array
    slopes: Node


def jacobian(roots: Sequence[Node], by: str = "y") -> Entries:
    """By the inputs of that kind. Those that are not identically zero, once each, sorted by row and then by column."""
    made = roots[0].graph.made
    if (key := ("jacobian", by, *roots)) not in made:
        made[key] = _entries(roots, DEPENDS.get(by, STATE))
    return made[key]


def _entries(roots: Sequence[Node], flag: int) -> Entries:
    graph, found = roots[0].graph, dict[Node, list[Entries]]()

    def is_constant(node: Node) -> bool:
        return not node.depends & flag or node.op in PIECEWISE_CONSTANT or node.kind == "cell"

    nodes = ordered(roots, stop=is_constant)
    wanted = {*roots, *(arg for node in nodes for arg in node.args if node.op in _BORDERS or arg.size < node.size)}
    for node in nodes:
        if is_constant(node):
            found[node] = []
        elif node.op in _BORDERS:
            found[node] = list(_at_border(node, found))
        elif node in wanted:
            found[node] = list(_inside(node, found, flag))
    starts = starts_of([root.size for root in roots])
    parts = [
        each._replace(rows=each.rows + start)
        for root, start in zip(roots, starts, strict=False)
        for each in found[root]
    ]
    return _merged(parts)[0] if parts else Entries(np.zeros(0, np.int64), np.zeros(0, np.int64), graph.zero)


def _inside(root: Node, found: dict[Node, list[Entries]], flag: int) -> Iterator[Entries]:
    """Reverse mode, so that a long sum costs its length."""
    graph, weight = root.graph, {root: root.graph.one}

    def is_border(node: Node) -> bool:
        return not node.depends & flag or node.op in _BORDERS or node.op in PIECEWISE_CONSTANT or node.size < root.size

    for node in reversed(ordered([root], stop=is_border)):
        if node not in weight or weight[node] is graph.zero:
            continue
        if is_border(node):
            for rows, columns, slopes in _widened(found[node], node.size, root.size):
                yield Entries(rows, columns, graph.take(weight[node], rows) * slopes)
            continue
        for arg, slope in zip(node.args, partials(node), strict=True):
            if arg.depends & flag:
                share = weight[node] if slope is graph.one else weight[node] * slope
                weight[arg] = weight[arg] + share if arg in weight else share


def _at_border(node: Node, found: dict[Node, list[Entries]]) -> Iterable[Entries]:
    graph = node.graph
    if node.op == "input":
        return [Entries(np.arange(node.size), np.atleast_1d(node.where), graph.one)]
    if node.op == "take":
        return _taken(found[node.args[0]], np.atleast_1d(node.where))
    if node.op == "select":
        return _merged(list(_of_branches(node, found)))
    starts = node.value.array
    if node.op == "sums":
        return _merged(
            [each._replace(rows=starts.searchsorted(each.rows, "right") - 1) for each in found[node.args[0]]]
        )
    return [
        each._replace(rows=each.rows + start)
        for part, start, end in zip(node.args, starts, starts[1:], strict=False)
        for each in _widened(found[part], part.size, end - start)
    ]


def _of_branches(node: Node, found: dict[Node, list[Entries]]) -> Iterator[Entries]:
    graph, (test, yes, no) = node.graph, node.args
    for rows, columns, slopes in _widened(found[yes], yes.size, node.size):
        yield Entries(rows, columns, graph.select(graph.take(test, rows), slopes, graph.zero))
    for rows, columns, slopes in _widened(found[no], no.size, node.size):
        yield Entries(rows, columns, graph.select(graph.take(test, rows), graph.zero, slopes))


def _widened(parts: list[Entries], size: int, wanted: int) -> Iterable[Entries]:
    return parts if size == wanted else _taken(parts, np.zeros(wanted, np.int64))


def _taken(parts: list[Entries], where: Array) -> Iterator[Entries]:
    for rows, columns, slopes in parts:
        order = np.argsort(rows, kind="stable")
        firsts, ends = (rows[order].searchsorted(where, side) for side in ("left", "right"))
        if (total := int((ends - firsts).sum())) > MOST_ENTRIES:
            raise ProblemError(
                f"the Jacobian is too dense: it has over {MOST_ENTRIES} entries. Name an explicit method."
            )
        if total:
            new_rows, chosen = runs(firsts, ends - firsts)
            yield Entries(new_rows, columns[order[chosen]], slopes.graph.take(slopes, order[chosen]))


def _merged(parts: list[Entries]) -> list[Entries]:
    if not parts:
        return []
    graph = parts[0].slopes.graph
    rows, columns = np.concatenate([each.rows for each in parts]), np.concatenate([each.columns for each in parts])
    places = rows * (columns.max() + 1) + columns
    order = np.argsort(places, kind="stable")
    firsts = np.flatnonzero(np.diff(places[order], prepend=-1))
    slopes = graph.take(graph.concat([each.slopes for each in parts], [len(each.rows) for each in parts]), order)
    return [
        Entries(rows[order[firsts]], columns[order[firsts]], graph.sums(slopes, np.diff(firsts, append=len(order))))
    ]
