"""A method's file: its entries, exact and of the right shapes, and how far their printed digits may be rounded."""

from __future__ import annotations

import json
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from odectl.kernel import Array
from odectl.methods._tabulated.ball import Ball, ball_of, decimals
from odectl.methods._tabulated.family import Entries
from odectl.readers.document import Item
from odectl.readers.exact import exact

TABLEAU, MULTISTEP, SPLITTING = ("A", "b"), ("alpha", "beta"), ("drift", "kick")
OF_A_TABLEAU = ("bhat", "c", "embedded_order")
KEYS = ("name", "description", "citation", "order", "let", *TABLEAU, *OF_A_TABLEAU, *MULTISTEP, *SPLITTING)
MOST_ENTRIES = {TABLEAU: 64, MULTISTEP: 25, SPLITTING: 128}  # of a list: each one is written out in machine code
LARGEST = 1e15  # of an entry: beside a larger one, doubles could not hold a 1
ZERO = Item("0", "")


class MethodFile:
    def __init__(self, root: Item) -> None:
        spelling = {key.lower(): key for key in KEYS}
        self.root, self.given = root, {spelling[key]: item for key, item in root.fields("method", spelling).items()}
        self.kind, self.name = self._kind(), self.text("name", Path(root.source).stem if root.lines else "method")
        if self.name.lower() == "auto" or not self.name.isprintable():
            raise self.given.get("name", root).error(f"a method cannot be called `{self.name}`. Give another `name`.")
        self.definition = json.dumps({key: item.plain() for key, item in self.given.items()} | {"name": self.name})

    def text(self, key: str, default: str) -> str:
        return " ".join(self.given[key].text(key).split()) if key in self.given else default

    @cached_property
    def entries(self) -> Entries:
        names: dict[str, Fraction] = {}
        for name, item in self._lets.items():
            names[name] = exact(item, name, names)

        def value(item: Item, key: str) -> Fraction:
            if abs(found := exact(item, key, names)) > LARGEST:
                raise item.error(f"{key}: this is above the limit of {LARGEST:g}.")
            return found

        found: dict[str, Any] = {key: np.frompyfunc(value, 2, 1)(items, key) for key, items in self._written.items()}
        if self.kind == MULTISTEP and not found["alpha"][-1]:
            raise self.given["alpha"].error("the last alpha, that of the new value, is 0. The oldest comes first.")
        return found

    @cached_property
    def roundings(self) -> Entries:
        """By how much each entry may be off, if its long decimals are rounded."""
        names: dict[str, Ball] = {}
        for name, item in self._lets.items():
            names[name] = ball_of(item, names)
        radius = np.vectorize(lambda item: ball_of(item, names).radius, otypes=[float])
        return {key: radius(items) for key, items in self._written.items()}

    @property
    def longest_decimal(self) -> int:
        items = [*self._lets.values(), *(item for each in self._written.values() for item in each.flat)]
        return max((len(x.as_tuple().digits) for item in items for x in decimals(item).values()), default=0)

    def _kind(self) -> tuple[str, str]:
        kinds = [kind for kind in MOST_ENTRIES if any(key in self.given for key in kind)]
        if len(kinds) != 1:
            raise (self.given[next(filter(self.given.get, kinds[1]))] if kinds else self.root).error(
                "a method has one of: A and b (Runge-Kutta), alpha and beta (multistep), drift and kick (splitting)."
            )
        for key, other in (kinds[0], kinds[0][::-1]):
            if key not in self.given:
                raise self.given[other].error(f"`{key}` is missing: it belongs with `{other}`.")
        for key in OF_A_TABLEAU:
            if key in self.given and kinds[0] != TABLEAU:
                raise self.given[key].error(f"`{key}` belongs to a Runge-Kutta tableau, with A and b.")
        return kinds[0]

    @cached_property
    def _lets(self) -> dict[str, Item]:
        found: dict[str, Item] = {}
        for key, item in self.given["let"].pairs("let") if "let" in self.given else ():
            if found.setdefault(key.text("let"), item) is not item:
                raise key.error(f"duplicate: {key.content} is given twice.")
        return found

    @cached_property
    def _written(self) -> Entries:
        """Arrays of items, in which short lists end in zeros."""
        first, second = (self._items(self.given[key], key) for key in self.kind)
        if self.kind == SPLITTING:
            return {key: self._row(self.given[key], key, max(1, len(first), len(second))) for key in SPLITTING}
        if self.kind == MULTISTEP:
            if len(first) < 2 or len(first) - len(second) not in (0, 1):
                raise self.given["beta"].error(
                    f"alpha has {len(first)} entries and beta {len(second)}. Each needs one for every value, oldest "
                    "first, and there are at least two. Only an explicit method's last beta, 0, may be left out."
                )
            return {key: self._row(self.given[key], key, len(first)) for key in MULTISTEP}
        if len(second) == len(first) + 1 or not first:
            raise self.given["A"].error("A needs a row for each entry of b. An explicit method's first row is [].")
        a = np.array([self._row(row, f"row {i} of A", len(first)) for i, row in enumerate(first, 1)])
        vectors = [key for key in ("b", "bhat", "c") if key in self.given]
        return {"A": a} | {key: self._row(self.given[key], key, len(a)) for key in vectors}

    def _items(self, item: Item, what: str) -> list[Item]:
        if len(items := item.items(what)) > MOST_ENTRIES[self.kind]:
            raise item.error(f"{what}: more entries than the limit of {MOST_ENTRIES[self.kind]}.")
        return items

    def _row(self, item: Item, what: str, length: int) -> Array:
        if len(items := self._items(item, what)) > length:
            raise items[length].error(f"{what} has {len(items)} entries, and A has only {length} rows.")
        return np.array([*items, *[ZERO] * (length - len(items))], dtype=object)
