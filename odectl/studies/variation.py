"""What a sweep varies: a grid of lists, ranges, a random sample and a table's rows. Members are made when needed."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.digests import hasher
from odectl.errors import Place, ProblemError, nearest
from odectl.expr.functions import BUILT_IN
from odectl.kernel import Array, Real
from odectl.model.names import Key
from odectl.model.settings import finest_tolerance
from odectl.readers.constants import Constants
from odectl.readers.csvfile import CsvFile, spelled_as
from odectl.readers.definitions import Rule
from odectl.readers.document import Item, from_python
from odectl.readers.families import Line, expand
from odectl.readers.frames import Frame, is_frame
from odectl.readers.numbers import split_list
from odectl.readers.settings import whole_number
from odectl.readers.syntax import parse_head
from odectl.studies.axes import CALL, DISTRIBUTIONS, Axis, Drawn, Even, Listed

MOST_MEMBERS = 10**12
MOST_GROUPS = 12  # of a population, for each to have its own percentiles
TOL = Key("tol")


class Members(NamedTuple):
    """As they are asked for."""

    vary: Any = None
    table: Any = None
    sample: Any = None
    seed: Any = None
    label: str | Sequence[str] | None = None


class Variation:
    def __init__(self, constants: Constants, asked: Members) -> None:
        self.constants, self.definitions, self.arithmetic = constants, constants.definitions, constants.arithmetic
        vary, table = (None, asked.vary) if is_frame(asked.vary) and asked.table is None else asked[:2]
        self.label_names = [asked.label] if isinstance(asked.label, str) else list(dict.fromkeys(asked.label or ()))
        if self.label_names and table is None:
            raise ProblemError("it names a column of --from, and there is no such table.", Place("--label"))
        self.axes: list[Axis] = [] if table is None else [self._from_table(table)]
        self.drawn: Drawn | None = None
        for name, values in _written(vary):
            self._add(self._key(name, Place("--vary")), values, asked)
        for flag in ("sample", "seed") if not self.drawn else ():
            if getattr(asked, flag) is not None:
                example = "--vary 'k=lognormal(1, 0.3)'"
                raise ProblemError(f"nothing is drawn. Give a distribution, as in {example}.", Place(f"--{flag}"))
        self.keys = [key for axis in self.axes for key in axis.keys]
        self.count = math.prod(axis.count for axis in self.axes)
        self._check()
        grid = [axis for axis in self.axes[table is not None :] if axis is not self.drawn]
        has_groups = len(grid) < len(self.axes) and math.prod(axis.count for axis in grid) <= MOST_GROUPS
        self.grouped_by = [str(axis.keys[0]) for axis in grid if has_groups and axis.count > 1]

    def _check(self) -> None:
        if not self.axes:
            raise ProblemError("nothing to sweep. Give --vary NAME=A:B:N, --vary NAME=a,b,c, or --from CSV.")
        if twice := [key for key in self.keys if self.keys.count(key) > 1]:
            raise ProblemError(f"{twice[0]} is varied twice.")
        if self.count > MOST_MEMBERS:
            raise ProblemError(
                f"{self.count:.3g} members are too large a sweep for any disk; the limit is {MOST_MEMBERS:.0e}."
            )
        is_a_setting = TOL not in self.definitions.parameters and TOL not in self.definitions.states
        for values in (axis.bounds(TOL) for axis in self.axes if is_a_setting and TOL in axis.keys):
            _require_tolerances(min(values), max(values), self.arithmetic)

    def _places(self, start: int, stop: int) -> tuple[Array, ...]:
        """The last name varies fastest."""
        return np.unravel_index(np.arange(start, stop), [axis.count for axis in self.axes])

    def values(self, start: int, stop: int) -> Array:
        """A row for each of these members."""
        with self.arithmetic.active():
            rows = np.hstack([axis.at(at) for axis, at in zip(self.axes, self._places(start, stop), strict=True)])
            return np.vectorize(self.arithmetic.export, otypes=[str])(rows) if self.arithmetic.digits else rows

    def labels(self, start: int, stop: int) -> Array:
        return self._labels[self._places(start, stop)[0]]

    def by_name(self, member: int) -> dict[str, Any]:
        return dict(zip(map(str, self.keys), self.values(member, member + 1)[0].tolist(), strict=True))

    def describe(self, member: int) -> str:
        labels = zip(self.label_names, self.labels(member, member + 1)[0], strict=True) if self.label_names else ()
        values = ((name, f"{float(x):.10g}") for name, x in self.by_name(member).items())
        return f"member {member} ({', '.join(f'{name} = {text}' for name, text in (*labels, *values))})"

    def fingerprint(self) -> str:
        return hasher(b"".join(axis.fingerprint() for axis in self.axes)).hexdigest()

    def _key(self, name: str, place: Place) -> Key:
        return varied_key(self.constants, name, place, [TOL])

    def _number(self, text: Any, key: Key) -> Real:
        if not abs(value := self.constants.of(item := Item(str(text), f"--vary {key}"), str(key))) < math.inf:
            raise item.error(f"expected a finite number, got {text}.")
        return value

    def _add(self, key: Key, values: Any, asked: Members) -> None:
        if not isinstance(values, str):
            self.axes.append(self._listed(key, np.ravel(values)))
        elif law := self._law(key, values):
            if not self.drawn:
                self.axes.append(drawn := self._sample(asked, key))
                self.drawn = drawn
            self.drawn.keys.append(key)
            self.drawn.laws.append(law)
        elif ".." in values and " for " not in values:
            advice = "expected A:B:N for even values, A:B:N:log, or a list such as 1e-4,1e-5"
            raise ProblemError(f"{advice}; got {values}.", Place(f"--vary {key}"))
        elif len(parts := split_list(values, ":")) > 1:
            self.axes.append(self._range(key, parts))
        else:
            text = values.strip()
            self.axes.append(self._listed(key, split_list(text[1:].removesuffix("]") if text[:1] == "[" else text)))

    def _listed(self, key: Key, listed: Any) -> Axis:
        is_plain = isinstance(listed, np.ndarray) and listed.dtype.kind in "fiu" and np.isfinite(listed).all()
        if is_plain and self.arithmetic.is_double:
            rows = np.array(listed, float)
        else:
            rows = self.arithmetic.array([self._number(text, key) for text in listed])
        if not len(rows):
            raise ProblemError("the list is empty.", Place(f"--vary {key}"))
        return Listed([key], len(rows), rows[:, None])

    def _range(self, key: Key, parts: list[str]) -> Axis:
        source, is_logarithmic = f"--vary {key}", parts[-1].lower() == "log"
        if len(parts) != 3 + is_logarithmic:
            advice = "expected A:B:N for N even values from A to B, or A:B:N:log"
            raise ProblemError(f"{advice}; got {':'.join(parts)}.", Place(source))
        count = whole_number(Item(parts[2], source), "the N of A:B:N", self.constants, 1, MOST_MEMBERS)
        first, last = (self._number(text, key) for text in parts[:2])
        if is_logarithmic and not (min(first, last) > 0 or max(first, last) < 0):
            raise ProblemError("the ends of a log range must have one sign, and neither may be 0.", Place(source))
        return Even([key], count, first, last, is_logarithmic)

    def _law(self, key: Key, text: str) -> tuple[str, float, float] | None:
        """If it is a call, and of no function."""
        call, place = CALL.fullmatch(text), Place(f"--vary {key}")
        if not call or len(split_list(text)) > 1 or call[1] in self.definitions.functions:
            return None
        forms = ", ".join(each.form for each in DISTRIBUTIONS.values())
        if (name := call[1].lower()) not in DISTRIBUTIONS:
            try:
                self.constants.node(Rule.of(Item(text, place.source), str(key)), str(key))
            except ProblemError as error:
                if call[1] in BUILT_IN and call[1] != "gamma" or len(split_list(text, ":")) > 1:
                    return None
                hint = nearest(name, DISTRIBUTIONS)
                raise ProblemError(f"unknown distribution `{call[1]}`.{hint} Choose from: {forms}.", place) from error
            return None
        law, numbers = DISTRIBUTIONS[name], [float(self._number(each, key)) for each in split_list(call[2]) if each]
        if len(numbers) != 2 or not law.allows(*numbers):
            raise ProblemError(f"expected {law.form} with {law.needs}, got {text.strip()}.", place)
        return name, numbers[0], numbers[1]

    def _sample(self, asked: Members, key: Key) -> Drawn:
        if asked.sample is None:
            raise ProblemError("a distribution needs --sample N, the number of draws.", Place(f"--vary {key}"))
        count = whole_number(from_python(asked.sample, "--sample"), "sample", self.constants, 1, MOST_MEMBERS)
        if not (seed := str(0 if asked.seed is None else asked.seed).strip()).isdecimal():
            raise ProblemError(f"expected a whole number, zero or more; got {seed}.", Place("--seed"))
        return Drawn([], count, int(seed), [], self.arithmetic)

    def _from_table(self, table: Any) -> Axis:
        known = [*(label for key in self.definitions.keys() for label in key.labels()), "tol"]  # noqa: SIM118
        is_a_file = isinstance(table, str | os.PathLike)
        file = CsvFile(Path(table), known, Place("--from")) if is_a_file else Frame(table, "the members")
        names = [spelled_as(name, known) for name in file.names]
        labelled, header = (
            [file.position(name, Place("--label")) for name in self.label_names],
            file.place(file.header_line),
        )
        # A data frame's index has no name, and a column of remarks has no numbers.
        others = [i for i, name in enumerate(names) if name and name not in known and i not in labelled]
        positions = sorted(
            [i for i, name in enumerate(names) if name in known] + [i for i in others if not file.is_remark(i)]
        )
        if not positions:
            raise ProblemError("expected a header of parameters and states.", header)
        keys = [
            varied_key(self.constants, names[i], header, [TOL], " To carry it along, give --label.") for i in positions
        ]
        lines, columns = file.columns(positions)
        rows = self.arithmetic.array(columns).T if self.arithmetic.digits else np.array(columns, float).T
        if bad := np.flatnonzero(~np.isfinite(rows.astype(float)).all(axis=1)).tolist():
            raise ProblemError("expected finite numbers.", file.place(lines[bad[0]]))
        self._labels = np.array([file.texts(i) for i in labelled], object).T
        return Listed(keys, len(lines), rows)


def _written(vary: Any) -> list[tuple[str, Any]]:
    if hasattr(vary, "items") and not is_frame(vary):
        return [(str(name), values) for name, values in vary.items()]
    texts = [] if vary is None else list(vary) if isinstance(vary, list | tuple | set | Iterator) else [vary]
    if not all(isinstance(text, str) for text in texts):
        advice = "expected a dict of names and their values, texts such as k=0:1:5, or one data frame"
        raise ProblemError(f"{advice}; got a {type(vary).__name__}.", Place("vary"))
    return list(map(_assignment, texts))


def varied_key(constants: Constants, name: str, place: Place, settings: Sequence[Key] = (), advice: str = "") -> Key:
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
        raise ProblemError(f"`{key}` is no parameter or state of {problem.name}{others}.{hint or advice}", place)
    return key


def _require_tolerances(finest: Real, loosest: Real, arithmetic: Arithmetic) -> None:
    if not finest_tolerance(arithmetic) <= finest <= loosest < 1:
        bounds = f"from 1e-{arithmetic.decimals + 1} to below 1"
        raise ProblemError(
            f"tol: expected tolerances {bounds}, got {float(finest):g} to {float(loosest):g}. Finer ones need --digits."
        )


def _assignment(text: str) -> tuple[str, str]:
    name, equals, values = text.partition("=")
    if not (name.strip() and equals and values.strip()):
        raise ProblemError(f"expected NAME=A:B:N or NAME=a,b,c, got `{text}`.", Place("--vary"))
    return name.strip(), values
