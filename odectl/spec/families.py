"""Sections of the form `name: expression`, with indexed families and lists written out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from odectl.spec import limits
from odectl.spec.document import Item
from odectl.spec.scope import Definitions, Key, Rule, Scope
from odectl.spec.syntax import Head, Term, parse_expression, parse_head

Entry = tuple[Head, Item, Item]  # the left side as parsed and as written, and the right side
_FORMULAS = ("equations", "let", "invariants", "exact", "set", "columns")  # where 2x cannot be a number with a unit


def entries(section: Item | None, what: str, time: str) -> list[Entry]:
    return [(parse_head(key, time), key, value) for key, value in (section.pairs(what) if section else [])]


def _elements(item: Item, what: str, indices: tuple[int, ...] = ()) -> Iterator[tuple[tuple[int, ...], Term, Item]]:
    if item.is_list:
        for i, element in enumerate(item.items(what), 1):
            yield from _elements(element, what, (*indices, i))
    else:
        yield indices, parse_expression(item, what, juxtapose=what.partition(":")[0] in _FORMULAS), item


def expand(entry: Entry, what: str, shape: Scope) -> Iterator[tuple[Key, Rule]]:
    head, left, right = entry
    elements = list(_elements(right, f"{what}: {left.content}"))
    limit = limits.STATES // max(1, head.primes) if what == "equations" else limits.LOOP_PASSES
    for each in shape.passes(head.loops, Rule(Term("number", 0), left), limit):
        indices = tuple(shape.integer(index, each) for index in head.indices)
        for more, term, item in elements:
            yield Key(head.name, indices + more, head.primes), Rule(term, item, each.bound, each.passes)


def collect(
    found: Iterable[Entry],
    what: str,
    shape: Scope,
    into: dict[Key, Rule] | None = None,
    check: Callable[[Key, Item], None] = lambda key, left: None,
) -> dict[Key, Rule]:
    rules = {} if into is None else into
    for entry in found:
        for key, rule in expand(entry, what, shape):
            if key in rules:
                first = rules[key].item.place()
                raise entry[1].error(
                    f"duplicate: {key} is given twice under {what}"
                    + (f", first on line {first.line}." if first.line else ".")
                )
            check(key, entry[1])
            rules[key] = rule
    return rules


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
