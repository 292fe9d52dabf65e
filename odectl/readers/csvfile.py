"""Columns of numbers from a CSV file, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from odectl.errors import Place, ProblemError, unknown
from odectl.kernel import Array
from odectl.readers import limits
from odectl.readers.files import read_text

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][-+]?[0-9]{1,4})?")
NUMERIC = re.compile(r"[-+]?[.,]?[0-9][0-9.,' ]*([eEdD][-+]?[0-9]+)?")
_GROUPED = r"[-+]?[1-9][0-9]{0,2}(%s[0-9]{3})+"
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$|\s+/\s*\S+$")
MISSING = re.compile(r"#[A-Z¡/0]{2,}[!?]|#N/?[AVD]|#{4,}|(?i:n/?a|nan|null|none|[-+]?inf(inity)?)")
TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.IGNORECASE)
_TIDY = str.maketrans("−–\xa0\u202f\u2009’′０１２３４５６７８９．－", "--   ''0123456789.-", "\u200b")
SAMPLE = 60  # rows, from which the layout is told
ROUNDED_SUM = 1e-2  # how far a total may be from the sum of the cells as they are shown
Row = tuple[int, list[str]]  # the line's number and its cells


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        cells = [cell.strip().removeprefix("=").strip('"').removeprefix("'") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells and (not re.match(r"#|sep=", cells[0]) or MISSING.fullmatch(cells[0])):
            yield reader.line_num, cells


def _is_data(cells: list[str]) -> bool:
    return any(map(NUMERIC.fullmatch, cells))


def _is_gap(cell: str) -> bool:
    return cell in ("", ".", "-") or bool(MISSING.fullmatch(cell))


def _is_fault(cell: str) -> bool:
    return bool(MISSING.fullmatch(cell)) and not re.fullmatch(r"#N/?[AVD]|n/?a|nan|null|none", cell, re.IGNORECASE)


def _is_units(cells: list[str]) -> bool:
    return not any(NUMERIC.fullmatch(cell.strip("()")) or MISSING.fullmatch(cell) for cell in cells)


def _loosely(name: str) -> str:
    return re.sub(r"[\s_-]+", "", without_unit(name)).casefold()


def _header_position(rows: list[Row], expected: Collection[str] = ()) -> int | None:
    """Of the rows of words before the data: the one with most expected names, else the last that is wide enough."""
    widths = Counter(len(cells) for _, cells in rows if _is_data(cells))
    if not widths:
        return None
    width = widths.most_common(1)[0][0]
    first = next(i for i, (_, cells) in enumerate(rows) if _is_data(cells) and len(cells) >= width)
    wanted = set(map(_loosely, expected))
    merits = [
        (len(wanted.intersection(map(_loosely, cells))), len(cells) >= width, i)
        for i, (_, cells) in enumerate(rows[:first])
        if not _is_data(cells)
    ]
    # A note such as `Temperature,25` looks like data. Then the header is a later row, which has the names.
    for i, (_, cells) in enumerate(rows[first:-1], first):
        if NUMERIC.fullmatch(cells[0]):
            break
        if not _is_data(cells) and len(wanted.intersection(map(_loosely, cells))) > max([1, *(x[0] for x in merits)]):
            return i
    return max(merits)[2] if merits else None


def _fit(text: str, delimiter: str, expected: Collection[str]) -> tuple[float, int]:
    """How well a delimiter explains the first rows: the share that match the header's width, and that width."""
    try:
        rows = list(islice(_rows(text, delimiter), SAMPLE))
    except csv.Error:
        return 0, 0
    header = _header_position(rows, expected)
    if header is None:
        return 0, 0
    width, data = len(rows[header][1]), rows[header + 1 :]
    return (width > 1) + sum(len(cells) == width and _is_data(cells) for _, cells in data) / len(data), width


class Cells:
    """A file's text, and how its cells are read once the delimiter is known."""

    advice = "Mend or remove this row."

    def __init__(self, path: Path, place: Place) -> None:
        self.source, self.delimiter = str(path), ","
        self.written = read_text(path, limits.CSV_BYTES, place)
        self.text = self.written.translate(_TIDY)

    def all_rows(self) -> Iterator[Row]:
        return _rows(self.text, self.delimiter)

    def guarded(self, read: Callable[[], Any]) -> Any:
        try:
            return read()
        except csv.Error as error:
            raise ProblemError(f"not a CSV file: {error}.", Place(self.source)) from None

    def place(self, line: int, cell: str = "") -> Place:
        text = self.text.split("\n", line)[line - 1]
        return Place(self.source, line, 1 + (text.find(cell) if cell and text.count(cell) == 1 else 0), text)

    def decimal_mark(self, cells: list[str]) -> str | None:
        """As shown by a cell that can be read in one way only."""
        for cell in cells:
            marks = re.findall("[.,]", cell)
            if marks and NUMERIC.fullmatch(cell) and not re.fullmatch(_GROUPED % re.escape(marks[0]), cell):
                return marks[-1]
        return None if self.delimiter == ";" or any("," in cell for cell in cells) else "."

    def number(self, cell: str, point: str | None, line: int, name: str) -> str:
        if point == "." and _NUMBER.fullmatch(cell):
            return cell.lower().replace("d", "e")
        if point is None and re.fullmatch(_GROUPED % "[.,]", cell):
            problem = f"`{cell}` may be a decimal or a number of thousands. Write it as {cell}0 or without the mark."
            raise ProblemError(f"column {name}: {problem}", self.place(line))
        grouped = re.match(_GROUPED % ("[ ',]" if point == "." else "[ '.]") + "(?![0-9])", cell)
        plain = re.sub("[ ',.]", "", grouped[0]) + cell[grouped.end() :] if grouped else cell
        if not _NUMBER.fullmatch(plain.replace(point or ".", ".")) or (point == "," and "." in plain):
            found = f"`{cell}`" if cell else "an empty cell"
            raise ProblemError(f"column {name}: expected a number, got {found}. {self.advice}", self.place(line, cell))
        return plain.replace(",", ".").lower().replace("d", "e")


class CsvFile(Cells):
    """With a header that names its columns."""

    def __init__(self, path: Path, expected: Collection[str], place: Place) -> None:
        super().__init__(path, place)
        # NumPy writes its header as a comment
        text, self.written = (re.sub(r"\A\s*#\s*(?=[^\n]*\n\s*[-+.0-9])", "", x) for x in (self.text, self.written))
        fits = {delimiter: _fit(text[:200_000], delimiter, expected) for delimiter in ";\t,|"}
        best = max(fits, key=fits.__getitem__)
        spaced = _fit(text[:200_000], " ", expected)
        self.text, self.delimiter = text, " " if fits[best][1] <= 1 and spaced[0] > 1.5 else best
        start = self.guarded(lambda: list(islice(self.all_rows(), SAMPLE)))
        header = _header_position(start, expected)
        if header is None:
            raise ProblemError(
                "expected a header row that names the columns, and rows of numbers below it.", Place(self.source)
            )
        self.header_line, self.names = start[header]
        self.faults: list[tuple[int, str, str]] = []  # gaps that a calculation has left: line, column and cell
        line, below = start[header + 1]
        self._last_heading = line if _is_units(below) else self.header_line

    def position(self, name: str, place: Place | None = None) -> int:
        """A column by its name: as written, else without its unit, else in any case."""
        for form in (str.strip, without_unit, _loosely):
            matches = [i for i, header in enumerate(self.names) if form(header) == form(name)]
            if len(matches) > 1:
                raise self.named_twice(name)
            if matches:
                return matches[0]
        raise unknown(f"column of {self.source}", name, self.names, place)

    def named_twice(self, name: str) -> ProblemError:
        return ProblemError(f"two columns are named `{name}`. Rename one.", self.place(self.header_line))

    def _data(self) -> Iterator[Row]:
        for line, cells in self.all_rows():
            if line <= self._last_heading or cells == self.names:
                continue
            if len(cells) > len(self.names):
                hint = "With decimal commas, separate the columns by semicolons."
                raise ProblemError(f"{len(cells)} cells under {len(self.names)} headers. {hint}", self.place(line))
            yield line, cells + [""] * (len(self.names) - len(cells))

    def is_remark(self, position: int) -> bool:
        """Whether a column holds no number at all."""
        return self.guarded(lambda: not any(_is_data([cells[position]]) for _, cells in self._data()))

    def first_cell(self, position: int) -> str:
        return self.guarded(lambda: next(self._data())[1][position])

    def texts(self, position: int) -> list[str]:
        """A column as it is written."""
        reader = csv.reader(io.StringIO(self.written), delimiter=self.delimiter, skipinitialspace=True)
        rows = self.guarded(lambda: dict((reader.line_num, cells) for cells in reader))  # noqa: C402
        lines = [line for line, _ in self._data()]
        for line in sorted(rows.keys() - set(lines)) if position == 0 else ():
            if line > self.header_line and len(cells := rows[line]) == len(self.names) and _is_data(cells[1:]):
                advice = "Remove the row, or move this column from the first place"
                raise ProblemError(f"is this a label, or a comment? {advice}.", self.place(line))
        return ["".join(rows[line][position : position + 1]).strip() for line in lines]

    def doubles(self, positions: list[int]) -> tuple[list[int], Array]:
        """By column, with NaN in the gaps."""
        self.advice = "Write a plain number, or for a missing observation nothing."
        lines, columns = self.columns(positions, has_gaps=True)
        return lines, np.array(columns, float)

    def columns(self, positions: list[int], has_gaps: bool = False) -> tuple[list[int], list[list[str]]]:
        """The line of each row, and the columns as plain decimals; with `has_gaps`, nan for what is missing."""
        lines, columns, last = list[int](), [list[str]() for _ in positions], list[str]()

        def gather() -> None:
            for line, cells in self._data():
                lines.append(line)
                last[:] = cells
                for column, i in zip(columns, positions, strict=True):
                    column.append(cells[i])

        self.guarded(gather)
        point = self.decimal_mark([cell for column in columns for cell in column])
        for column, i in zip(columns, positions, strict=True):
            self.faults += [
                (k, self.names[i], x) for k, x in zip(lines, column, strict=True) if has_gaps and _is_fault(x)
            ]
            column[:] = [
                "nan" if has_gaps and _is_gap(cell) else self.number(cell, point, line, self.names[i])
                for line, cell in zip(lines, column, strict=True)
            ]
        if any(map(TOTAL.fullmatch, last)) and any(map(_ends_in_its_sum, columns)):
            raise ProblemError("the last row is a total of the others. Remove it.", self.place(lines[-1]))
        return lines, columns


def _ends_in_its_sum(column: list[str]) -> bool:
    *others, last = map(float, column)
    return len(others) > 1 and last != 0 and abs(sum(others) - last) <= ROUNDED_SUM * abs(last)


def spelled_as(header: str, known: Collection[str]) -> str:
    """Without its unit; and in another letter case or with spaces for underscores, where that means one name."""
    if header in known or (name := without_unit(header).strip()) in known:
        return header if header in known else name
    matches = [other for other in known if other.casefold() == name.replace(" ", "_").casefold()]
    return matches[0] if len(set(matches)) == 1 else name


def without_unit(header: str) -> str:
    """`speed (m/s)` is `speed`, while `m[2]` and `x(0)` stay whole."""
    unit = _UNIT.search(header)
    return header[: unit.start()] if unit and not re.fullmatch(r"[\[(][\d, ]+[\])]", unit[0]) else header
