"""The values at the start and before it: `initial`, `guess` and `history`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NoReturn

import numpy as np

from odectl.expr.graph import TIME, Node, rewrite, substitute
from odectl.expr.vectors import Where
from odectl.model.names import MISSING, Key
from odectl.readers import overrides
from odectl.readers.calculus import is_by_an_argument, require_no_arguments
from odectl.readers.complexes import PARTS, part_of
from odectl.readers.definitions import Definitions, Entry, Rule, Rules
from odectl.readers.document import Item
from odectl.readers.families import Line, expand, is_for_a_family, lines, require_new, require_states
from odectl.readers.scope import Scope
from odectl.readers.syntax import Term

OTHERS = "others"
MOST_LISTED = 8


def declare(sections: Mapping[str, Item], given: Sequence[Line], start: Rule, shape: Scope) -> None:
    """What names an element comes before what names its family, then the history, and then `others`."""
    definitions = shape.definitions
    written = {name: lines(sections.get(name), name, definitions) for name in ("initial", "guess", "history")}
    for name, found in written.items():
        for line in found:
            _require_time(
                line, Rule(Term("name", 0, (definitions.time, 0)), line.left) if name == "history" else start, shape
            )
    breadths = [(_breadth(line, definitions), name, line) for name, found in written.items() for line in found]
    for breadth in range(3):
        for _, name, line in (each for each in breadths if each[0] == breadth):
            _add(line, name, breadth, shape)
        if breadth:
            _follow_history(definitions)
    for line in given:
        overrides.apply(line, "initial", definitions, shape)
        overrides.require_known(line, definitions, shape)
    _require_all(definitions, next(sections[key] for key in ("initial", "guess", "history") if key in sections))


def _require_time(line: Line, time: Rule, shape: Scope) -> None:
    if (written := line.head.arguments) is not None:
        scope = Scope(shape.definitions, shape=shape)
        if len(written) != 1 or scope.resolve(Rule(written[0], line.left)) is not scope.resolve(time):
            when = f"initial values hold at the span's start, {time.item.content}"
            raise line.left.error(
                f"{'a history holds for all earlier times' if time.item is line.left else when}. Write just the name."
            )


def _breadth(line: Line, definitions: Definitions) -> int:
    head = line.head
    if (head.name, head.primes, head.indices) == (OTHERS, 0, ()) and line.right.is_text:
        return 0 if Key(OTHERS) in definitions.states else 1 if is_for_a_family(line, definitions) else 2
    return int(is_for_a_family(line, definitions))


def _add(line: Line, section: str, breadth: int, shape: Scope) -> None:
    definitions = shape.definitions
    rules = definitions.history if section == "history" else definitions.initial
    for entry in _for_all(line, section, definitions) if breadth == 2 else expand(line, section, shape):
        entry.section = "history" if section == "history" else "initial"
        if breadth == 0:
            if (
                (twice := rules.directory.first_found(entry.key))
                and section == "guess"
                and twice not in definitions.guessed
            ):
                raise line.left.error(f"{twice} is under both `initial` and `guess`. Keep one: held, or solved for.")
            require_new(entry, rules, line.left)
            require_states(entry.key, line.left, definitions)
        for part in _lacking(entry, rules) if breadth else [entry] * bool(entry.key.size):
            rules.add(part)
            if section == "guess":
                definitions.guessed.append(part.key)


def _for_all(line: Line, section: str, definitions: Definitions) -> Iterator[Entry]:
    rule = Rule.of(line.right, f"{section}: {OTHERS}")
    parts = {part_of(part, name): part for name in definitions.complex for part in PARTS}
    for key, _ in definitions.states.families:
        term = Term("call", 0, f".{parts[key.name]}", (rule.term,)) if key.name in parts else rule.term
        yield Entry(key, rule._replace(term=term, size=key.size), section)


def _lacking(entry: Entry, rules: Rules) -> list[Entry]:
    where = rules.missing(entry.key)
    return [Entry(entry.key.at(where), entry.rule.at(where), entry.section)] if len(where) else []


def _follow_history(definitions: Definitions) -> None:
    """That of a derivative is by default the derivative of the history, and an initial value is its end."""
    time = Term("name", 0, (definitions.time, 0))
    for entry in definitions.history.entries:  # which grows
        key, rule = entry.key._replace(primes=entry.key.primes + 1), entry.rule
        if len(where := np.flatnonzero(definitions.states.find_all(key) != MISSING)):
            slope = rule._replace(term=Term("call", rule.term.at, ".diff", (rule.term, time)))
            for part in _lacking(Entry(key.at(where), slope.at(where), "history"), definitions.history):
                definitions.history.add(part)
        for part in _lacking(Entry(entry.key, rule, "initial"), definitions.initial):
            definitions.initial.add(part)


def _require_all(definitions: Definitions, section: Item) -> None:
    states = definitions.states
    lacking = [np.atleast_1d(positions)[definitions.initial.missing(key)] for key, positions in states.families]
    if len(missing := np.sort(np.concatenate(lacking))):
        listed = ", ".join(str(states.key_at(i)) for i in missing[:MOST_LISTED])
        more = f" and {len(missing) - MOST_LISTED} more" if len(missing) > MOST_LISTED else ""
        hint = " If the equations fix it, give it a `guess`." if definitions.relations else ""
        raise section.error(f"missing initial value for {listed}{more}.{hint}")


class Starting(Scope):
    """A state stands for its initial value."""

    def __init__(self, constants: Scope) -> None:
        super().__init__(constants.definitions, None, constants.shape, constants.graph)
        self.constants, self.used = constants, constants.used
        self.read: list[tuple[Key, Rule]] = []  # guesses, with what reads them

    def states(self, key: Key, positions: Where, rule: Rule) -> Node:
        if guess := self.definitions.guessed.first_found(key):
            self.read.append((guess, rule))
        return self.elements(key, self.definitions.initial)

    def calculus(self, term: Term, rule: Rule) -> Node:
        states = self.definitions.states
        if not is_by_an_argument(term, rule):
            require_no_arguments(term, rule)

        def at_start(x: Node, _: tuple[Node, ...]) -> Node | None:
            if x.kind != "y":
                return None
            if np.max(x.where) >= len(states):
                raise rule.error("an initial value cannot read a derivative that implicit equations give.", term)
            return self.graph.join([(where, self.states(key, where, rule)) for where, key in states.keys_at(x.where)])

        return rewrite([self.constants.resolve(rule._replace(term=term), may_be_complex=True)], at_start)[0]

    def earlier(self, key: Key, when: Node, term: Term, rule: Rule) -> NoReturn:
        raise rule.error("an initial value cannot read a past value.", term)


def values(constants: Scope, start: Node) -> list[tuple[Where, Node]]:
    """By family of states."""
    definitions, scope = constants.definitions, Starting(constants)
    for key, _ in definitions.states.families if definitions.guessed else ():
        if len(held := np.flatnonzero(definitions.guessed.find_all(key) == MISSING)):
            scope.elements(key.at(held), definitions.initial)
    for guess, rule in scope.read:
        raise rule.error(f"an initial value cannot read {guess}, which is only a guess. Guess this one too.")
    pieces = [(positions, scope.elements(key, definitions.initial)) for key, positions in definitions.states.families]
    nodes = [node for _, node in pieces]
    if any(node.depends & TIME for node in nodes):
        nodes = substitute(nodes, {scope.graph.time: start})
    return [(positions, node) for (positions, _), node in zip(pieces, nodes, strict=True)]
