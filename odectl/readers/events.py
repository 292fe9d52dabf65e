"""The `events` of a problem file."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import reduce
from typing import NamedTuple, cast

import numpy as np

from odectl.expr import margins
from odectl.expr.graph import HELD, Node
from odectl.expr.vectors import Where, one_if_alike
from odectl.model.model import Assigned, Direction, Event, Placed, Times
from odectl.model.names import MISSING, Key, Names
from odectl.readers import limits
from odectl.readers.definitions import Definitions, Entry, Rule, Rules
from odectl.readers.document import TRUTHS, Item, is_true
from odectl.readers.families import expand, lines, list_elements, require_new, require_states
from odectl.readers.namespace import Namespace
from odectl.readers.scope import Scope
from odectl.readers.syntax import Term, parse_head

_TRIGGERS = ("when", "whenever", "every", "at")
_KEYS: tuple[str, ...] = (*_TRIGGERS, "start", "until", "count", "direction", "stop", "set", "delay", "priority")
_KEYS += ("values", "lapses", "at_start", "warn")
_CONDITIONS = ("compare", "and", "or", "not")
_PARTNERS = {
    "direction": ("when",),
    "delay": ("set", "stop"),
    "values": ("set",),
    **dict.fromkeys(("lapses", "at_start"), ("whenever",)),
}
_FAMILY = re.compile(r"\w+\s*\[.+\]\s+for\s+\w+\s+in\s.*\.\.")
ENDLESS = 2**62  # firings
MEMBER = "member of the family"  # a loop variable that no formula can name


class WrittenEvent(NamedTuple):
    names: tuple[str, ...]
    loop: Rule  # with a pass for each name
    fields: dict[str, Item]
    assignments: list[Entry]

    def rule(self, item: Item, juxtapose: bool = False) -> Rule:
        return Rule.of(item, f"event {self.names[0]}", juxtapose)._replace(bound=self.loop.bound, size=self.loop.size)

    def listed(self, shape: Namespace) -> list[Rule]:
        """The times of `at`. The name of a list stands for its elements."""
        at = self.fields.get("at")
        rules = [self.rule(item) for item in ([] if at is None else [at] if at.is_text else at.items("at"))]
        return [element for rule in rules for element in list_elements(rule, shape.definitions)]


def _family(left: Item, shape: Namespace) -> tuple[tuple[str, ...], Rule]:
    name, loop = left.text("events"), Rule(Term("number", 0), left)
    if not _FAMILY.match(name):
        return (name,), loop._replace(bound={MEMBER: 0})
    head = parse_head(left, "")
    loop, _ = shape.passes(head.loops, loop, limits.EVENTS)
    indices = tuple(shape.whole(index, loop) for index in head.indices) if loop.size else ()
    members = np.arange(loop.size) if loop.size != 1 else 0
    return tuple(Key(head.name, indices, 0, loop.size).labels()), loop._replace(bound={**loop.bound, MEMBER: members})


def _written(section: Item | None, shape: Namespace) -> Iterator[WrittenEvent]:
    taken = set[str]()
    for left, item in section.pairs("events") if section else []:
        names, loop = _family(left, shape)
        for name in names:
            if name in taken or "/" in name or name == "." or not name.isprintable():
                raise left.error(
                    f"duplicate event {name}." if name in taken else "an event's name is plain text without `/`."
                )
            taken.add(name)
        given = item.fields(what := f"event {left.content}", _KEYS)
        if sum(key in given for key in _TRIGGERS) != 1:
            raise item.error(f"{what} needs exactly one of `when`, `whenever`, `every` and `at`.")
        for key, partners in _PARTNERS.items():
            if key in given and given.keys().isdisjoint(partners):
                raise given[key].error(f"{what}: `{key}` goes with `{'` or `'.join(partners)}`.")
        if names:
            yield WrittenEvent(names, loop, given, [])


def read(section: Item | None, definitions: Definitions, shape: Namespace) -> list[WrittenEvent]:
    found = list(_written(section, shape))
    for event in found:
        once = Rules()
        for line in lines(event.fields.get("set"), "set", definitions):
            for entry in (entry for entry in expand(line, "set", shape, event.loop) if entry.key.size):
                if len(others := np.flatnonzero(definitions.parameters.find_all(entry.key) == MISSING)):
                    require_states(entry.key.at(others), line.left, definitions)
                member = (cast(Where, entry.rule.bound[MEMBER]),) * (len(event.names) > 1)
                own = Entry(entry.key._replace(indices=entry.key.indices + member), entry.rule, "set")
                require_new(own, once, line.left)
                once.add(own)
                event.assignments.append(entry)
    return found


def times(section: Item | None, constant: Callable[[Rule, str], Node], shape: Namespace) -> list[Times]:
    def read_times(event: WrittenEvent) -> Times:
        def node(rule: Rule, what: str) -> Node:
            return (found := constant(rule, what)).graph.spread(found, rule.size)

        given = event.fields
        every, start, until = (node(event.rule(given[key]), key) if key in given else None for key in Times._fields[:3])
        place = next((given[key].place() for key in ("every", "at", "start", "until") if key in given), None)
        return Times(every, start, until, tuple(node(rule, "at") for rule in event.listed(shape)), place)

    return list(map(read_times, _written(section, shape)))


def resolve(event: WrittenEvent, scope: Scope, of_set: Scope) -> Event:
    """`of_set` holds only the parameters that events set."""
    given, definitions, size = event.fields, scope.definitions, event.loop.size

    def node(rule: Rule) -> Node:
        return scope.graph.spread(scope.resolve(rule), size)

    def rules(*keys: str) -> list[Rule]:
        return [event.rule(given[key]) for key in keys if key in given]

    def moves(rules: list[Rule]) -> bool:
        return bool(np.any(of_set.held)) and any(of_set.resolve(x).depends & HELD for x in rules)

    guard, direction, condition = _trigger(event, scope)
    stop = _count("stop", event, scope) if "stop" in given else 0
    most = _count("count", event, scope) if "count" in given else ENDLESS
    if stop > most > 0:
        raise given["stop"].error(f"event {event.names[0]} ends after {most} firings, so it would never stop the run.")
    delay, priority = (next(map(node, rules(key)), None) for key in ("delay", "priority"))
    if delay and (delay.exact or 0) < 0:
        raise given["delay"].error("a delay cannot be negative. It has no sign, also on a backward span.")
    listed, lapses = event.listed(scope.shape), is_true(given, "lapses", False)
    values = given.get("values")
    return Event(
        event.names,
        guard and scope.graph.spread(guard, size),
        direction,
        "every" in given,
        stop,
        most,
        _assigned(event, definitions.states, scope),
        _assigned(event, definitions.parameters, scope),
        condition and scope.graph.spread(condition, size),
        delay,
        priority,
        tuple(map(node, listed)) if moves(listed) else (),
        node(*rules("every")) if moves(rules("every")) else None,
        moves(rules("start", "until")),
        is_on_agenda="values" in given or lapses,
        keeps_values=bool(values and not values.is_list and values.word("values", ("firing", "acting")) == "firing"),
        staged=_staged(values, event, definitions) if values and values.is_list else (),
        lapses=lapses,
        fires_at_start=is_true(given, "at_start", True),
        warning=" ".join(given["warn"].text("warn").split()) if "warn" in given else "",
    )


def _staged(names: Item, event: WrittenEvent, definitions: Definitions) -> tuple[int, ...]:
    found = list[int]()
    for item in names.items("values"):
        keys = [entry.key for entry in event.assignments if entry.key.name == item.text("values")]
        own = [int(i) for key in keys for i in definitions.parameters.find_all(key)]
        if not own or MISSING in own:
            raise item.error(f"values: {item.content} is no parameter that this event sets.")
        found += own
    return tuple(found)


def _assigned(event: WrittenEvent, names: Names, scope: Scope) -> Assigned:
    graph, pieces, members = scope.graph, [], [np.zeros(0, np.int64)]
    for entry in event.assignments:
        positions = names.find_all(entry.key)
        if len(own := np.flatnonzero(positions != MISSING)):
            pieces.append((positions[own], graph.spread(graph.take(scope.resolve(entry.rule), own), len(own))))
            members.append(np.broadcast_to(cast(Where, entry.rule.bound[MEMBER]), entry.key.size)[own])
    return Assigned(*Placed.of(pieces), np.concatenate(members))


def _count(key: str, event: WrittenEvent, scope: Scope) -> int:
    item = event.fields[key]
    if (word := item.text(key).lower()) in TRUTHS and key == "stop":
        return int(TRUTHS[word])
    rule = event.rule(item)
    count = -1 if word.startswith("-") else one_if_alike(scope.shape.whole(rule.term, rule))
    if not isinstance(count, int) or count < (key == "stop"):
        wanted = ("true, false or a positive count" if key == "stop" else "a count") + ", the same for all" * (
            rule.size > 1
        )
        raise item.error(f"event {event.names[0]}: {key}: expected {wanted}, got {word}.")
    return count


def _trigger(event: WrittenEvent, scope: Scope) -> tuple[Node | None, Direction, Node | None]:
    """The guard, its direction, and the condition of `whenever`."""
    given = event.fields
    if "when" in given:
        return *_when(event.rule(given["when"], juxtapose=True), given, scope), None
    if "whenever" not in given:
        return None, Direction.ANY, None
    rule = _unfolded(event.rule(given["whenever"], juxtapose=True), scope)
    if rule.term.kind not in _CONDITIONS:
        raise given["whenever"].error("`whenever` takes a condition, such as v > 1. For a zero crossing write `when`.")
    return *_when(rule, given, scope), scope.resolve(rule)


def _when(rule: Rule, given: dict[str, Item], scope: Scope) -> tuple[Node, Direction]:
    direction = (
        Direction[given["direction"].word("direction", ("any", "up", "down")).upper()]
        if "direction" in given
        else Direction.ANY
    )
    rule = _unfolded(rule, scope)
    term = rule.term
    if term.kind == "compare" and term.value == ("==",):
        difference = scope.resolve(rule._replace(term=term._replace(kind="chain", value=("-",))))
        if direction != Direction.ANY or not margins.may_rest(difference):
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
    while rule.term.kind == "name" and rule.term.value[0] not in rule.bound:
        found = list(definitions.named.find_all(key := scope.key(rule.term, rule)))
        if len(found) != 1 or found[0][0].section != "let" or len(found[0][1]) != key.size:
            break
        rule = found[0][0].rule.at(found[0][1])
    return rule


def _margin(term: Term, rule: Rule, scope: Scope, is_part: bool = False) -> Node:
    """A function that is positive where the condition holds, and continuous if its sides are."""
    rule = _unfolded(rule._replace(term=term), scope)
    term = rule.term
    if term.kind == "not":
        return -_margin(term.args[0], rule, scope, True)
    if term.kind in ("and", "or"):
        parts: Iterator[Node] = (_margin(arg, rule, scope, True) for arg in term.args)
        return reduce(margins.of_both if term.kind == "and" else margins.of_either, parts)
    if term.kind != "compare" or {"==", "!="} & set(term.value):
        found = margins.of_truth(scope.resolve(rule._replace(term=Term("and", term.at, ("and",), (term, term)))))
        return margins.false_if_undefined(found) if is_part else found
    sides = [scope.resolve(rule._replace(term=arg)) for arg in term.args]
    parts = map(margins.of_comparison, term.value, sides, sides[1:])
    return reduce(margins.of_both, map(margins.false_if_undefined, parts) if is_part or len(sides) > 2 else parts)
