"""The lines under `equations`: each gives a derivative, or relates two expressions."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from odectl.errors import ProblemError
from odectl.readers.complexes import as_a_name
from odectl.readers.definitions import Definitions
from odectl.readers.document import Item
from odectl.readers.families import Line
from odectl.readers.syntax import Head, Loop, parse_head, parse_loops

_MARKS = re.compile(r"[(\[\])]|(?<![<>=!]):?=(?![=>])|(?<!\w)for\s")


class Sides(NamedTuple):
    left: Item
    right: Item
    loops: tuple[Loop, ...]
    clause: Item  # where the loops are written


def _outside_brackets(item: Item) -> Iterator[re.Match[str]]:
    depth = 0
    for mark in _MARKS.finditer(item.content) if item.is_text else ():
        depth += (mark[0] in "([") - (mark[0] in ")]")
        if not depth and mark[0] not in ")]":
            yield mark


def _without_loops(item: Item) -> tuple[Item, Item | None]:
    marks = _outside_brackets(item) if "for" in item.content else ()
    at = next((mark.start() for mark in marks if mark[0].startswith("for")), None)
    return (item, None) if at is None else (item.part(0, at), item.part(at))


def with_loops(left: Item, right: Item) -> Sides:
    """Which may follow either side."""
    (left, first), (right, second) = _without_loops(left), _without_loops(right)
    if first and second:
        raise second.error("the loops are given twice. Write them after one side.")
    clause = first or second
    return Sides(left, right, parse_loops(clause) if clause else (), clause or left)


def _pairs(section: Item) -> Iterator[tuple[Item, Item]]:
    for item in section.content if section.is_list else [section]:
        if not item.is_text or not (item.content or section.is_list):
            yield from item.pairs("equations")
            continue
        signs = [mark for mark in _outside_brackets(item) if mark[0].endswith("=")]
        if len(signs) != 1:
            raise item.error("equations: expected `left = right` with one `=`, or lines such as `x': -x`.")
        yield item.part(0, signs[0].start()), item.part(signs[0].end())


def _head(left: Item, definitions: Definitions) -> Head | None:
    try:
        return as_a_name(parse_head(left, definitions.time), definitions)
    except ProblemError:
        if re.fullmatch(r"\s*[d∂][^*+()-]*/\s*[d∂]\w+\s*", left.content):  # a derivative by another variable
            raise
        return None


def read(section: Item | None, definitions: Definitions) -> list[Line | Sides]:
    """A `Line` is for a derivative of what may be a state."""
    found = list[Line | Sides]()
    named = {entry.key.name for entry in definitions.named.entries if not entry.key.indices}
    for left, right in _pairs(section) if section else ():
        sides = with_loops(left, right)
        head = _head(sides.left, definitions)
        is_of_time = head and [arg.value for arg in head.arguments or ()] in ([], [(definitions.time, 0)])
        if head and head.primes and is_of_time and head.name not in named:
            # The places of the head's and the loops' terms are counted in the left side as it is written.
            is_whole = sides.loops and left is not sides.left
            head = as_a_name(parse_head(left, definitions.time), definitions) if is_whole else head
            found.append(Line(head._replace(loops=head.loops or sides.loops), left, sides.right))
        else:
            found.append(sides)
    return found
