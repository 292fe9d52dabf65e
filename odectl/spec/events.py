"""The `events` of a problem file."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import reduce

from odectl.expr.functions import larger, smaller
from odectl.expr.graph import Node
from odectl.spec.document import Item
from odectl.spec.scope import Key, Rule, Scope
from odectl.spec.syntax import Term, parse_expression

ANY, UP, DOWN, BECOMES_TRUE = 0, 1, -1, 2
_DIRECTIONS = {"any": ANY, "up": UP, "down": DOWN}
_KEYS = ("when", "every", "start", "at", "direction", "stop", "set")
_CONDITIONS = ("compare", "and", "or", "not")


@dataclass
class Event:
    name: str
    guard: Node | None = None  # None for a timed event
    direction: int = ANY
    stop: int = 0  # at which firing; 0 for never
    assignments: dict[Key, Node] = field(default_factory=dict)
    every: Rule | None = None
    start: Rule | None = None
    at: list[Rule] = field(default_factory=list)


def event_fields(name: str, item: Item) -> dict[str, Item]:
    return item.fields(f"event {name}", _KEYS)


def read_event(name: str, item: Item, scope: Scope, assignments: dict[Key, Rule]) -> Event:
    given, event = event_fields(name, item), Event(name)
    if sum(key in given for key in ("when", "every", "at")) != 1:
        raise item.error(f"event {name} needs exactly one of `when`, `every` and `at`.")
    for key, partner in (("direction", "when"), ("start", "every")):
        if key in given and partner not in given:
            raise given[key].error(f"event {name}: `{key}` goes with `{partner}`.")

    def rule(entry: Item) -> Rule:
        return Rule(parse_expression(entry, f"event {name}"), entry)

    if "when" in given:
        _read_when(event, given, scope)
    elif "every" in given:
        event.every, event.start = rule(given["every"]), rule(given["start"]) if "start" in given else None
    else:
        event.at = [rule(entry) for entry in ([given["at"]] if given["at"].is_text else given["at"].items("at"))]
    if "stop" in given:
        word = given["stop"].text("stop").lower()
        event.stop = {"true": 1, "yes": 1, "on": 1, "false": 0, "no": 0, "off": 0}.get(word, -1)
        if event.stop < 0:
            event.stop = (
                scope.shape.integer(rule(given["stop"]).term, rule(given["stop"])) if not re.match("-", word) else 0
            )
            if event.stop < 1:
                raise given["stop"].error(f"event {name}: stop: expected true, false or a positive count, got {word}.")
    event.assignments = {key: scope.resolve(value) for key, value in assignments.items()}
    return event


def _read_when(event: Event, given: dict[str, Item], scope: Scope) -> None:
    rule = Rule(parse_expression(given["when"], "when", juxtapose=True), given["when"])
    event.direction = _DIRECTIONS[given["direction"].word("direction", _DIRECTIONS)] if "direction" in given else ANY
    rule = _unfolded(rule, scope)
    term = rule.term
    if term.kind == "compare" and term.value == ("==",):
        event.guard = scope.resolve(rule._replace(term=term._replace(kind="chain", value=("-",))))
    elif term.kind in _CONDITIONS:
        agrees = term.kind == "compare" and term.value[0][0] == (">" if event.direction == UP else "<")
        if event.direction != ANY and not agrees:
            raise given["direction"].error("a comparison fires where it becomes true. Remove `direction`.")
        event.guard, event.direction = _margin(term, rule, scope), BECOMES_TRUE
    else:
        event.guard = scope.resolve(rule)


def _unfolded(rule: Rule, scope: Scope) -> Rule:
    """A `let` that names a condition stands for it."""
    scope.resolve(rule)  # which also rules out a circle
    while rule.term.kind == "name" and not rule.term.args and Key(rule.term.value[0]) in scope.definitions.lets:
        rule = scope.definitions.lets[Key(rule.term.value[0])]
    return rule


def _margin(term: Term, rule: Rule, scope: Scope) -> Node:
    """A continuous function that is positive where the condition holds."""
    rule = _unfolded(rule._replace(term=term), scope)
    term = rule.term
    if term.kind == "not":
        return -_margin(term.args[0], rule, scope)
    if term.kind in ("and", "or"):
        return reduce(smaller if term.kind == "and" else larger, (_margin(arg, rule, scope) for arg in term.args))
    if term.kind != "compare" or {"==", "!="} & set(term.value):
        return 2 * scope.resolve(rule._replace(term=Term("and", term.at, ("and",), (term, term)))) - 1
    sides = [scope.resolve(rule._replace(term=arg)) for arg in term.args]
    return reduce(
        smaller, (a - b if op[0] == ">" else b - a for op, a, b in zip(term.value, sides, sides[1:], strict=False))
    )
