"""The data of a fit: which column means what, and which rows are one experiment."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from odectl.errors import Place, ProblemError, nearest
from odectl.kernel import Array
from odectl.model.model import MOST_NAMED, listed
from odectl.readers.csvfile import CsvFile, spelled_as, without_unit
from odectl.readers.document import Item
from odectl.readers.fitting import Request
from odectl.readers.frames import Frame
from odectl.readers.observations import DEVIATION, TIME

SHORT = 2  # letters of a name, whose case may well set it apart from another
QUANTITY = re.compile(r"[-+]?[\d.,]+ ?[^\W\d]\S*")


class Vocabulary(NamedTuple):
    """The names that a problem gives a meaning as headers."""

    time: str
    observable: Collection[str]
    settable: Collection[str]  # parameters, and initial values as `x(0)`


class Data(NamedTuple):
    """An element for each observation, in the order of the experiments."""

    t: Array
    experiment: Array
    column: Array
    observed: Array
    sd: Array  # NaN where none is stated
    conditions: Array  # by experiment


class Experiments:
    """`formulas` are what the observed columns measure, and `condition_names` what the others set."""

    def __init__(self, request: Request, vocabulary: Vocabulary) -> None:
        self.request, self.warnings = request, list[str]()
        known = [vocabulary.time, *vocabulary.observable, *vocabulary.settable]
        if isinstance(request.data, str | os.PathLike):
            given = [*request.observe, *([str(request.time.content)] if request.time else TIME)]
            self.file: CsvFile | Frame = CsvFile(Path(request.data), [*given, *known], Place("--data"))
        else:
            self.file = Frame(request.data, "the data")
        self.header = self.file.place(self.file.header_line)
        self.names = [spelled_as(name.replace(" (0)", "(0)"), known) for name in self.file.names]
        self._assign_columns(vocabulary)
        used = [self._time, *self._observed, *self._conditions, *self._deviations.values()]
        self.lines, columns = self.file.doubles(used)
        self._values = dict(zip(used, columns, strict=True))
        for i in used if np.isinf(columns).any() else ():
            self._require(~np.isinf(self._values[i]), i, "this number is too large.")
        self._warn_of_the_rest(used, known)
        self.data = self._data()

    def _assign_columns(self, vocabulary: Vocabulary) -> None:
        file, names, request = self.file, self.names, self.request
        formulas = {file.position(name, item.place()): item for name, item in request.observe.items()}
        self._time = self._time_column(vocabulary, formulas)
        others = [i for i in range(len(names)) if i != self._time and i not in formulas]
        formulas |= {i: Item(names[i], str(self.header)) for i in others if names[i] in vocabulary.observable}
        self._observed, self._conditions = sorted(formulas), [i for i in others if names[i] in vocabulary.settable]
        if not formulas:
            headers = ", ".join(filter(None, file.names))
            advice = "Name one after a state, a let or a column, or say what it measures with --observe COLUMN=EXPR."
            raise ProblemError(f"no column ({headers}) is an observation. {advice}", self.header)
        wanted = {names[i].replace(" ", "_") + DEVIATION: i for i in formulas}
        spelled = {i: spelled_as(file.names[i], wanted) for i in others if i not in (*formulas, *self._conditions)}
        self._deviations = {wanted[name]: i for i, name in spelled.items() if name in wanted}
        meant = [*(names[i] for i in (self._time, *formulas, *self._conditions)), *wanted]
        headers_read = [spelled.get(i, name) for i, name in enumerate(names)]
        if twice := [name for name in meant if headers_read.count(name) > 1]:
            advice = "Rename one; --observe then says what a replicate measures."
            raise ProblemError(f"two columns are named `{twice[0]}`. {advice}", self.header)
        for i, j in self._deviations.items():
            own, other = (file.names[k].removeprefix(without_unit(file.names[k])).strip(" ()[]/") for k in (i, j))
            if other and other != own and (own or other == "%"):
                raise ProblemError(f"{file.names[j]} must be in the unit of {file.names[i]}. Convert it.", self.header)
        self.formulas = {names[i]: formulas[i] for i in self._observed}
        self.condition_names = [names[i] for i in self._conditions]

    def _time_column(self, vocabulary: Vocabulary, formulas: Mapping[int, Item]) -> int:
        if self.request.time:
            return self.file.position(self.request.time.text("time"), self.request.time.place())
        taken = {*vocabulary.observable, *vocabulary.settable}
        found = [i for i, name in enumerate(self.names) if name == vocabulary.time]
        found += [i for i, x in enumerate(self.names) if x.lower() in TIME and x not in taken and i not in formulas]
        if not found:
            advice = f"Give --time with one of: {', '.join(filter(None, self.file.names))}."
            raise ProblemError(f"no column is named {vocabulary.time}, as the time is. {advice}", self.header)
        return found[0]

    def _warn_of_the_rest(self, used: list[int], known: list[str]) -> None:
        file = self.file
        for i in (*self._conditions, *(i for i in self._observed if len(self.names[i]) <= SHORT)):
            if (header := without_unit(file.names[i]).strip()) != self.names[i] and header.lower() == self.names[
                i
            ].lower():
                self.warnings.append(f"The column {header} is taken for {self.names[i]}. If it is not that, rename it.")
        for i in (i for i in self._observed if np.isnan(self._values[i]).all()):
            self.warnings.append(f"The column {self.names[i]} is empty.")
        others = [i for i, name in enumerate(self.names) if name and i not in used]
        for name in (self.names[i] for i in others if not file.is_remark(i) or QUANTITY.fullmatch(file.first_cell(i))):
            hint = nearest(name, [*known, *(x + DEVIATION for x in self.formulas)])
            self.warnings.append(f"The column {name} of {file.source} is not used: nothing has that name.{hint}")
        if file.faults:
            cells = [f"`{cell}` (line {line}, column {name})" for line, name, cell in file.faults[:MOST_NAMED]]
            self.warnings.append(f"In {file.source}, these count as empty: {listed(cells, len(file.faults))}.")

    def _require(self, holds: Array, position: int, fault: str) -> None:
        if not holds.all():
            raise ProblemError(f"column {self.file.names[position]}: {fault}", self._place(int(holds.argmin())))

    def _place(self, row: int) -> Place:
        return self.file.place(self.lines[row])

    def _data(self) -> Data:
        values, gap = self._values, np.full(len(self.lines), np.nan)
        observed = np.array([values[i] for i in self._observed]).T
        sd = np.array([values[self._deviations[i]] if i in self._deviations else gap for i in self._observed]).T
        is_given = observed == observed
        is_idle = ~is_given.any(axis=1)
        if is_idle.all():
            raise ProblemError("the observed columns hold no number.", self.header)
        for i in (self._time, *self._conditions):
            self._require(is_idle | (values[i] == values[i]), i, "this cell is empty. Fill it in, or remove the row.")
        for k, i in enumerate(self._observed):
            if i in self._deviations:
                fault = "expected a standard deviation above zero beside each value."
                self._require(~is_given[:, k] | (sd[:, k] > 0), self._deviations[i], fault)
            if self.request.is_logarithmic:
                self._require(~(observed[:, k] <= 0), i, "--log needs values above zero. Leave this cell empty.")
        rows, columns = is_given.nonzero()
        conditions, experiment = np.zeros((1, 0)), np.zeros(len(rows), int)
        if self._conditions:
            table = np.column_stack([values[i][rows] for i in self._conditions])
            conditions, experiment = np.unique(table, axis=0, return_inverse=True)
        order = experiment.ravel().argsort(kind="stable")
        self._rows = rows = rows[order]
        at = rows, columns[order]
        return Data(values[self._time][rows], experiment.ravel()[order], at[1], observed[at], sd[at], conditions)

    def require_from(self, starts: Array, direction: float) -> None:
        """No observation lies before the start of its experiment."""
        data = self.data
        if (is_early := direction * (data.t - starts[data.experiment]) < 0).any():
            k = int(is_early.argmax())
            fault = f"{data.t[k]:g} lies before the start of the span, {starts[data.experiment[k]]:g}"
            raise ProblemError(
                f"column {self.file.names[self._time]}: {fault}. Move the start, or remove this row.",
                self._place(self._rows[k]),
            )
