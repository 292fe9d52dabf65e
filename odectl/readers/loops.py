"""The passes of `for` loops, all at once."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from odectl.expr.graph import Node
from odectl.expr.vectors import Where, runs
from odectl.kernel import Array
from odectl.readers.definitions import Rule
from odectl.readers.syntax import Loop, Term

SPARSEST = 4  # combinations that the loop variables might take, for each pass; with more, few passes are alike


def passes(loops: Sequence[Loop], rule: Rule, whole: Callable[[Term, Rule], Where], limit: int) -> tuple[Rule, Array]:
    """The rule inside the loops, and for each of its passes the one outside that it belongs to."""
    outer = np.arange(rule.size)
    for loop in loops:
        if not rule.size:
            break
        first, last = whole(loop.first, rule), whole(loop.last, rule)
        lengths = np.broadcast_to(np.maximum(last - first + 1, 0), rule.size)
        if lengths.sum(dtype=float) > limit:
            raise rule.error(f"this loop, with those around it, is past the limit of {limit} passes.", loop.last)
        owners, values = runs(first, lengths)
        rule, outer = rule.at(owners), outer[owners]
        rule = rule._replace(bound={**rule.bound, loop.variable: int(values[0]) if rule.size == 1 else values})
        if loop.condition is not None and rule.size:
            kept = np.flatnonzero(np.broadcast_to(whole(loop.condition, rule), rule.size))
            rule, outer = rule.at(kept), outer[kept]
    return rule, outer


def distinct(numbers: Array, bound: int) -> tuple[Array, Array]:
    """`np.unique` with its inverse, for numbers from 0 to below `bound`, and without sorting."""
    is_there = np.zeros(bound, bool)
    is_there[numbers] = True
    return np.flatnonzero(is_there), (np.cumsum(is_there) - 1)[numbers]


def fewer_passes(term: Term, rule: Rule) -> tuple[Rule, Where] | None:
    """A term that reads only some of the loop variables need not be worked out in every pass.

    Returns the passes that differ for it, and which of them each of the rule's is like.
    """
    varying = {name: x for name, x in rule.bound.items() if not isinstance(x, int) and x.size > 1}
    names = term.names()
    read = {name: x for name, x in varying.items() if name in names}
    columns = [x for x in read.values() if not isinstance(x, Node)]
    if len(read) == len(varying) or len(columns) < len(read):
        return None
    fixed = {name: x for name, x in rule.bound.items() if name not in varying}
    if not columns:
        return Rule(rule.term, rule.item, fixed), 0
    lows = [int(column.min()) for column in columns]
    shape = [int(column.max()) - low + 1 for column, low in zip(columns, lows, strict=True)]
    if math.prod(shape) > SPARSEST * rule.size:
        return None
    codes = np.ravel_multi_index([column - low for column, low in zip(columns, lows, strict=True)], shape)
    found, alike = distinct(codes, math.prod(shape))
    values = {name: column + low for name, column, low in zip(read, np.unravel_index(found, shape), lows, strict=True)}
    return Rule(rule.term, rule.item, {**fixed, **values}, len(found)).at(np.arange(len(found))), alike
