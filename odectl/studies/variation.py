"""What a sweep varies: a grid of lists and ranges, or the rows of a CSV file. Members are made only when needed."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.digests import hasher
from odectl.errors import Place, ProblemError, nearest
from odectl.kernel import Array, Real
from odectl.model.names import Key
from odectl.model.settings import finest_tolerance
from odectl.readers.constants import Constants
from odectl.readers.csvfile import CsvFile, without_unit
from odectl.readers.document import Item
from odectl.readers.families import Line, expand
from odectl.readers.numbers import split_list
from odectl.readers.settings import whole_number
from odectl.readers.syntax import parse_head

MOST_MEMBERS = 10**12
TOL = Key("tol")


@dataclass
class Axis:
    """One dimension of the grid: rows of values for one or more names, or `count` even values for one."""

    keys: list[Key]
    count: int
    rows: Array | None = None
    ends: tuple[Real, Real] = (0, 0)

    def at(self, indices: Array) -> Array:
        if self.rows is not None:
            return self.rows[indices]
        (first, last), steps = self.ends, max(self.count - 1, 1)
        inner = first + indices.astype(type(first) if isinstance(first, float) else object) * ((last - first) / steps)
        return np.where(indices == steps, last, inner)[:, None]


class Variation:
    def __init__(self, constants: Constants, vary: Any, table: str | os.PathLike[str] | None) -> None:
        self.constants, self.definitions, self.arithmetic = constants, constants.definitions, constants.arithmetic
        written = (
            vary.items()
            if isinstance(vary, Mapping)
            else map(_assignment, [vary] if isinstance(vary, str) else vary or ())
        )
        self.axes = ([self._from_csv(Path(table))] if table is not None else []) + [
            self._axis(str(name), values) for name, values in written
        ]
        self.keys = [key for axis in self.axes for key in axis.keys]
        if not self.axes:
            raise ProblemError("nothing to sweep. Give --vary NAME=A:B:N, --vary NAME=a,b,c, or --from CSV.")
        if twice := [key for key in self.keys if self.keys.count(key) > 1]:
            raise ProblemError(f"{twice[0]} is varied twice.")
        self.count = math.prod(axis.count for axis in self.axes)
        if self.count > MOST_MEMBERS:
            raise ProblemError(
                f"{self.count:.3g} members are too large a sweep for any disk; the limit is {MOST_MEMBERS:.0e}."
            )
        self._check_tolerances()

    def values(self, start: int, stop: int) -> Array:
        """A row for each of these members. The last name varies fastest."""
        indices = np.unravel_index(np.arange(start, stop), [axis.count for axis in self.axes])
        with self.arithmetic.active():
            rows = np.hstack([axis.at(index) for axis, index in zip(self.axes, indices, strict=True)])
            return np.vectorize(self.arithmetic.export, otypes=[str])(rows) if self.arithmetic.digits else rows

    def fingerprint(self) -> str:
        digest = hasher()
        for axis in self.axes:
            rows = (
                b""
                if axis.rows is None
                else repr(axis.rows.tolist()).encode()
                if self.arithmetic.digits
                else axis.rows.tobytes()
            )
            digest.update(repr((axis.keys, axis.count, axis.ends)).encode() + rows)
        return digest.hexdigest()

    def _key(self, name: str, place: Place) -> Key:
        return varied_key(self.constants, name, place, [TOL])

    def _axis(self, name: str, values: Any) -> Axis:
        source, constants = f"--vary {name}", self.constants
        keys = [self._key(name, Place("--vary"))]

        def number(text: Any) -> Real:
            if not abs(value := constants.of(item := Item(str(text), source), name)) < math.inf:
                raise item.error(f"expected a finite number, got {text}.")
            return value

        if isinstance(values, str) and ".." in values and " for " not in values:
            raise ProblemError(
                f"expected A:B:N for even values, or a list such as 1e-4,1e-5; got {values}.", Place(source)
            )
        if isinstance(values, str) and len(parts := split_list(values, ":")) > 1:
            if len(parts) != 3:
                raise ProblemError(f"expected A:B:N for N even values from A to B, got {values}.", Place(source))
            count = whole_number(Item(parts[2], source), "the N of A:B:N", constants, 1, MOST_MEMBERS)
            return Axis(keys, count, ends=(number(parts[0]), number(parts[1])))
        listed = (
            split_list(values.strip().removeprefix("[").removesuffix("]") if values.strip()[:1] == "[" else values)
            if isinstance(values, str)
            else np.ravel(values)
        )
        is_plain = (
            isinstance(listed, np.ndarray)
            and listed.dtype.kind in "fiu"
            and np.isfinite(listed).all()
            and not self.arithmetic.digits
        )
        rows = np.array(listed, float) if is_plain else self.arithmetic.array(list(map(number, listed)))
        if not len(rows):
            raise ProblemError("the list is empty.", Place(source))
        return Axis(keys, len(rows), rows[:, None])

    def _from_csv(self, path: Path) -> Axis:
        labels = [*(label for key in self.definitions.keys() for label in key.labels()), "tol"]  # noqa: SIM118
        file = CsvFile(path, labels, Place("--from"))
        names = [_spelled_as(without_unit(name).strip(), labels) for name in file.names]
        # A data frame's index has no name, and a column of remarks has no numbers.
        positions = [i for i, name in enumerate(names) if name in labels or (name and not file.is_remark(i))]
        if not positions:
            raise ProblemError("expected a header of parameters and states.", file.place(file.header_line))
        keys = [self._key(names[i], file.place(file.header_line)) for i in positions]
        lines, columns = file.columns(positions)
        rows = self.arithmetic.array(columns).T if self.arithmetic.digits else np.array(columns, float).T
        if bad := np.flatnonzero(~np.isfinite(rows.astype(float)).all(axis=1)).tolist():
            raise ProblemError("expected finite numbers.", file.place(lines[bad[0]]))
        return Axis(keys, len(lines), rows)

    def _check_tolerances(self) -> None:
        if TOL in self.definitions.parameters or TOL in self.definitions.states:
            return
        for axis in self.axes:
            if TOL in axis.keys:
                values = axis.ends if axis.rows is None else axis.rows[:, axis.keys.index(TOL)]
                _require_tolerances(min(values), max(values), self.arithmetic)


def varied_key(constants: Constants, name: str, place: Place, settings: Sequence[Key] = ()) -> Key:
    """Of a parameter or a state that may change while the machine code stays; or one of these settings."""
    problem, left, definitions = constants.problem, Item(name, str(place)), constants.definitions
    entries = expand(Line(parse_head(left, definitions.time), left, Item("0", "")), place.source, constants.scope)
    if sum(entry.key.size for entry in entries) != 1:
        raise ProblemError(f"expected one name, got `{name}`. A family is varied element by element.", place)
    if (key := entries[0].key) in definitions.parameters and problem.reading.is_shaping(key):
        reason = "it shapes the equations (the number of states, an index or a table), and they are compiled once"
        raise ProblemError(f"{key} cannot be varied: {reason}. Loop over `odectl solve --set {key}=...`.", place)
    if key not in definitions.parameters and key not in definitions.states and key not in settings:
        hint = nearest(str(key), map(str, settings))
        hint = hint or definitions.suggestion(key, definitions.parameters, definitions.states)
        others = "".join(f", nor `{each}`" for each in settings)
        raise ProblemError(f"`{key}` is no parameter or state of {problem.name}{others}.{hint}", place)
    return key


def _require_tolerances(finest: Real, loosest: Real, arithmetic: Arithmetic) -> None:
    if not finest_tolerance(arithmetic) <= finest <= loosest < 1:
        bounds = f"from 1e-{arithmetic.decimals + 1} to below 1"
        raise ProblemError(
            f"tol: expected tolerances {bounds}, got {float(finest):g} to {float(loosest):g}. Finer ones need --digits."
        )


def _spelled_as(name: str, labels: list[str]) -> str:
    """A header in another letter case, where that can mean only one thing."""
    matches = [other for other in labels if other.casefold() == name.casefold()]
    return matches[0] if name not in labels and len(matches) == 1 else name


def _assignment(text: str) -> tuple[str, str]:
    name, equals, values = text.partition("=")
    if not (name.strip() and equals and values.strip()):
        raise ProblemError(f"expected NAME=A:B:N or NAME=a,b,c, got `{text}`.", Place("--vary"))
    return name.strip(), values
