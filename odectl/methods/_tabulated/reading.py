"""A method's file: its entries, exact and of the right shapes."""

from __future__ import annotations

import re
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from odectl.kernel import Array
from odectl.methods._tabulated.family import Entries
from odectl.readers.document import Item
from odectl.readers.exact import exact

TABLEAU, MULTISTEP, SPLITTING = ("A", "b"), ("alpha", "beta"), ("drift", "kick")
OF_A_TABLEAU = ("bhat", "c", "embedded_order")
KEYS = ("name", "description", "citation", "order", "let", *TABLEAU, *OF_A_TABLEAU, *MULTISTEP, *SPLITTING)
MOST_ENTRIES = {TABLEAU: 64, MULTISTEP: 25, SPLITTING: 128}  # of a list: each one is written out in machine code


class MethodFile:
    def __init__(self, root: Item) -> None:
        spelling = {key.lower(): key for key in KEYS}
        self.root, self.given = root, {spelling[key]: item for key, item in root.fields("method", spelling).items()}
        self.kind, self.names = self._kind(), dict[str, Fraction]()
        for key, item in self.given["let"].pairs("let") if "let" in self.given else ():
            if key.text("let") in self.names:
                raise key.error(f"duplicate: {key.content} is given twice.")
            self.names[key.text("let")] = exact(item, key.content, self.names)
        readers = {TABLEAU: self._tableau, MULTISTEP: self._multistep, SPLITTING: self._splitting}
        self.entries = readers[self.kind]()

    def text(self, key: str, default: str) -> str:
        return " ".join(self.given[key].text(key).split()) if key in self.given else default

    def decimals(self) -> list[int]:
        """The significant digits of each number that is written with a point."""
        items = [item for key, item in self.given.items() if key in ("let", "bhat", *self.kind)]
        found = (number for item in items for text in _texts(item) for number in re.findall(r"\d*\.\d+", text))
        return [len(number.replace(".", "").lstrip("0")) for number in found]

    def _kind(self) -> tuple[str, str]:
        kinds = [kind for kind in MOST_ENTRIES if any(key in self.given for key in kind)]
        if len(kinds) != 1:
            raise (self.given[next(filter(self.given.get, kinds[1]))] if kinds else self.root).error(
                "a method has one of: A and b (Runge-Kutta), alpha and beta (multistep), drift and kick (splitting)."
            )
        for key, other in (kinds[0], kinds[0][::-1]):
            if key not in self.given:
                raise self.given[other].error(f"`{key}` is missing: it belongs with `{other}`.")
        for key in OF_A_TABLEAU if kinds[0] != TABLEAU else ():
            if key in self.given:
                raise self.given[key].error(f"`{key}` belongs to a Runge-Kutta tableau, with A and b.")
        return kinds[0]

    def _items(self, item: Item, what: str) -> list[Item]:
        if len(items := item.items(what)) > MOST_ENTRIES[self.kind]:
            raise item.error(f"{what}: more entries than the limit of {MOST_ENTRIES[self.kind]}.")
        return items

    def _row(self, item: Item, what: str, length: int) -> Array:
        """A short one ends in zeros."""
        if len(items := self._items(item, what)) > length:
            raise items[length].error(f"{what} has {len(items)} entries, and A has only {length} rows.")
        values = [exact(each, what, self.names) for each in items]
        return np.array(values + [Fraction(0)] * (length - len(items)), dtype=object)

    def _tableau(self) -> Entries:
        if not (rows := self._items(self.given["A"], "A")):
            raise self.given["A"].error("A has no rows. The first row of an explicit method is [].")
        if len(self._items(self.given["b"], "b")) == len(rows) + 1:
            raise self.given["A"].error("A has a row fewer than b has entries. An explicit method's first row is [].")
        a = np.array([self._row(row, f"row {i} of A", len(rows)) for i, row in enumerate(rows, 1)])
        return {"A": a} | {
            key: self._row(self.given[key], key, len(a)) for key in ("b", "bhat", "c") if key in self.given
        }

    def _multistep(self) -> Entries:
        lengths = [len(self._items(self.given[key], key)) for key in MULTISTEP]
        if not 2 <= lengths[0] >= lengths[1]:
            raise self.given["alpha"].error("alpha needs two entries or more, and as many as beta: one for each value.")
        entries = {key: self._row(self.given[key], key, lengths[0]) for key in MULTISTEP}
        if not entries["alpha"][-1]:
            raise self.given["alpha"].error(
                "the last entry of alpha, that of the new value, is 0. The oldest is first."
            )
        return entries

    def _splitting(self) -> Entries:
        length = max(1, *(len(self._items(self.given[key], key)) for key in SPLITTING))
        return {key: self._row(self.given[key], key, length) for key in SPLITTING}


def _texts(item: Item) -> Iterator[str]:
    if item.is_text:
        yield item.content
    else:
        for inner in item.content if item.is_list else (value for _, value in item.content):
            yield from _texts(inner)
