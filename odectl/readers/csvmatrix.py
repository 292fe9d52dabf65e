"""All the numbers of a CSV file, without a header row and a column of labels if it has them."""

from __future__ import annotations

import re
from collections import Counter
from itertools import islice, pairwise
from pathlib import Path

from odectl.errors import Place, ProblemError
from odectl.readers.csvfile import MISSING, NUMERIC, SAMPLE, Cells, Row

_COMMA_DECIMAL = re.compile(r"[-+]?[0-9]+,[0-9]+([eE][-+]?[0-9]+)?")


def _is_number(cell: str) -> bool:
    """Or meant as one."""
    return bool(NUMERIC.fullmatch(cell) or MISSING.fullmatch(cell))


def _has_numbers(cells: list[str]) -> bool:
    return any(map(NUMERIC.fullmatch, cells))


class Matrix(Cells):
    def __init__(self, path: Path, place: Place) -> None:
        super().__init__(path, place)
        # A semicolon or a tab is never part of a number, and a comma or a space may be.
        self.delimiter = next((mark for mark in ";\t|, " if self._parts_most_rows(mark)), ";")
        rows = self.guarded(lambda: list(self.rows()))
        data = [row for row in rows if _has_numbers(row[1])]
        if not data:
            raise ProblemError("expected rows of numbers.", Place(self.source))
        self.width = Counter(len(cells) for _, cells in data[::-1]).most_common(1)[0][0]
        first = rows.index(data[0])
        self.above, self.below = rows[:first], [row for row in rows[first:] if row not in rows[:first][-1:]]

    def _parts_most_rows(self, delimiter: str) -> bool:
        self.delimiter = delimiter
        rows = [cells for _, cells in self.guarded(lambda: list(islice(self.rows(), SAMPLE))) if _has_numbers(cells)]
        return 2 * sum(len(cells) > 1 for cells in rows) > len(rows)

    def _unsure(self, row: Row, doubt: str, key: str) -> ProblemError:
        return ProblemError(
            f"{doubt} Say which, with `{key}: true` or `{key}: false` beside `file`.", self.place(row[0])
        )

    def has_numeric_header(self) -> bool:
        """Whether the first row that has numbers is a header."""
        (_, first), rest = self.below[0], [cells for _, cells in self.below[1:]]
        if not rest:
            return False
        if not first[0] or not all(map(_is_number, filter(None, first[1:]))):
            return True
        if not _is_number(first[0]) and all(_is_number(cells[0]) for cells in rest):
            return True
        is_square_without = len(rest) == len(first) - (not _is_number(first[0])) > 1
        if not self.above and (_count_up(first) or (is_square_without and _rise(first[not _is_number(first[0]) :]))):
            raise self._unsure(self.below[0], "this row may be a header, or numbers.", "header")
        return False

    def has_labels(self, header: list[str], rows: list[Row]) -> bool:
        firsts = [cells[0] for _, cells in rows]
        if self.width == 1 or sum(map(_is_number, firsts)) <= len(firsts) / 2:
            return self.width > 1
        if header and (not header[0] or len(header) == self.width - 1 or firsts == header[1:]):
            return True
        if header and (_count_up(firsts) or (len(rows) == self.width - 1 > 1 and _rise(firsts))):
            raise self._unsure(rows[0], "the first column may be labels, or numbers.", "labels")
        return False

    def require_no_decimal_commas(self, header: list[str], rows: list[Row]) -> None:
        is_two_wide = self.delimiter == "," and self.width == 2 and len(header) != 2
        if is_two_wide and all(_COMMA_DECIMAL.fullmatch(self.place(line).text.strip()) for line, _ in rows):
            message = "these may be two columns, or one with decimal commas. Add a header, or write decimal points."
            raise ProblemError(message, self.place(rows[0][0]))


def _count_up(cells: list[str]) -> bool:
    return len(cells) > 2 and cells in ([str(i + first) for i in range(len(cells))] for first in (0, 1))


def _rise(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and all(int(a) < int(b) for a, b in pairwise(cells))


def matrix(path: Path, place: Place, header: bool | None = None, labels: bool | None = None) -> list[list[str]]:
    """As plain decimals. `header` and `labels` settle what the file leaves open."""
    file = Matrix(path, place)
    rows, names = file.below, next((cells for _, cells in file.above if len(cells) >= file.width - 1), list[str]())
    if file.has_numeric_header() if header is None else header and not file.above:
        (_, names), *rows = rows
    if not rows:
        raise ProblemError("expected rows of numbers below the header.", Place(file.source))
    if header is None and labels is None:
        file.require_no_decimal_commas(names, rows)
    first = int(file.has_labels(names, rows) if labels is None else labels)
    for line, cells in rows:
        if len(cells) != file.width or file.width == first:
            raise ProblemError(
                f"expected {max(file.width, first + 1)} cells in each row, got {len(cells)}.", file.place(line)
            )
    point = file.decimal_mark([cell for _, cells in rows for cell in cells[first:]])
    return [[file.number(cells[i], point, line, str(i + 1)) for i in range(first, file.width)] for line, cells in rows]
