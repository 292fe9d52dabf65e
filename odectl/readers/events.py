"""The `events` of a problem file."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from odectl.expr.functions import PIECEWISE_CONSTANT, compare, larger, smaller
from odectl.expr.graph import HELD, Node, ordered
from odectl.model.model import Direction, Event, Placed, Times
from odectl.model.names import MISSING, Key, Names
from odectl.readers.definitions import Definitions, Entry, Rule
from odectl.readers.document import Item
from odectl.readers.families import collect, lines, require_states
from odectl.readers.scope import Scope
from odectl.readers.syntax import Term

_KEYS = ("when", "every", "start", "at", "direction", "stop", "set")
_CONDITIONS = ("compare", "and", "or", "not")
_STOPS = {"true": 1, "yes": 1, "on": 1, "false": 0, "no": 0, "off": 0}


class WrittenEvent(NamedTuple):
    name: str
    fields: dict[str, Item]
    assignments: list[Entry]


def _fields(section: Item | None) -> dict[str, dict[str, Item]]:
    found: dict[str, dict[str, Item]] = {}
    for left, item in section.pairs("events") if section else []:
        name = left.text("events")
        if name in found or "/" in name or name == "." or not name.isprintable():
            raise left.error(
                f"duplicate event {name}." if name in found else "an event's name is plain text without `/`."
            )
        given = found[name] = item.fields(f"event {name}", _KEYS)
        if sum(key in given for key in ("when", "every", "at")) != 1:
            raise item.error(f"event {name} needs exactly one of `when`, `every` and `at`.")
        for key, partner in (("direction", "when"), ("start", "every")):
            if key in given and partner not in given:
                raise given[key].error(f"event {name}: `{key}` goes with `{partner}`.")
    return found


def _listed(at: Item) -> list[Item]:
    return [at] if at.is_text else at.items("at")


def read(section: Item | None, definitions: Definitions, shape: Scope) -> list[WrittenEvent]:
    found = []
    for name, given in _fields(section).items():
        found.append(WrittenEvent(name, given, []))
        for entry, left in collect(lines(given.get("set"), "set", definitions.time), "set", shape):
            if len(others := np.flatnonzero(definitions.parameters.find_all(entry.key) == MISSING)):
                require_states(entry.key.at(others), left, definitions)
            found[-1].assignments.append(entry)
    return found


def times(section: Item | None, constant: Callable[[Rule, str], Node]) -> list[Times]:
    def read_times(name: str, given: dict[str, Item]) -> Times:
        def node(item: Item, what: str) -> Node:
            return constant(Rule.of(item, f"event {name}"), what)

        if "every" in given:
            start = node(given["start"], "start") if "start" in given else None
            return Times(node(given["every"], "every"), start, place=given["every"].place())
        if "at" in given:
            return Times(at=tuple(node(item, "at") for item in _listed(given["at"])), place=given["at"].place())
        return Times()

    return [read_times(name, given) for name, given in _fields(section).items()]


def resolve(event: WrittenEvent, scope: Scope, of_set: Scope) -> Event:
    """`of_set` holds only the parameters that events set."""
    given, definitions, graph = event.fields, scope.definitions, scope.graph
    guard, direction = _when(given, scope) if "when" in given else (None, Direction.ANY)
    stop = _stop(event.name, given["stop"], scope) if "stop" in given else 0
    values = [(entry.key, scope.resolve(entry.rule)) for entry in event.assignments]

    what = f"event {event.name}"
    listed = [Rule.of(item, what) for item in _listed(given["at"])] if "at" in given else []
    period = [Rule.of(given[key], what) for key in ("every", "start") if key in given]

    def moves(rules: list[Rule]) -> bool:
        return bool(np.any(of_set.held)) and any(of_set.resolve(x).depends & HELD for x in rules)

    def placed(names: Names) -> Placed:
        found = [
            (positions, np.flatnonzero(positions != MISSING), node)
            for key, node in values
            for positions in [names.find_all(key)]
        ]
        return Placed.of(
            [
                (positions[own], graph.spread(graph.take(node, own), len(own)))
                for positions, own, node in found
                if len(own)
            ]
        )

    sets = placed(definitions.states), placed(definitions.parameters)
    moving = tuple(map(scope.resolve, listed)) if moves(listed) else ()
    return Event(event.name, guard, direction, "every" in given, stop, *sets, moving, moves(period))


def _stop(name: str, item: Item, scope: Scope) -> int:
    if (word := item.text("stop").lower()) in _STOPS:
        return _STOPS[word]
    rule = Rule.of(item, f"event {name}")
    if word.startswith("-") or (count := int(scope.shape.whole(rule.term, rule))) < 1:
        raise item.error(f"event {name}: stop: expected true, false or a positive count, got {word}.")
    return count


def _when(given: dict[str, Item], scope: Scope) -> tuple[Node, Direction]:
    rule = Rule.of(given["when"], "when", juxtapose=True)
    direction = (
        Direction[given["direction"].word("direction", ("any", "up", "down")).upper()]
        if "direction" in given
        else Direction.ANY
    )
    rule = _unfolded(rule, scope)
    term = rule.term
    if term.kind == "compare" and term.value == ("==",):
        difference = scope.resolve(rule._replace(term=term._replace(kind="chain", value=("-",))))
        if direction != Direction.ANY or not _moves_in_steps(difference):
            return difference, direction
    if term.kind not in _CONDITIONS:
        return scope.resolve(rule), direction
    agrees = term.kind == "compare" and term.value[0][0] == (">" if direction == Direction.UP else "<")
    if direction != Direction.ANY and not agrees:
        raise given["direction"].error("a comparison fires where it becomes true. Remove `direction`.")
    return _margin(term, rule, scope), Direction.BECOMES_TRUE


def _unfolded(rule: Rule, scope: Scope) -> Rule:
    """A `let` that names a condition stands for it."""
    definitions = scope.definitions
    scope.resolve(rule)  # which also rules out a circle
    while rule.term.kind == "name" and not rule.term.args and definitions.section_of(Key(rule.term.value[0])) == "let":
        rule = definitions.named.rule_for(Key(rule.term.value[0]))
    return rule


def _margin(term: Term, rule: Rule, scope: Scope) -> Node:
    """A function that is positive where the condition holds, and continuous if its sides are."""
    rule = _unfolded(rule._replace(term=term), scope)
    term = rule.term
    if term.kind == "not":
        return -_margin(term.args[0], rule, scope)
    if term.kind in ("and", "or"):
        return reduce(smaller if term.kind == "and" else larger, (_margin(arg, rule, scope) for arg in term.args))
    if term.kind != "compare" or {"==", "!="} & set(term.value):
        return 2 * scope.resolve(rule._replace(term=Term("and", term.at, ("and",), (term, term)))) - 1
    sides = [scope.resolve(rule._replace(term=arg)) for arg in term.args]
    return reduce(smaller, map(_margin_of, term.value, sides, sides[1:]))


def _margin_of(relation: str, a: Node, b: Node) -> Node:
    if _moves_in_steps(a - b):  # it may rest on zero, where > and >= differ
        return 2 * compare(relation, a, b) - 1
    return a - b if relation[0] == ">" else b - a


def _moves_in_steps(node: Node) -> bool:
    parts = ordered([node], stop=lambda part: part.op in PIECEWISE_CONSTANT)
    return not any(part.op == "input" and part.varies for part in parts)
