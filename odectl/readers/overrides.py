"""Other values for parameters and initial values. Each takes the place of the file's text, here and nowhere else."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from odectl.kernel import Array
from odectl.model.names import MISSING, Key
from odectl.readers.definitions import Definitions, Entry
from odectl.readers.document import Item
from odectl.readers.families import Line, expand
from odectl.readers.scope import Scope
from odectl.readers.syntax import Head, Term, parse_head


def written(given: Mapping[str, Item], time: str) -> list[Line]:
    lefts = [Item(name, value.source) for name, value in given.items()]
    return [Line(parse_head(left, time), left, value) for left, value in zip(lefts, given.values(), strict=True)]


def varied(keys: Sequence[Key | None]) -> list[Line]:
    """Each becomes the sweep's value of that number."""
    found = []
    for number, key in enumerate(keys):
        if key:
            right = Item(str(key), "--vary")
            right.parsed[False] = Term("varied", 0, number)
            indices = tuple(Term("number", 0, index) for index in key.indices)
            found.append(Line(Head(key.name, indices, key.primes, None, ()), right, right))
    return found


def apply(line: Line, section: str, definitions: Definitions, shape: Scope) -> list[Entry]:
    """To the elements that the section has. Returns the entries for those that it has not."""
    rules, rest = definitions.initial if section == "initial" else definitions.named, []
    for entry in expand(line, "--set", shape):
        is_there = np.zeros(entry.key.size, bool)
        for earlier, _, where in list(rules.find_all(entry.key)):
            is_there[where] = earlier.section == section
            if earlier.section == section and not _are_alike(earlier.rule.term, entry.rule.term):
                definitions.changed |= {section}
        for part in _part(entry, is_there, section):
            rules.add(part)
        rest += _part(entry, ~is_there, section)
    return rest


def require_known(line: Line, definitions: Definitions, shape: Scope) -> None:
    for entry in expand(line, "--set", shape):
        is_unknown = (definitions.parameters.find_all(entry.key) == MISSING) & (
            definitions.initial.directory.find_all(entry.key) == MISSING
        )
        if is_unknown.any():
            key = entry.key.at(int(is_unknown.argmax()))
            if line.right.is_list and definitions.section_of(single := Key(key.name, (), key.primes)):
                raise line.right.error(f"{single} is one number, and this is a list. To try several, use a sweep.")
            hint = definitions.suggestion(key, definitions.parameters, definitions.states)
            raise line.right.error(f"`{key}` is neither a parameter nor a state of this problem.{hint}")


def misfits(lines: Sequence[Line], now: Definitions, before: Definitions | None) -> Iterator[str]:
    """Lists of another length than their family of states; or than the parameter's, if nothing else has reshaped it."""
    for head, _, right in (line for line in lines if line.right.is_list and not line.head.indices):
        given, families = _count(right), [*now.states.families, *(before.parameters.families if before else ())]
        size = sum(key.size for key, _ in families if (key.name, key.primes) == (head.name, head.primes))
        if size and size != given:
            rest = "The rest keep the file's values, if they are used." if given < size else "The rest may be unused."
            yield f"{right.source} gives {given} values, where the problem has {size}. {rest}"


def guesses(lines: Sequence[Line], shape: Scope) -> Iterator[str]:
    for line in lines if shape.definitions.guessed else ():
        for entry in expand(line, "--set", shape):
            if key := shape.definitions.guessed.first_found(entry.key):
                yield f"{key} is under `guess`, so {line.right.source} only says where the search for it begins."


def _count(item: Item) -> int:
    return sum(map(_count, item.content)) if item.is_list else 1


def _part(entry: Entry, is_chosen: Array, section: str) -> list[Entry]:
    where = np.flatnonzero(is_chosen)
    return [Entry(entry.key.at(where), entry.rule.at(where), section)] if len(where) else []


def _are_alike(a: Term, b: Term) -> bool:
    return [(term.kind, term.value) for term in a.walk()] == [(term.kind, term.value) for term in b.walk()]
