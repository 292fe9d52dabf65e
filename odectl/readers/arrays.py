"""A parameter that is a list or a matrix in a CSV file."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from odectl.expr.graph import Node
from odectl.expr.vectors import Rationals
from odectl.model.names import Key
from odectl.model.tables import Stored
from odectl.readers.definitions import Entry, Rule
from odectl.readers.document import Item
from odectl.readers.families import Line
from odectl.readers.scope import Scope
from odectl.readers.syntax import Term
from odectl.readers.tokens import exact_number

_ANSWERS = {"true": True, "yes": True, "false": False, "no": False}


class Numbers(NamedTuple):
    values: Rationals

    def vector(self, scope: Scope) -> Node:
        return scope.graph.numbers(self.values)


def _rows(name: str, item: Item, folder: Path) -> list[list[str]]:
    from odectl.readers.csvfile import CsvFile
    from odectl.readers.csvmatrix import matrix

    given = item.fields(f"parameter {name}", ("file", "column", "header", "labels"))
    if "file" not in given:
        raise item.error(f"parameter {name}: expected a value, a list, or {{file: NAME.csv}}.")
    path, place = folder / given["file"].text("file").replace("\\", "/"), given["file"].place()
    said = {key: _ANSWERS[given[key].word(key, _ANSWERS)] for key in ("header", "labels") if key in given}
    if "column" not in given:
        return matrix(path, place, **said)
    if said:
        raise given["column"].error("`column` picks by the header, so it goes without `header` and `labels`.")
    file = CsvFile(path, [column := given["column"].text("column")], place)
    return [[cell] for cell in file.columns([file.position(column, given["column"].place())])[1][0]]


def read(line: Line, folder: Path, stored: Stored) -> tuple[Entry, tuple[list[str], list[str]]]:
    """And what a result keeps of it: the indices and the decimals. One row or one column is a list."""
    (name, indices, _, _, loops), left, right = line
    if indices or loops:
        raise left.error(f"a file gives the whole of {name}. Write just the name.")
    if (kept := stored.get(f"{name}[]")) is None:
        rows = _rows(name, right, folder)
        shape = [size for size in (len(rows), len(rows[0])) if size > 1] or [1]
        key = Key(name, tuple(x.ravel() + 1 for x in np.indices(shape)), 0, len(rows) * len(rows[0]))
        kept = [label[len(name) :] for label in key.labels()], [cell for row in rows for cell in row]
    shape = list(map(int, kept[0][-1].strip("[]").split(",")))
    key = Key(name, tuple(x.ravel() + 1 for x in np.indices(shape)), 0, len(kept[1]))
    try:
        numbers = list(map(exact_number, kept[1]))
    except ValueError as error:
        raise right.error(f"parameter {name}: {error}") from None
    values = Rationals(
        *(np.array([getattr(x, part) for x in numbers], object) for part in ("numerator", "denominator"))
    )
    everything = np.arange(key.size)
    rule = Rule(Term("element", 0, Numbers(values)), right, {"": everything}, key.size)
    return Entry(key.at(everything), rule.at(everything), "parameters"), kept
