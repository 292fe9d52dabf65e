"""Reads the sections of a problem file that define names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from odectl.expr.graph import Node
from odectl.model.names import MISSING, Directory, Key
from odectl.model.tables import Stored
from odectl.readers import limits, overrides
from odectl.readers.definitions import Definitions, Entry, Rule
from odectl.readers.document import Item
from odectl.readers.families import Line, check_functions, collect, expand, lines, require_new, require_states
from odectl.readers.scope import Scope
from odectl.readers.syntax import parse_expression
from odectl.readers.tables import read_table

_MEANINGS = {"parameters": "a parameter", "let": "a let", "states": "a state"}
MOST_LISTED = 8


def read_time(item: Item | None) -> str:
    if item is None:
        return "t"
    term = parse_expression(item, "time (the name of the independent variable; its range is `span`)")
    if term.kind != "name" or term.args or term.value[1]:
        raise item.error("time: expected the name of the independent variable, such as t. Its range is `span`.")
    return term.value[0]


def read_span(item: Item) -> list[Rule]:
    if len(ends := item.items("span")) != 2:
        raise item.error(f"span: expected [start, end], got {len(ends)} values. Decimals take a point.")
    return [Rule.of(end, "span") for end in ends]


class Declarations:
    """Fills `definitions`. `shape` has then resolved what the loops, the indices and the tables read."""

    def __init__(self, sections: Mapping[str, Item], given: Sequence[Line], folder: Path, stored: Stored) -> None:
        self.sections, self.given = sections, given
        self.definitions = Definitions(read_time(sections.get("time")))
        self.shape = Scope(self.definitions)
        self._parameters: list[Key] = []
        start = read_span(sections["span"])[0]
        self._functions()
        self._constants()
        self._tables(folder, stored)
        self._equations()
        self._initial(start)

    def _lines(self, section: str) -> list[Line]:
        return lines(self.sections.get(section), section, self.definitions.time)

    def _require_unused(self, key: Key, left: Item) -> None:
        """A name has one meaning."""
        definitions = self.definitions
        if taken := definitions.states.first_found(key) or definitions.named.directory.first_found(key):
            meaning = _MEANINGS.get(definitions.section_of(taken) or "", "the highest derivative of another equation")
            raise left.error(f"duplicate: {taken} is already defined as {meaning}.")
        if key.stem == (definitions.time, 0, 0):
            raise left.error(f"{key} is the independent variable. Choose another name, or rename that with `time:`.")

    def _functions(self) -> None:
        functions = self.definitions.functions
        for head, left, right in self._lines("functions") + [
            x for x in self._lines("let") if x.head.arguments is not None
        ]:
            names = tuple(arg.value[0] for arg in head.arguments or () if arg.kind == "name" and not arg.args)
            if (
                head.arguments is None
                or len(set(names)) != len(head.arguments)
                or head.indices
                or head.primes
                or head.loops
            ):
                raise left.error("expected a function with distinct arguments, such as f(a, b).")
            if head.name in functions:
                raise left.error(f"duplicate: the function {head.name} is given twice.")
            functions[head.name] = names, Rule.of(right, left.content, juxtapose=True)
        check_functions(self.definitions)

    def _constants(self) -> None:
        """Parameters and lets. Plain names come first, since the loops of families read them."""
        found = [(section, line) for section in ("parameters", "let") for line in self._lines(section)]
        for section, (head, left, _) in found:
            if head.primes:
                raise left.error(f"{left.content} is a derivative: it belongs under `equations` or `initial`.")
            if head.arguments is not None and section == "parameters":
                raise left.error(f"{left.content} is a function: it belongs under `functions`.")
        found = [(section, line) for section, line in found if line.head.arguments is None]
        last = {
            line.head.name: line
            for section, line in sorted(found, key=lambda x: _is_family(x[1]))
            if section == "parameters"
        }
        for are_families in (False, True):
            grown = []
            for section, line in found:
                if _is_family(line) == are_families:
                    self._declare(section, line)
                    if last.get(line.head.name) is line:
                        grown += self._override_parameter(line.head.name)
            self._parameters += grown
        for key in self._parameters:
            self.definitions.parameters.append(key)

    def _declare(self, section: str, line: Line) -> None:
        for entry in expand(line, section, self.shape):
            require_new(entry, self.definitions.named, line.left)
            self._require_unused(entry.key, line.left)
            self.definitions.named.add(entry)
            if section == "parameters":
                self._parameters.append(entry.key)

    def _override_parameter(self, name: str) -> list[Key]:
        """A list takes the place of the whole family. Returns the elements by which that has grown."""
        definitions, grown = self.definitions, list[Key]()
        for line in (line for line in self.given if line.head.name == name):
            new = overrides.apply(line, "parameters", definitions, self.shape)
            if line.right.is_list and not definitions.named.find(Key(name)):
                listed = Directory()
                for entry in expand(line, "--set", self.shape):
                    listed.add(entry.key, 0 if entry.key.size == 1 else np.zeros(entry.key.size, int))
                self._parameters, grown = (
                    self._without_others(keys, name, listed) for keys in (self._parameters, grown)
                )
                for entry in new:
                    self._require_unused(entry.key, line.right)
                    definitions.named.add(entry)
                    definitions.changed |= {"parameters"}
                    grown.append(entry.key)
        return grown

    def _without_others(self, keys: list[Key], name: str, listed: Directory) -> list[Key]:
        kept = []
        for key in keys:
            is_kept = listed.find_all(key) != MISSING if key.name == name else np.ones(key.size, bool)
            if not is_kept.all():
                self.definitions.named.directory.remove(key.at(np.flatnonzero(~is_kept)))
                self.definitions.changed |= {"parameters"}
            kept += [key.at(np.flatnonzero(is_kept))] if is_kept.any() else []
        return kept

    def _tables(self, folder: Path, stored: Stored) -> None:
        def constant(item: Item) -> Node:
            rule = Rule.of(item, "table")
            if (node := self.shape.resolve(rule)).depends:
                raise rule.error("a table's entries must be constants.")
            return node

        tables = self.definitions.tables
        for head, left, right in self._lines("tables"):
            if head.name in tables or head.name in self.definitions.functions:
                raise left.error(f"duplicate: {head.name} is given twice.")
            table = read_table(head.name, right, folder, stored, constant)
            tables[head.name] = table._replace(start=sum(other.size for other in tables.values()))

    def _equations(self) -> None:
        definitions, found = self.definitions, self._lines("equations")
        for head, left, _ in found:
            if head.arguments is not None and [arg.value for arg in head.arguments] != [(definitions.time, 0)]:
                raise left.error(f"expected a derivative such as {head.name}' on the left.")
        for line in found:
            for entry in expand(line, "equations", self.shape):
                require_new(entry, definitions.named, line.left)
                self._add_states(entry, line.left)
                definitions.named.add(entry)
        if not definitions.states:
            raise self.sections["equations"].error("there are no equations: every loop is empty.")

    def _add_states(self, entry: Entry, left: Item) -> None:
        """Each is followed by its derivatives."""
        key, states, first = entry.key, self.definitions.states, len(self.definitions.states)
        if not key.primes:
            raise left.error(f"an equation needs a derivative on the left: {key}'. Plain definitions go under `let`.")
        if key.primes > limits.DERIVATIVE_ORDER or first + key.primes * key.size > limits.STATES:
            raise left.error(f"past the limit of {limits.STATES} states, or of order {limits.DERIVATIVE_ORDER}.")
        for primes in range(key.primes):
            state = key._replace(primes=primes)
            if taken := states.first_found(state):
                raise left.error(f"duplicate: {taken} already has an equation.")
            self._require_unused(state, left)
            states.add(state, first + primes + (0 if key.size == 1 else key.primes * np.arange(key.size)))

    def _initial(self, start: Rule) -> None:
        definitions, found = self.definitions, self._lines("initial")
        for head, left, _ in found:
            if head.arguments is not None:
                scope, written = Scope(definitions, shape=self.shape), head.arguments
                if len(written) != 1 or scope.resolve(Rule(written[0], left)) is not scope.resolve(start):
                    raise left.error(
                        f"initial values hold at the span's start, {start.item.content}. Write just the name."
                    )
        for entry, left in collect(found, "initial", self.shape):
            require_states(entry.key, left, definitions)
            definitions.initial.add(entry)
        for line in self.given:
            overrides.apply(line, "initial", definitions, self.shape)
            overrides.require_known(line, definitions, self.shape)
        self._require_all_initial()

    def _require_all_initial(self) -> None:
        states = self.definitions.states
        lacking = [
            np.atleast_1d(positions)[self.definitions.initial.missing(key)] for key, positions in states.families
        ]
        if len(missing := np.sort(np.concatenate(lacking))):
            listed = ", ".join(str(states.key_at(i)) for i in missing[:MOST_LISTED])
            more = f" and {len(missing) - MOST_LISTED} more" if len(missing) > MOST_LISTED else ""
            raise self.sections["initial"].error(f"missing initial value for {listed}{more}.")


def _is_family(line: Line) -> bool:
    return bool(line.head.indices or line.head.loops)
