"""Reads the sections of a problem file that define names."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from odectl.expr.graph import Node
from odectl.model.names import MISSING, Directory, Key
from odectl.model.tables import Stored
from odectl.readers import equations, initial, limits, overrides
from odectl.readers.complexes import PARTS, complex_parameters, part_of, under_loops
from odectl.readers.definitions import Definitions, Entry, Relation, Rule
from odectl.readers.document import Item
from odectl.readers.families import Line, check_functions, elements_of, expand, lines, require_new
from odectl.readers.namespace import UNIT
from odectl.readers.scope import Scope
from odectl.readers.syntax import Term, parse_expression
from odectl.readers.tables import read_table

_MEANINGS = {"parameters": "a parameter", "let": "a let", "states": "a state"}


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

    def __init__(
        self, sections: Mapping[str, Item], given: Sequence[Line], folder: Path, stored: Stored, is_implicit: bool
    ) -> None:
        self.sections, self.given, self.folder, self.stored = sections, given, folder, stored
        self.definitions = Definitions(read_time(sections.get("time")))
        self.shape = Scope(self.definitions)
        self._parameters: list[Key] = []
        start = read_span(sections["span"])[0]
        self._functions()
        listed = self._complex() if "complex" in sections else []
        self._constants()
        self._tables(folder, stored)
        self._equations(is_implicit)
        known = self.definitions.keys() if listed else []
        for item in listed:
            if not any(key.name == part_of(PARTS[0], item.text("complex")) for key in known):
                raise item.error(f"{item.content} is listed under `complex`, and is no state or parameter.")
        initial.declare(sections, given, start, self.shape)

    def _lines(self, section: str) -> list[Line]:
        return lines(self.sections.get(section), section, self.definitions)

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

    def _complex(self) -> list[Item]:
        """A parameter whose value is complex need not be listed."""
        section, definitions = self.sections["complex"], self.definitions
        listed = [section] if section.is_text else section.items("complex")
        for item in listed:
            if parse_expression(item, "complex")[::2] != ("name", (item.text("complex"), 0)):
                raise item.error("complex: expected plain names, such as [a, b]. One stands for its whole family.")
        terms: dict[str, dict[str, list[Term]]] = {name: {} for name in ("parameters", "let", "functions")}
        for name, found in terms.items():
            for head, _, right in (line for line in self._lines(name) if not isinstance(line.right.content, tuple)):
                found.setdefault(head.name, []).extend(under_loops(head, x) for _, x, _ in elements_of(right, "let"))
        declared = frozenset(item.text("complex") for item in listed)
        known = declared | ({UNIT} - terms["parameters"].keys() - terms["let"].keys())
        definitions.complex = declared | complex_parameters(
            terms["parameters"], {**terms["let"], **terms["functions"]}, known
        )
        return listed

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
        if section == "parameters" and isinstance(line.right.content, tuple):
            from odectl.readers import arrays

            entry, self.definitions.arrays[f"{line.head.name}[]"] = arrays.read(line, self.folder, self.stored)
            entries = [entry]
        else:
            entries = expand(line, section, self.shape)
        for entry in entries:
            require_new(entry, self.definitions.named, line.left)
            self._require_unused(entry.key, line.left)
            self.definitions.named.add(entry)
            if section == "parameters":
                self._parameters.append(entry.key)

    def _override_parameter(self, name: str) -> list[Key]:
        """A list takes the place of the whole family. Returns the elements by which that has grown."""
        definitions, grown = self.definitions, list[Key]()
        for line in (line for line in self.given if name in _names_set_by(line)):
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

    def _equations(self, is_implicit: bool) -> None:
        definitions, found = self.definitions, equations.read(self.sections.get("equations"), self.definitions)
        is_implicit = is_implicit or bool(self._lines("guess")) or not all(isinstance(line, Line) for line in found)
        for each in self._each_equation(found):
            if isinstance(each, Relation):
                definitions.relations.append(each)
            elif is_implicit:
                entry, left = each
                text = f"{entry.key if entry.key.size == 1 else left.content} = {entry.text}"
                definitions.relations += [Relation(entry.key, entry.rule, text, left.place())] if entry.key.size else []
            else:
                require_new(each[0], definitions.named, each[1])
                self._add_states(each[0].key, each[1])
                definitions.named.add(each[0])
        if definitions.relations:
            from odectl.readers import unknowns

            for key, item in unknowns.declare(self.sections, self.shape):
                self._add_states(key, item)
        if not definitions.states:
            section = self.sections.get("equations") or self.sections["reactions"]
            raise section.error("there are no equations: every loop is empty, or every species is held.")

    def _each_equation(self, found: list[Line | equations.Sides]) -> Iterator[Relation | tuple[Entry, Item]]:
        own = Directory()
        for line in found:
            if isinstance(line, Line):
                for entry in expand(line, "equations", self.shape):
                    if "reactions" in self.sections:
                        own.add(
                            entry.key._replace(primes=1), 0 if entry.key.size == 1 else np.zeros(entry.key.size, int)
                        )
                    yield entry, line.left
                continue
            left, right = (Rule.of(item, "equations", juxtapose=True) for item in line[:2])
            loop = self.shape.passes(line.loops, left._replace(item=line.clause), limits.STATES)[0]
            if loop.size:
                left, right = (rule._replace(bound=loop.bound, size=loop.size) for rule in (left, right))
                yield Relation(left, right, f"{line.left.content} = {line.right.content}", line.left.place())
        if "reactions" in self.sections:
            from odectl.readers import reactions

            for entry, item in reactions.read(self.sections["reactions"], self.shape):
                if both := own.first_found(entry.key):
                    name = both._replace(primes=0)
                    raise item.error(
                        f"{name} has an equation, and is in a reaction. Write the equation as `0 => {name}: rate`."
                    )
                yield entry, item

    def _add_states(self, key: Key, left: Item) -> None:
        """Those below this derivative. Each is followed by its own."""
        states, first = self.definitions.states, len(self.definitions.states)
        if key.primes > limits.DERIVATIVE_ORDER or first + key.primes * key.size > limits.STATES:
            raise left.error(f"past the limit of {limits.STATES} states, or of order {limits.DERIVATIVE_ORDER}.")
        for primes in range(key.primes):
            state = key._replace(primes=primes)
            if taken := states.first_found(state):
                raise left.error(f"duplicate: {taken} already has an equation.")
            self._require_unused(state, left)
            states.add(state, first + primes + (0 if key.size == 1 else key.primes * np.arange(key.size)))


def _is_family(line: Line) -> bool:
    return bool(line.head.indices or line.head.loops)


def _names_set_by(line: Line) -> set[str]:
    """That of `re(g)` too."""
    return {line.head.name}.union(*(term.names() for term in line.head.arguments or ()))
