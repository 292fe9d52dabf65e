"""Sections of the form `name: expression`, with their indexed families and lists."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from odectl.model.names import MISSING, Key
from odectl.readers import limits
from odectl.readers.definitions import Definitions, Entry, Rule, Rules
from odectl.readers.document import Item
from odectl.readers.scope import Scope
from odectl.readers.syntax import Head, Term, parse_expression, parse_head

_FORMULAS = ("equations", "let", "invariants", "exact", "set", "columns")  # where 2x cannot be a number with a unit
_ORDERED = ("equations", "parameters", "invariants", "columns")  # where the order of the elements shows


class Line(NamedTuple):
    head: Head
    left: Item
    right: Item


def lines(section: Item | None, what: str, time: str) -> list[Line]:
    return [Line(parse_head(left, time), left, right) for left, right in (section.pairs(what) if section else [])]


def _elements(item: Item, what: str, indices: tuple[int, ...] = ()) -> Iterator[tuple[tuple[int, ...], Term, Item]]:
    if item.is_list:
        for i, element in enumerate(item.items(what), 1):
            yield from _elements(element, what, (*indices, i))
    else:
        yield indices, parse_expression(item, what, juxtapose=what.partition(":")[0] in _FORMULAS), item


def expand(line: Line, what: str, shape: Scope) -> list[Entry]:
    """An entry for each element of a list, with all passes of the loops."""
    head, left, right = line
    elements, rule = list(_elements(right, f"{what}: {left.content}")), Rule(Term("number", 0), left)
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


def require_new(entry: Entry, rules: Rules, left: Item) -> None:
    """An element is given once in a section."""
    key = entry.key.repeated() or rules.directory.first_found(entry.key)
    earlier = found[0] if key and (found := rules.find(key)) else entry
    if key and earlier.section == entry.section:
        line = earlier.rule.item.place().line
        raise left.error(
            f"duplicate: {key} is given twice under {entry.section}{f', first on line {line}' if line else ''}."
        )


def collect(found: Iterable[Line], what: str, shape: Scope) -> Iterator[tuple[Entry, Item]]:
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
