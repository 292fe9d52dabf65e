"""The single elements of an indexed graph: what each one reads, which are the same, and each as a node of its own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from odectl.expr.graph import MOVES, VIEWS, Graph, Node, copied, count, ordered
from odectl.expr.vectors import pick, starts_of
from odectl.kernel import Array

Element = tuple[Node, int]
Mask: TypeAlias = "bool | Array"
LARGEST_WRITTEN_OUT = 2400  # elements. Up to here, code without loops and with equal elements merged is faster


def _sources(node: Node, i: int) -> list[Element]:
    if node.op == "take":
        return [(node.args[0], int(pick(node.where, i)))]
    if node.op == "concat":
        part = int(node.value.array.searchsorted(i, "right")) - 1
        return [(node.args[part], min(i - int(node.value.array[part]), node.args[part].size - 1))]
    if node.op == "sums":
        return [(node.args[0], j) for j in range(*node.value.array[i : i + 2])]
    return [(arg, i if arg.size > 1 else 0) for arg in node.args]


def elements(wanted: Sequence[Element], graph: Graph) -> list[Node]:
    """Each as a node of size 1 that is made of none larger."""
    nodes, needed = ordered(node for node, _ in wanted), defaultdict[Node, dict[int, list[Element]]](dict)
    for node, i in wanted:
        needed[node][i] = []
    for node in reversed(nodes):
        for i in needed[node]:
            needed[node][i] = _sources(node, i)
            for arg, j in needed[node][i]:
                needed[arg][j] = []
    made: dict[Element, Node] = {}
    for node in nodes:
        for i, sources in sorted(needed[node].items()):
            args = [made[source] for source in sources]
            if node.op in MOVES:
                made[node, i] = graph.sum(args)
            elif node.op == "input":
                made[node, i] = graph.input(node.value[0], pick(node.where, i))
            elif node.op == "numbers":
                made[node, i] = graph.number(node.value.at(i))
            else:
                made[node, i] = graph.apply(node.op, *args, value=node.value)
    return [made[element] for element in wanted]


def element_of(roots: Sequence[Node], i: int, graph: Graph) -> Node:
    """Counted through all of them."""
    starts = starts_of([root.size for root in roots])
    k = int(starts.searchsorted(i, "right")) - 1
    return elements([(roots[k], i - int(starts[k]))], graph)[0]


def picked(roots: Sequence[Node], where: Array) -> list[Node]:
    """Those of their elements, counted through all of them."""
    if count(roots) == len(roots):
        return [roots[i] for i in where]
    graph = roots[0].graph
    return [graph.spread(graph.take(graph.spread(graph.concat(roots), count(roots)), where), len(where))]


def is_written_out(roots: Sequence[Node]) -> bool:
    return not roots or not roots[0].graph.has_vectors or all(node.size == 1 for node in ordered(roots))


def written_out(roots: Sequence[Node], graph: Graph) -> list[Node]:
    if is_written_out(roots):
        return list(roots) if all(root.graph is graph for root in roots) else copied(roots, graph)
    return elements([(root, i) for root in roots for i in range(root.size)], graph)


def is_small(roots: Sequence[Node]) -> bool:
    """Whether the indexed part is worth writing out."""
    work = (
        node.args[0] if node.op == "sums" else node for node in ordered(roots) if node.args and node.op not in VIEWS
    )
    return count(node for node in (*work, *roots) if node.size > 1) <= LARGEST_WRITTEN_OUT


def moved(node: Node, args: Sequence[Any]) -> Array:
    """What `take`, `concat` or `sums` makes of arrays whose last axis holds the elements."""
    if node.op == "take":
        return np.atleast_1d(args[0])[..., np.atleast_1d(node.where)]
    starts = node.value.array
    if node.op == "concat":
        return side_by_side(args, np.diff(starts).tolist())
    result, filled = np.zeros_like(args[0], shape=(*args[0].shape[:-1], node.size)), starts[:-1] < starts[1:]
    result[..., filled] = np.add.reduceat(args[0], starts[:-1][filled], axis=-1)
    return result


def side_by_side(arrays: Sequence[Any], counts: Sequence[int]) -> Array:
    if all(isinstance(x, int | float) for x in arrays):
        return np.repeat(arrays, counts)
    leading = max((np.shape(array)[:-1] for array in arrays), key=len)
    return np.concatenate([np.broadcast_to(x, (*leading, n)) for x, n in zip(arrays, counts, strict=True)], axis=-1)


def flat(values: Sequence[Any], nodes: Sequence[Node], dtype: Any) -> Array:
    """The values of the nodes in one array."""
    if not any(isinstance(value, np.ndarray) for value in values) and count(nodes) == len(nodes):
        return np.array(values, dtype)
    return side_by_side(values, [node.size for node in nodes]).astype(dtype, copy=False)


def dependence(roots: Sequence[Node], flags: int) -> dict[Node, Mask]:
    """For the roots and all they are made of, the elements that read an input with one of these flags."""
    found: dict[Node, Mask] = {}
    for node in ordered(roots):
        masks = [found[arg] for arg in node.args]
        if not node.depends & flags or not masks:
            found[node] = bool(node.depends & flags)
        elif node.op in MOVES:
            mask = (
                moved(node, [np.broadcast_to(x, arg.size).astype(int) for x, arg in zip(masks, node.args, strict=True)])
                > 0
            )
            found[node] = bool(mask[0]) if mask.all() or not mask.any() else mask
        else:
            found[node] = any(mask is True for mask in masks) or reduce(lambda a, b: a | b, masks)
    return found


def dependent(roots: Sequence[Node], flags: int) -> Array:
    """Of the roots' own elements, in one array."""
    found = dependence(roots, flags)
    return flat([found[root] for root in roots], roots, bool)


def where_it_holds(mask: Mask, x: Node) -> Node:
    """And zero elsewhere, even if x is NaN there."""
    return x if isinstance(mask, bool) else x.graph.select(x.graph.numbers(mask), x, x.graph.zero)


def signatures(roots: Sequence[Node]) -> dict[Node, Array]:
    """A 64-bit hash of each element's formula. That of a sum is the sum of the hashes, so -x has the opposite one."""
    found: dict[Node, Array] = {}
    labels: dict[object, int] = {}

    def scrambled(label: object, *parts: Array) -> Array:
        state = np.array([labels.setdefault(label, len(labels) + 1)], np.uint64)
        for part in (np.zeros(1, np.int64), *parts, np.ones(1, np.int64)):  # SplitMix64's finaliser
            state = (state ^ (state >> 30)) * 0xBF58476D1CE4E5B9 + part.view(np.uint64)
            state = (state ^ (state >> 27)) * 0x94D049BB133111EB
        return (state ^ (state >> 31)).view(np.int64)

    for node in ordered(roots):
        args = [found[arg] for arg in node.args]
        if node.op in MOVES:
            found[node] = moved(node, args)
        elif node.op in ("add", "sub", "neg"):
            found[node] = -args[0] if node.op == "neg" else args[0] + (args[1] if node.op == "add" else -args[1])
        elif node.op == "mul":
            found[node] = (
                np.sign(args[0])
                * np.sign(args[1])
                * scrambled("mul", np.minimum(*map(abs, args)), np.maximum(*map(abs, args)))
            )
        elif node.op == "input":
            found[node] = scrambled(node.kind, np.atleast_1d(node.where))
        elif node.op in ("number", "numbers"):
            exact = node.rationals
            parts = (
                np.array([hash(x) for x in part]) if part.dtype == object else part
                for part in (abs(exact.numerators), exact.denominators)
            )
            found[node] = exact.sign().numerators * scrambled("number", *parts)
        else:
            found[node] = scrambled((node.op, node.value), *args)
    return found
