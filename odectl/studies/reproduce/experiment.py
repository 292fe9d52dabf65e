"""From an experiment's data to its cells.

A column has a `measure` (by default its name); or the `gain` or the `slope` of one, from the row's `against`; or a
`coefficient` of the method, which is exact and may have `parts`. It has a `band`: two expressions of `printed`,
`expected` and `tol`. Its `why` names the reason that holds where we differ from the paper.

A row has `settings`, and by column what is `printed` and `expected`, and a `band` or a `why` of its own. Printed
words are among the `claims` of the paper or the column.
What is printed `beside`, or under no column, is shown and not judged.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

from odectl.readers.document import from_python
from odectl.readers.exact import exact
from odectl.readers.numbers import value_of
from odectl.studies.reproduce import measures
from odectl.studies.reproduce.cells import Band, Cell, Claim, Number, Reason
from odectl.studies.reproduce.trial import Trial, merged

Data = dict[str, Any]
SELF_EXPLAINING = ("method", "mode", "policy")  # settings whose value names a case without its key


def _case(row: Data) -> str:
    settings = {
        key: x
        for name, value in row.get("settings", {}).items()
        for key, x in (value if isinstance(value, dict) else {name: value}).items()
    }
    words = [x if key in SELF_EXPLAINING else f"{key} {x}" for key, x in settings.items() if key != "points"]
    return row.get("case") or ", ".join([*filter(None, [row.get("problem")]), *words])


def number(text: str) -> float:
    return int(text) if text.isdigit() else float(value_of(text, {}))


def _fraction(text: str, let: Data) -> Fraction:
    return exact(from_python(text, "experiment"), "coefficient", {name: Fraction(x) for name, x in let.items()})


def _band(edges: list[str], names: Data) -> Band:
    return Band(*(float(value_of(edge, names)) for edge in edges))


class Entry(NamedTuple):
    """A cell, but for its row."""

    quantity: str
    printed: Number | Claim | None
    ours: Number
    band: Band


@dataclass
class Row:
    data: Data
    trial: Trial

    @property
    def case(self) -> str:
        return _case(self.data)

    def entry(self, key: str, column: str) -> Any:
        return self.data.get(key, {}).get(column)


@dataclass
class Experiment:
    name: str
    data: Data
    reasons: dict[str, Reason]
    claims: dict[str, list[str]]

    @property
    def title(self) -> str:
        return self.data["title"]

    @cached_property
    def rows(self) -> list[Row]:
        problem, settings, made = self.data.get("problem"), self.data.get("settings", {}), dict[str, Trial]()
        return [
            Row(row, Trial.of(row.get("problem", problem), merged(settings, row.get("settings", {})), made))
            for row in self.data["rows"]
        ]

    def cells(self) -> Iterator[Cell]:
        for row in self.rows:
            names = [
                name
                for name in self.data["columns"]
                if any(row.entry(key, name) for key in ("printed", "expected", "band"))
            ]
            for name in names:
                column = self.data["columns"][name]
                why = row.entry("why", name) or column.get("why")
                reason = self.reasons[why] if why else None
                beside = self._beside(row, name, is_last=name == names[-1])
                values = self._exact if "coefficient" in column else self._measured
                for quantity, printed, ours, band in values(row, name, column):
                    label = ", ".join(filter(None, [quantity, row.case]))
                    yield Cell(self.name, label, printed, ours, band, reason, beside)

    def _claim(self, words: str, column: Data) -> Claim | None:
        claims = self.claims | column.get("claims", {})
        return Claim(words, _band(claims[words], {})) if words in claims else None

    def _measured(self, row: Row, name: str, column: Data) -> Iterator[Entry]:
        trial, printed = row.trial, row.entry("printed", name)
        against = trial.changed(**row.data.get("against", {}))
        if "gain" in column:
            ours = measures.gain(column["gain"], trial, against)
        elif "slope" in column:
            ours = measures.slope(column["slope"], trial, against)
        else:
            ours = measures.MEASURES[column.get("measure", name)](trial)
        names = {"printed": printed, "expected": row.entry("expected", name), "tol": trial.settings.get("tol")}
        band = _band(row.entry("band", name) or column["band"], names)
        yield Entry(name, None if printed is None else self._claim(printed, column) or number(printed), ours, band)

    def _exact(self, row: Row, name: str, column: Data) -> Iterator[Entry]:
        """The band is one point: the printed value, unless another is expected."""
        let, found = row.data.get("let", {}), row.trial.coefficients[column["coefficient"]]
        printed, expected = row.entry("printed", name), row.entry("expected", name)
        parts = [(name, printed, expected, found)]
        if "parts" in column:
            parts = [
                (f"{name} {part}", printed[i] if printed else None, (expected or {}).get(part), found[i])
                for i, part in enumerate(column["parts"])
            ]
        for label, text, instead, ours in parts:
            point = _fraction(instead or text, let)
            theirs = None if text is None else self._claim(text, column) or _fraction(text, let)
            yield Entry(label, theirs, ours, Band(point, point))

    def _beside(self, row: Row, name: str, is_last: bool) -> str | None:
        """The comparators' values in this column; and after a row's last cell, those that have no column."""
        others = row.data.get("beside", {})
        words = [f"{source} {values[name]}" for source, values in others.items() if name in values]
        words += [
            f"{source} {key} {value}".lstrip()
            for source, values in ({"": row.data.get("printed", {})} | others).items()
            for key, value in values.items()
            if is_last and key not in self.data["columns"]
        ]
        return "; ".join(words) or None
