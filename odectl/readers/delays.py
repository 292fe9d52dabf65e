"""A state at an earlier time."""

from __future__ import annotations

import numpy as np

from odectl.expr import past
from odectl.expr.elements import elements
from odectl.expr.graph import COMPLEX, PAST, STATE, TIME, Node, substitute
from odectl.model.names import Key
from odectl.readers.definitions import Rule
from odectl.readers.namespace import Namespace
from odectl.readers.syntax import Term


def earlier(scope: Namespace, key: Key, when: Node, term: Term, rule: Rule) -> Node:
    definitions, graph = scope.definitions, scope.graph
    if when.depends & COMPLEX:
        raise rule.error("a time is real, and this is complex.", term)
    if key.size > 1 and 0 < (are_states := definitions.states.find_all(key) >= 0).sum() < key.size:
        parts = map(np.flatnonzero, (are_states, ~are_states))
        return graph.join([(x, earlier(scope, key.at(x), graph.take(when, x), term, rule)) for x in parts])
    present = scope.named(key, term, rule)
    if not present.varies and not key.indices:
        raise rule.error(f"{key} is not a function. For a product write {key}*(...).", term)
    if not scope.is_unknown(key) and not present.depends & (STATE | PAST):
        scope.shifted.append((present, rule._replace(term=term)))
        return _at_times(present, when)
    if present.kind != "y" or not scope.is_unknown(key):
        if key.primes:
            raise rule.error(f"{key} is no state, so its past is not kept: neutral equations are not supported.", term)
        raise rule.error(f"{key} is no state, so its past is not kept. Write it out in the states' past values.", term)
    start = sum(table.size for table in definitions.tables.values())
    positions = graph.numbers(present.where)
    value = past.value_at(start, when, positions, None)
    pieces = [(where, history_of(scope, key.at(where))) for _, _, where in definitions.history.find_all(key)]
    if not pieces:
        return value
    before = [(where, _at_times(node, graph.take(when, where))) for where, node in pieces]
    if len(rest := definitions.history.missing(key)):
        before.append((rest, graph.take(value, rest)))
    return past.value_at(start, when, positions, graph.join(before))


def history_of(scope: Namespace, key: Key) -> Node:
    rule = scope.definitions.history.rule_for(key.at(0))
    if (node := scope.elements(key, scope.definitions.history)).depends & (STATE | PAST):
        raise rule.error(f"a history is a function of {scope.definitions.time} and the parameters, not of the states.")
    scope.shifted.append((node, rule))
    return node


def _at_times(node: Node, when: Node) -> Node:
    graph = node.graph
    if when.size == 1 or not node.depends & TIME:
        return substitute([node], {graph.time: when})[0]
    if node.size == 1:
        return substitute(elements([(node, 0)], graph), {graph.time: when})[0]
    each = elements([(node, i) for i in range(node.size)], graph)
    return graph.concat([substitute([x], {graph.time: graph.take(when, i)})[0] for i, x in enumerate(each)])
