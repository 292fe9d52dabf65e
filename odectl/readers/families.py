"""Sections of the form `name: expression`, with their indexed families and lists."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

from odectl.model.names import MISSING, Key
from odectl.readers import limits
from odectl.readers.complexes import PARTS, as_a_name, part_of
from odectl.readers.definitions import Definitions, Entry, Rule, Rules
from odectl.readers.document import Item
from odectl.readers.namespace import Namespace
from odectl.readers.syntax import Head, Term, parse_expression, parse_head

_FORMULAS = (
    "equations",
    "let",
    "invariants",
    "exact",
    "set",
    "columns",
    "measures",
    "history",
)  # where 2x is no number with a unit
_ORDERED = ("equations", "parameters", "invariants", "columns", "measures")  # where the order of the elements shows
_LABELLED = ("invariants", "columns", "measures")
_FOR_FAMILIES = ("initial", "guess", "history", "--set")  # where one value may serve a whole family of states


class Line(NamedTuple):
    head: Head
    left: Item
    right: Item


def lines(section: Item | None, what: str, definitions: Definitions) -> list[Line]:
    return [
        Line(as_a_name(parse_head(left, definitions.time), definitions), left, right)
        for left, right in (section.pairs(what) if section else [])
    ]


def is_for_a_family(line: Line, definitions: Definitions) -> bool:
    """Whether it gives one value to all states of a name."""
    head, name = line.head, line.head.name
    key = Key(part_of(PARTS[0], name) if name in definitions.complex else name, (), head.primes)
    is_bare = not (head.indices or head.loops or line.right.is_list or definitions.section_of(key))
    return is_bare and any(other.stem[:2] == key.stem[:2] for other, _ in definitions.states.families)


def elements_of(item: Item, what: str, indices: tuple[int, ...] = ()) -> Iterator[tuple[tuple[int, ...], Term, Item]]:
    if item.is_list:
        for i, element in enumerate(item.items(what), 1):
            yield from elements_of(element, what, (*indices, i))
    else:
        yield indices, parse_expression(item, what, juxtapose=what.partition(":")[0] in _FORMULAS), item


def expand(line: Line, what: str, shape: Namespace, around: Rule | None = None) -> list[Entry]:
    """An entry for each element of a list and each part of a complex name, with all passes of the loops."""
    definitions = shape.definitions
    line = line._replace(head=as_a_name(line.head, definitions)) if definitions.complex else line
    entries = _entries(line, what, shape, around)
    if line.head.name in definitions.complex and what not in _LABELLED:
        entries = [_part(entry, part) for entry in entries for part in PARTS]
    if what in _FOR_FAMILIES and is_for_a_family(line, definitions):
        return [
            Entry(key, _for_elements(entry.rule, key, definitions), what)
            for entry in entries
            for key, _ in definitions.states.families
            if key.stem[:2] == entry.key.stem[:2]
        ]
    return entries


def _for_elements(rule: Rule, key: Key, definitions: Definitions) -> Rule:
    """One value for all; or the name of a list, whose elements go to those with the same indices."""
    if list_elements(rule, definitions) == [rule]:
        return rule._replace(size=key.size)
    bound = {f"index {k}": index for k, index in enumerate(key.indices)}
    indices = tuple(Term("name", rule.term.at, (name, 0)) for name in bound)
    return Rule(rule.term._replace(args=indices), rule.item, bound, key.size)


def _part(entry: Entry, part: str) -> Entry:
    key, rule = entry.key._replace(name=part_of(part, entry.key.name)), entry.rule
    term = rule.term if entry.section == "atol" else Term("call", rule.term.at, f".{part}", (rule.term,))
    return Entry(key, rule._replace(term=term), entry.section)


def _entries(line: Line, what: str, shape: Namespace, around: Rule | None) -> list[Entry]:
    head, left, right = line
    elements, rule = list(elements_of(right, f"{what}: {left.content}")), Rule(Term("number", 0), left)
    rule = rule._replace(bound=around.bound, size=around.size) if around else rule
    if head.loops:
        rule, _ = shape.passes(
            head.loops, rule, limits.STATES // max(1, head.primes) if what == "equations" else limits.LOOP_PASSES
        )
    found = []
    for each in map(rule.at, range(rule.size)) if not rule.size or (len(elements) > 1 and what in _ORDERED) else [rule]:
        indices = tuple(shape.whole(index, each) for index in head.indices)
        for more, term, item in elements:
            key = Key(head.name, indices + more, head.primes, each.size)
            found.append(Entry(key, Rule(term, item, each.bound, each.size), what))
    return found


def list_elements(rule: Rule, definitions: Definitions) -> list[Rule]:
    """If it is the bare name of a list among the parameters; else itself."""
    term = rule.term
    if term.kind != "name" or term.args or term.value[0] in rule.bound or definitions.section_of(Key(term.value[0])):
        return [rule]
    rows = [row for key, _ in definitions.parameters.families if key.name == term.value[0] for row in key.rows()]
    indices = [tuple(Term("number", term.at, Fraction(index)) for index in row) for row in rows]
    return [rule._replace(term=term._replace(args=each)) for each in indices] or [rule]


def require_new(entry: Entry, rules: Rules, left: Item) -> None:
    """An element is given once in a section."""
    key = entry.key.repeated() or rules.directory.first_found(entry.key)
    earlier = found[0] if key and (found := rules.find(key)) else entry
    if key and earlier.section == entry.section:
        line = earlier.rule.item.place().line
        raise left.error(
            f"duplicate: {key} is given twice under {entry.section}{f', first on line {line}' if line else ''}."
        )


def collect(found: Iterable[Line], what: str, shape: Namespace) -> Iterator[tuple[Entry, Item]]:
    """The entries of a section, each with its left side."""
    rules = Rules()
    for line in found:
        for entry in expand(line, what, shape):
            require_new(entry, rules, line.left)
            rules.add(entry)
            yield entry, line.left


def require_states(key: Key, left: Item, definitions: Definitions) -> None:
    if len(strangers := (definitions.states.find_all(key) == MISSING).nonzero()[0]):
        key = key.at(int(strangers[0]))
        if definitions.section_of(key) == "equations":
            raise left.error(f"{key} is not a state: its equation gives it.")
        if section := definitions.section_of(key):
            raise left.error(f"{key} is not a state: it is defined under `{section}`.")
        raise left.error(f"{key} is not a state.{definitions.suggestion(key, definitions.states)}")


def check_functions(definitions: Definitions) -> None:
    """Refuses a function that calls itself, or that would be too large with its calls written out."""
    functions = definitions.functions
    terms = {name: list(rule.term.walk()) for name, (_, rule) in functions.items()}
    calls = {
        name: [t.value for t in found if t.kind == "call" and t.value in functions] for name, found in terms.items()
    }
    from graphlib import CycleError, TopologicalSorter

    size: dict[str, int] = {}
    try:
        for name in TopologicalSorter(calls).static_order():
            size[name] = len(terms[name]) + sum(size[callee] for callee in calls[name])
            if size[name] > limits.FUNCTION_SIZE:
                raise functions[name][1].error(
                    f"written out, {name} is past the limit of {limits.FUNCTION_SIZE} terms."
                )
    except CycleError as error:
        cycle = error.args[1]
        raise functions[cycle[0]][1].error(f"circular definition: {' -> '.join(cycle[:12])}.") from None
