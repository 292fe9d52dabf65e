"""All the numbers of a CSV file, without a header row and a column of labels if it has them.

A row or a column that is dropped by mistake moves every index, so whatever is in doubt is refused.
"""

from __future__ import annotations

import re
from collections import Counter
from itertools import islice, pairwise
from pathlib import Path

from odectl.errors import Place, ProblemError
from odectl.readers.csvfile import MISSING, NUMERIC, SAMPLE, TOTAL, Cells, Row

_COMMA_DECIMAL = re.compile(r"[-+]?[0-9]+,[0-9]+([eE][-+]?[0-9]+)?")
_HAS_A_NUMBER = re.compile(r"(^|\s)[-+]?[0-9.]*[0-9](\s|$)")
_LIKE_A_NUMBER = re.compile(r"[-+]?\.?[0-9][^\s,;|]*")
_RANGE = re.compile(r"[0-9]+(-[0-9]+|\+)")  # a label, as of an age group
_TOTAL = re.compile(f"{TOTAL.pattern}|(mean|average):?", re.IGNORECASE)


def _is_number(cell: str) -> bool:
    """Or meant as one."""
    is_faulty = _LIKE_A_NUMBER.fullmatch(cell) and not _RANGE.fullmatch(cell)
    return bool(is_faulty or NUMERIC.fullmatch(cell) or MISSING.fullmatch(cell))


def _has_numbers(cells: list[str]) -> bool:
    return any(map(_is_number, cells))


def _count_up(cells: list[str]) -> bool:
    return len(cells) > 2 and cells in ([str(i + first) for i in range(len(cells))] for first in (0, 1))


def _rise(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and all(int(a) < int(b) for a, b in pairwise(cells))


class Matrix(Cells):
    """`rows` are those below the `header`, which may be empty."""

    def __init__(self, path: Path, place: Place) -> None:
        super().__init__(path, place)
        # A semicolon or a tab is never part of a number, and a comma or a space may be.
        for_one_column = "," if re.search(r",\s*$", self.text) else ";"
        self.delimiter = next((mark for mark in ";\t|, " if self._parts_most_rows(mark)), for_one_column)
        rows = self.guarded(lambda: list(self.all_rows()))
        if not (data := [row for row in rows if _has_numbers(row[1])]):
            raise ProblemError("expected rows of numbers.", Place(self.source))
        self.width, first = Counter(len(cells) for _, cells in data[::-1]).most_common(1)[0][0], rows.index(data[0])
        while first > 1 and len(rows[first - 1][1]) == self.width == 1 and _HAS_A_NUMBER.search(rows[first - 1][1][0]):
            first -= 1  # a number with a word
        self.header_line: int
        self.header: list[str]
        self.header_line, self.header = next((x for x in rows[:first] if len(x[1]) >= self.width - 1), (0, list[str]()))
        self.rows: list[Row] = [row for row in rows[first:] if row[1] != self.header]

    def _parts_most_rows(self, delimiter: str) -> bool:
        self.delimiter = delimiter
        rows = [
            cells for _, cells in self.guarded(lambda: list(islice(self.all_rows(), SAMPLE))) if _has_numbers(cells)
        ]
        return 2 * sum(len(cells) > 1 for cells in rows) > len(rows)

    def _error(self, message: str, row: int = 0) -> ProblemError:
        return ProblemError(message, self.place(self.rows[row][0]))

    def _unsure(self, doubt: str, key: str) -> ProblemError:
        return self._error(f"{doubt} Say which, with `{key}: true` or `{key}: false` beside `file`.")

    def is_first_row_a_header(self) -> bool:
        """Though it has numbers."""
        (corner, *names), firsts = self.rows[0][1], [cells[0] for _, cells in self.rows[1:]]
        if self.header or not firsts:
            return False
        has_words = not all(map(_is_number, firsts))
        if 2 * sum(map(_is_number, names)) < len(names) or (names == firsts and not _is_number(corner)):
            return True
        if not _is_number(corner) and not (corner and has_words):
            if _rise(names) or (has_words and all(firsts)):
                return True
            raise self._unsure("this row may be a header, or numbers with a fault.", "header")
        names = [corner, *names] if _is_number(corner) else names
        if _count_up([corner, *names[1:]]) or (len(firsts) == len(names) > 1 and _rise(names)):
            raise self._unsure("this row may be a header, or numbers.", "header")
        return False

    def has_labels(self) -> bool:
        header, firsts = self.header, [cells[0] for _, cells in self.rows]
        if self.width == 1 or 2 * sum(map(_is_number, firsts)) < len(firsts):
            return self.width > 1
        if header and (not header[0] or len(header) == self.width - 1 or firsts == header[1:]):
            return True
        if header and (_count_up(firsts) or (len(firsts) == self.width - 1 > 1 and _rise(firsts))):
            raise self._unsure("the first column may be labels, or numbers.", "labels")
        return False

    def require_no_doubt(self) -> None:
        lines = [line for line, _ in self.rows]
        is_two_wide = self.delimiter == "," and self.width == 2 and len(self.header) != 2
        if is_two_wide and all(_COMMA_DECIMAL.fullmatch(self.place(line).text.strip()) for line in lines):
            raise self._error("these may be two columns, or one with decimal commas. Add a header, or write points.")
        if _TOTAL.fullmatch(self.rows[-1][1][0]) or (self.header[2:] and _TOTAL.fullmatch(self.header[-1])):
            raise self._error("the last row or column looks like a total. Remove it, or say `labels: true`.", -1)
        gaps = [b - a for a, b in pairwise([self.header_line] * bool(self.header) + lines)] if self.width == 1 else []
        for row, gap in enumerate(gaps, not self.header):
            if gap > min(gaps) and not self.place(lines[row] - 1).text.strip(' ,;"'):
                raise self._error("the line before this is empty, and may be a missing value. Mend or remove it.", row)

    def numbers(self, first: int) -> list[list[str]]:
        for row, (_, cells) in enumerate(self.rows):
            if len(cells) != self.width or self.width == first:
                raise self._error(f"expected {max(self.width, first + 1)} cells in each row, got {len(cells)}.", row)
        point, columns = (
            self.decimal_mark([x for _, cells in self.rows for x in cells[first:]]),
            range(first, self.width),
        )
        return [[self.number(cells[i], point, line, str(i + 1)) for i in columns] for line, cells in self.rows]


def matrix(path: Path, place: Place, header: bool | None = None, labels: bool | None = None) -> list[list[str]]:
    """As plain decimals. `header` and `labels` settle what the file leaves open."""
    file = Matrix(path, place)
    if file.is_first_row_a_header() if header is None else header and not file.header:
        (file.header_line, file.header), *file.rows = file.rows
    if not file.rows:
        raise ProblemError("expected rows of numbers below the header.", Place(file.source))
    if labels is None:
        file.require_no_doubt()
    return file.numbers(int(file.has_labels() if labels is None else labels))
