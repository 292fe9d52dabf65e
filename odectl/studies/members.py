"""Reads what a sweep is to vary: lists, ranges, distributions and a table."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from odectl.errors import Place, ProblemError, nearest
from odectl.expr.functions import BUILT_IN
from odectl.kernel import Real
from odectl.model.names import Key
from odectl.readers.constants import Constants
from odectl.readers.csvfile import CsvFile, spelled_as
from odectl.readers.definitions import Rule
from odectl.readers.document import Item, from_python
from odectl.readers.frames import Frame, is_frame
from odectl.readers.numbers import split_list
from odectl.readers.settings import whole_number
from odectl.readers.variables import varied_key
from odectl.results.reading import fit_in
from odectl.results.tables import printable
from odectl.studies.axes import DISTRIBUTIONS, Axis, Drawn, Even, Listed

MOST_MEMBERS = 10**12
TOL = Key("tol")
_CALL = re.compile(r"\s*([\w.]+)\s*\((.*)\)\s*", re.DOTALL)


class Members(NamedTuple):
    """As they are asked for."""

    vary: Any = None
    table: Any = None
    sample: Any = None
    seed: Any = None
    label: str | Sequence[str] | None = None


class Axes:
    """`all` of them, in order. The table's is the first, and `labels` has a row for each of its own."""

    def __init__(self, constants: Constants, asked: Members) -> None:
        self.constants, self.arithmetic, self.asked = constants, constants.arithmetic, asked
        vary, table = asked.vary, asked.table
        if is_frame(vary) and table is None:
            vary, table = None, vary
        label = asked.label if isinstance(asked.label, list | tuple) else [] if asked.label is None else [asked.label]
        self.label_names = list(dict.fromkeys(map(str, label)))
        if self.label_names and table is None:
            raise ProblemError("it names a column of --from, and there is no such table.", Place("--label"))
        if fit := fit_in(table):
            table = fit.draws(*self._count_and_seed(Place("--from"), "a fit"))
        self.table = None if table is None else self._table(table)
        self.all: list[Axis] = [self.table] if self.table else []
        self.drawn: Drawn | None = None
        self.reads = dict[Key, set[str]]()  # the names in each one's values
        for name, values in _written(vary):
            self._add(varied_key(constants, name, Place("--vary"), [TOL]), values)
        for flag, value in (("--sample", asked.sample), ("--seed", asked.seed)):
            if value is not None and not (self.drawn or fit):
                example = "--vary 'k=lognormal(1, 0.3)'"
                raise ProblemError(f"nothing is drawn. Give a distribution, as in {example}.", Place(flag))

    def _number(self, text: Any, key: Key) -> Real:
        item = Item(str(text), f"--vary {key}")
        if not abs(value := self.constants.of(item, str(key))) < math.inf:
            raise item.error(f"expected a finite number, got {text}.")
        self.reads.setdefault(key, set()).update(Rule.of(item, str(key)).term.names())
        return value

    def _add(self, key: Key, values: Any) -> None:
        place = Place(f"--vary {key}")
        if not isinstance(values, str):
            self.all.append(self._listed(key, _flat(values, place)))
        elif law := self._law(key, values, place):
            if not self.drawn:
                count, seed = self._count_and_seed(place, "a distribution")
                self.drawn = Drawn([], count, seed, [], self.arithmetic)
                self.all.append(self.drawn)
            self.drawn.keys.append(key)
            self.drawn.laws.append(law)
        elif ".." in values and " for " not in values:
            advice = "expected A:B:N for even values, A:B:N:log, or a list such as 1e-4,1e-5"
            raise ProblemError(f"{advice}; got {values}.", place)
        elif len(parts := split_list(values, ":")) > 1:
            self.all.append(self._range(key, parts, place))
        else:
            text = values.strip()
            self.all.append(self._listed(key, split_list(text[1:].removesuffix("]") if text[:1] == "[" else text)))

    def _listed(self, key: Key, listed: Any) -> Axis:
        is_plain = isinstance(listed, np.ndarray) and listed.dtype.kind in "fiu" and np.isfinite(listed).all()
        if is_plain and self.arithmetic.is_double:
            rows = np.array(listed, float)
        else:
            rows = self.arithmetic.array([self._number(text, key) for text in listed])
        if not len(rows):
            raise ProblemError("the list is empty.", Place(f"--vary {key}"))
        return Listed([key], len(rows), rows[:, None])

    def _range(self, key: Key, parts: list[str], place: Place) -> Axis:
        is_logarithmic = parts[-1].lower() == "log"
        if len(parts) != 3 + is_logarithmic:
            advice = "expected A:B:N for N even values from A to B, or A:B:N:log"
            raise ProblemError(f"{advice}; got {':'.join(parts)}.", place)
        count = whole_number(Item(parts[2], place.source), "the N of A:B:N", self.constants, 1, MOST_MEMBERS)
        first, last = (self._number(text, key) for text in parts[:2])
        if is_logarithmic and not (min(first, last) > 0 or max(first, last) < 0):
            raise ProblemError("the ends of a log range must have one sign, and neither may be 0.", place)
        if not abs(last - first) < math.inf:
            raise ProblemError("this range is too wide for doubles.", place)
        return Even([key], count, first, last, is_logarithmic)

    def _law(self, key: Key, text: str, place: Place) -> tuple[str, float, float] | None:
        """If the text is one call, and no number."""
        call = _CALL.fullmatch(text)
        if not call or any(len(split_list(text, separator)) > 1 for separator in ",:"):
            return None
        with suppress(ProblemError):
            self.constants.node(Rule.of(Item(text, place.source), str(key)), str(key))
            return None
        if (name := call[1].lower()) not in DISTRIBUTIONS:
            if len(split_list(call[2])) == 1 and _is_a_function(call[1], self.constants):
                return None
            forms, hint = ", ".join(each.form for each in DISTRIBUTIONS.values()), nearest(name, DISTRIBUTIONS)
            raise ProblemError(f"unknown distribution `{call[1]}`.{hint} Choose from: {forms}.", place)
        law, parts = DISTRIBUTIONS[name], split_list(call[2])
        numbers = [float(self._number(part, key)) for part in parts] if all(parts) else []
        if len(numbers) != 2 or not law.allows(*numbers):
            raise ProblemError(f"expected {law.form} with {law.needs}, got {text.strip()}.", place)
        if not np.isfinite(law.extremes(*numbers)).all():
            raise ProblemError(f"{text.strip()} may give values too large for doubles.", place)
        return name, numbers[0], numbers[1]

    def _count_and_seed(self, place: Place, source: str) -> tuple[int, int]:
        asked = self.asked
        if asked.sample is None:
            raise ProblemError(f"{source} needs --sample N, the number of draws.", place)
        count = whole_number(from_python(asked.sample, "--sample"), "sample", self.constants, 1, MOST_MEMBERS)
        if not (seed := str(0 if asked.seed is None else asked.seed).strip()).isdecimal():
            raise ProblemError(f"expected a whole number, zero or more; got {seed}.", Place("--seed"))
        return count, int(seed)

    def _table(self, table: Any) -> Axis:
        known = [*(label for key in self.constants.definitions.keys() for label in key.labels()), "tol"]  # noqa: SIM118
        is_a_file = isinstance(table, str | os.PathLike)
        file = CsvFile(Path(table), known, Place("--from")) if is_a_file else Frame(table, "the members")
        names, header = [spelled_as(name, known) for name in file.names], file.place(file.header_line)
        labelled = [file.position(name, Place("--label")) for name in self.label_names]
        # A data frame's index has no name, and a column of remarks has no numbers.
        positions = [
            i for i, name in enumerate(names) if name in known or (name and i not in labelled and not file.is_remark(i))
        ]
        if not positions:
            raise ProblemError("expected a header of parameters and states.", header)
        advice = " To carry a column along, give --label."
        keys = [varied_key(self.constants, names[i], header, [TOL], advice) for i in positions]
        lines, columns = file.columns(positions)
        rows = self.arithmetic.array(columns).T if self.arithmetic.digits else np.array(columns, float).T
        if bad := np.flatnonzero(~np.isfinite(rows.astype(float)).all(axis=1)).tolist():
            raise ProblemError("expected finite numbers.", file.place(lines[bad[0]]))
        texts = [[text if "\0" not in text else printable(text) for text in file.texts(i)] for i in labelled]
        self.labels = np.array(texts, object).T
        return Listed(keys, len(lines), rows)


def _is_a_function(name: str, constants: Constants) -> bool:
    return name.rpartition(".")[2] in BUILT_IN or name in (
        *constants.definitions.functions,
        *constants.definitions.tables,
    )


def _flat(values: Any, place: Place) -> Any:
    """A row or a column, with no gaps."""
    with suppress(ValueError):  # lists of different lengths
        if np.squeeze(array := np.asarray(values)).ndim <= 1 and not np.ma.is_masked(values):
            return array.ravel()
    raise ProblemError("expected one list of numbers, with none masked.", place)


def _written(vary: Any) -> list[tuple[str, Any]]:
    if hasattr(vary, "items") and not is_frame(vary):
        return [(str(name), values) for name, values in vary.items()]
    texts = [] if vary is None else list(vary) if isinstance(vary, list | tuple | set | Iterator) else [vary]
    if not all(isinstance(text, str) for text in texts):
        advice = "expected a dict of names and their values, texts such as k=0:1:5, or one data frame"
        raise ProblemError(f"{advice}; got a {type(vary).__name__}.", Place("vary"))
    return list(map(_assignment, texts))


def _assignment(text: str) -> tuple[str, str]:
    name, equals, values = text.partition("=")
    if not (name.strip() and equals and values.strip()):
        raise ProblemError(f"expected NAME=A:B:N or NAME=a,b,c, got `{text}`.", Place("--vary"))
    return name.strip(), values
