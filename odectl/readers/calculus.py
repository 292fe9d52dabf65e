"""`diff(E, x)`, and the derivative along the solution."""

from __future__ import annotations

from typing import cast

import numpy as np

from odectl.expr.derivatives import by_time, directional
from odectl.expr.elements import is_written_out
from odectl.expr.graph import HELD, STATE, TIME, Node, rewrite
from odectl.model.names import MISSING
from odectl.readers.definitions import Rule
from odectl.readers.namespace import BY_A_PARAMETER, Namespace
from odectl.readers.syntax import Term


def along_solution(scope: Namespace, node: Node) -> Node:
    graph = scope.graph
    return directional([node], TIME | STATE, lambda x: graph.one if x is graph.time else scope.rates_at(x.where))[0]


def diff(scope: Namespace, term: Term, rule: Rule) -> Node:
    if len(term.args) != 2:
        raise rule.error(
            f"diff takes an expression and a name, as in diff(H, q); got {len(term.args)} arguments.", term
        )
    of, by = term.args
    if is_by_an_argument(term, rule):
        return _by_argument(scope, of, by.value[0], rule)
    if by.kind == "name" and by.value[0] not in rule.bound:
        positions = scope.definitions.parameters.find_all(key := scope.key(by, rule))
        if (positions != MISSING).all():
            require_no_arguments(term, rule)
            passes = [rule] if key.size == 1 else map(rule.at, range(rule.size))
            return scope.graph.concat(
                [_by_parameter(scope, of, each, position) for each, position in zip(passes, positions, strict=True)],
                None if key.size == 1 else [1] * key.size,
            )
    node, variable = scope.node(of, rule), scope.node(by, rule)
    if variable is scope.graph.time:
        return by_time([node])[0]
    if variable.kind != "y" or (by.kind == "name" and by.value[0] not in rule.bound and not scope.is_unknown(key)):
        raise rule.error(f"diff is by a real state, a parameter or {scope.definitions.time}, and this is none.", by)
    return _by_states(node, variable)


def is_by_an_argument(term: Term, rule: Rule) -> bool:
    by = term.args[-1] if term.kind == "call" and term.args else term
    is_plain = by.kind == "name" and not (by.args or by.value[1])
    return is_plain and isinstance(rule.bound.get(by.value[0]), Node)


def require_no_arguments(term: Term, rule: Rule) -> None:
    """Where those of a function have lost what they were made of."""
    for name in term.names():
        if isinstance(rule.bound.get(name), Node):
            raise rule.error(f"this derivative cannot be taken through the argument {name}. Use a let.", term)


def _by_argument(scope: Namespace, term: Term, name: str, rule: Rule) -> Node:
    """Of a function. It stands alone meanwhile, since another argument may have the same value."""
    graph, given = scope.graph, cast(Node, rule.bound[name])
    alone = graph.input(f"argument {len(graph.nodes)}", np.arange(rule.size))
    node = scope.node(term, rule._replace(bound={**rule.bound, name: alone}))
    slope = directional([node], STATE, lambda x: graph.one if x.kind == alone.kind else graph.zero)
    return rewrite(slope, lambda x, _: graph.take(given, x.where) if x.kind == alone.kind else None)[0]


def _by_states(node: Node, states: Node) -> Node:
    graph = node.graph
    if is_written_out([node, states]):
        return directional([node], STATE, lambda x: graph.one if x is states else graph.zero)[0]
    from odectl.expr.jacobian import jacobian

    rows, columns, slopes = jacobian([node])
    width = max(columns.max(initial=0), np.max(states.where)) + 1
    wanted, places = np.arange(node.size) * width + states.where, np.append(rows * width + columns, -1)
    found = places[:-1].searchsorted(wanted)
    found[places[found] != wanted] = len(rows)
    return graph.take(graph.concat([slopes, graph.zero], [len(rows), 1]), found) if len(rows) else graph.zero


def _by_parameter(scope: Namespace, term: Term, rule: Rule, position: int) -> Node:
    """Those that are defined by it change with it."""
    graph, parameters = scope.graph, scope.definitions.parameters
    inner = scope.sibling(np.ones(len(parameters), bool))

    def change(node: Node) -> Node:
        return directional([node], HELD, seed)[0]

    def seed(x: Node) -> Node:
        others = graph.join([(where, change(inner.elements(key))) for where, key in parameters.keys_at(x.where)])
        return graph.select(graph.numbers(np.atleast_1d(x.where == position)), graph.one, others)

    def as_outside(x: Node, _: tuple[Node, ...]) -> Node | None:
        if x.kind != "p":
            return None
        return graph.join([(where, scope.named(key, term, rule)) for where, key in parameters.keys_at(x.where)])

    found = rewrite([change(inner.resolve(rule._replace(term=term), may_be_complex=True))], as_outside)[0]
    scope.used |= inner.used | {BY_A_PARAMETER}
    return found
