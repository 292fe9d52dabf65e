"""Tables that Python holds: data frames, NumPy's records, and mappings of columns."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from odectl.errors import Place, ProblemError, unknown
from odectl.kernel import Array

BY_NAME = ("parameters", "initial", "guess")  # the sections for which a series may stand
MISSING = ("None", "nan", "<NA>")  # as they print


def is_frame(x: Any) -> bool:
    return hasattr(x, "columns") or bool(getattr(getattr(x, "dtype", None), "names", None))


def _columns(table: Any) -> list[tuple[str, Any]]:
    if isinstance(table, np.ndarray):
        return [(name, table[name]) for name in table.dtype.names or ()]
    index = getattr(table, "index", None)
    levels = [name for name in getattr(index, "names", ()) if name is not None and name not in table]
    found = [(name, table.index.get_level_values(name)) for name in levels]
    return [(str(name), column) for name, column in (*found, *((name, table[name]) for name in _names(table)))]


def _names(table: Any) -> list[Any]:
    return list(getattr(table, "columns", table))


def _cells(column: Any) -> Array:
    """With None for what is masked, and dates as text."""
    is_dated = getattr(getattr(column, "dtype", None), "kind", "") in ("m", "M")
    cells = np.asarray(column).astype(str).astype(object) if is_dated else np.array(column, object)
    if isinstance(column, np.ma.MaskedArray):
        cells[np.ma.getmaskarray(column)] = None
    return cells


def _is_number(x: Any) -> bool:
    try:
        return math.isfinite(x if isinstance(x, Real) else float(x))
    except (TypeError, ValueError, OverflowError):
        return False


class Frame:
    """It answers as a `CsvFile` does. A named index is one of its columns."""

    header_line = -1
    faults: Sequence[tuple[int, str, str]] = ()

    def __init__(self, table: Any, source: str) -> None:
        self.source = source
        if not (is_frame(table) or isinstance(table, Mapping)):
            found = type(table).__name__
            raise ProblemError(f"expected a path, a data frame or a dict of columns; got a {found}.", Place(source))
        columns = _columns(table)
        self.names, arrays = [name for name, _ in columns], [_cells(column) for _, column in columns]
        if twice := [name for name in self.names if self.names.count(name) > 1]:
            raise ProblemError(f"two columns are named `{twice[0]}`. Rename one.", Place(source))
        if len({array.shape for array in arrays}) != 1 or arrays[0].ndim != 1 or not len(arrays[0]):
            raise ProblemError("expected columns of one length, with a name each, and at least one row.", Place(source))
        self._cells = [array.tolist() for array in arrays]

    def place(self, line: int) -> Place:
        return Place(self.source if line < 0 else f"{self.source}, row {line}")

    def position(self, name: str, place: Place | None = None) -> int:
        if name not in self.names:
            raise unknown(f"column of {self.source}", name, self.names, place)
        return self.names.index(name)

    def is_remark(self, position: int) -> bool:
        return not any(map(_is_number, self._cells[position]))

    def first_cell(self, position: int) -> str:
        return str(self._cells[position][0])

    def texts(self, position: int) -> list[str]:
        return ["" if str(x) in MISSING and not isinstance(x, str) else str(x) for x in self._cells[position]]

    def doubles(self, positions: list[int]) -> tuple[list[int], Array]:
        """By column, with NaN in the gaps."""
        with suppress(TypeError, ValueError, OverflowError):
            return list(range(len(self._cells[0]))), np.array([self._cells[i] for i in positions], float)
        lines, columns = self.columns(positions, has_gaps=True)
        return lines, np.array(columns, float)

    def columns(self, positions: list[int], has_gaps: bool = False) -> tuple[list[int], list[list[str]]]:
        for i in positions:
            for row, cell in enumerate(self._cells[i]):
                if _is_number(cell):
                    continue
                if not (has_gaps and str(cell).strip() in (*MISSING, "")):
                    raise ProblemError(f"column {self.names[i]}: expected a number, got {cell}.", self.place(row))
                self._cells[i][row] = math.nan
        decimals = [[str(int(x) if isinstance(x, bool) else x) for x in self._cells[i]] for i in positions]
        return list(range(len(self._cells[0]))), decimals


def as_mapping(values: Any, source: str) -> Any:
    """A series by its index, and a table of one row by its columns. Anything else stays as it is."""
    if is_frame(values):
        frame = Frame(np.atleast_1d(values) if isinstance(values, np.void) else values, source)
        rows, columns = frame.columns(list(range(len(frame.names))))
        if len(rows) != 1:
            raise ProblemError(f"expected one row, got {len(rows)}. To run each, use odectl.sweep.", Place(source))
        return {name: column[0] for name, column in zip(frame.names, columns, strict=True)}
    return dict(values.items()) if hasattr(values, "items") and not isinstance(values, Mapping) else values


def _table(name: str, table: Any) -> Any:
    """With `x` and `y` as lists."""
    given = dict(table) if isinstance(table, Mapping) else {"file": table}
    if isinstance(data := given.get("file"), np.ndarray) and data.shape[1:] == (2,):
        data = {"x": data[:, 0], "y": data[:, 1]}
    elif data is not None and hasattr(data, "to_frame"):
        data = {"x": data.index, "y": data}
    elif not is_frame(data):
        return table
    frame, _ = Frame(data, f"table {name}"), given.pop("file")
    if {"x", "y"} <= given.keys():
        positions = [frame.position(str(given[axis]), frame.place(-1)) for axis in "xy"]
    elif len(frame.names) == 2:
        positions = [frame.names.index(axis) for axis in "xy"] if set(frame.names) == {"x", "y"} else [0, 1]
    else:
        raise ProblemError("expected two columns, or {'file': frame, 'x': NAME, 'y': NAME}.", frame.place(-1))
    return given | dict(zip("xy", frame.columns(positions)[1], strict=True))


def plain_problem(problem: Mapping[str, Any]) -> dict[str, Any]:
    """As a file could have it."""
    found = {key: as_mapping(x, key) if key in BY_NAME else x for key, x in problem.items()}
    if isinstance(tables := found.get("tables"), Mapping):
        found["tables"] = {name: _table(name, table) for name, table in tables.items()}
    return found
