"""Steady states with their eigenvalues, and their branches as a value is varied."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from odectl.errors import Place, ProblemError, SolveError
from odectl.expr.graph import TIME
from odectl.kernel import Array
from odectl.model.model import MOST_NAMED, Model, listed
from odectl.model.names import Key
from odectl.readers import layers
from odectl.readers.constants import Constants
from odectl.readers.document import Item
from odectl.readers.loading import load
from odectl.readers.numbers import split_list
from odectl.readers.variables import AT_THE_START, varied_key
from odectl.results.answer import Arrays, words
from odectl.results.answers import Steady
from odectl.solver.preparation import job_for
from odectl.studies.questions import Question, answered
from odectl.studies.steady.balance import Balance
from odectl.studies.steady.branch import Branch
from odectl.studies.steady.finding import Finder
from odectl.studies.steady.laws import named
from odectl.studies.steady.modes import Modes
from odectl.studies.steady.rates import Rates
from odectl.studies.task import Task

STRAY_POINTS = 3  # of a branch, that may be in doubt only since they are next to a special one
VAGUE = 1e-3  # of an eigenvalue, for its noise


def steady(
    problem: Any, vary: Any = None, *, config: Any = None, out: str | os.PathLike[str] | None = None, **settings: Any
) -> Steady:
    """The steady state near the initial values; or with `vary`, as in "r=0:2" or {"r": (0, 2)}, its branch.

    Other keywords are those of the command. Raises ProblemError for bad input, and SolveError if there is none.
    """
    return answered(Plan(problem, vary, config, settings).run, out)


def _without_events(model: Model) -> Model:
    return replace(model, dynamics=replace(model.dynamics, events=[]), values=replace(model.values, times=[]))


def _range(vary: Any, constants: Constants) -> tuple[list[Key], Array]:
    if vary is None or (isinstance(vary, list | tuple | Mapping) and not vary):
        return [], np.zeros(0)
    asked, place = layers.assignments(vary, "--vary"), Place("--vary")
    if len(asked) > 1 or (isinstance(vary, list | tuple) and len(vary) > 1):
        raise ProblemError("a branch follows one value. Give the others with --set.", place)
    ((name, item),) = asked.items()
    ends = item.items(name) if not item.is_text else [Item(x, item.source) for x in split_list(item.content, ":")]
    if len(ends) != 2:
        raise item.error(f"expected {name}=A:B, the two ends. The steps between them are chosen as it goes.")
    values = np.array([constants.of(end, name, may_be_infinite=False) for end in ends])
    if values[0] == values[1]:
        raise item.error("the two ends are the same. For one value, use --set.")
    return [varied_key(constants, name.removesuffix(AT_THE_START), place)], values


class Plan:
    def __init__(self, problem: Any, vary: Any, config: Any, settings: Mapping[str, Any]) -> None:
        self.question = question = Question.of(load(problem), config, settings, "column")
        constants, layer = question.constants, question.layer
        self.plain = plain = job_for(constants, layer)
        _require_autonomous(plain.model)
        keys, self.ends = _range(vary, constants)
        self.names = list(map(str, keys))
        self.warnings = [*question.remarks, *plain.origin.warnings, *self._left_out()]
        still = Constants(replace(constants.problem, transform=_without_events), constants.arithmetic)
        layer = {key: item for key, item in layer.items() if key != "nonnegative"}
        job = Task.of(still, layer | {"until": Item("1", "")}, keys).job
        self.job = job.with_settings(start=plain.settings.start, end=plain.settings.end)

    def _left_out(self) -> Iterator[str]:
        events, settings = self.plain.model.dynamics.events, self.plain.settings
        if acting := [x.names[0] for x in events if x.states.nodes or x.parameters.nodes or x.stop]:
            names = listed(acting[:MOST_NAMED], len(acting))
            yield f"Events ({names}) are left out: these are steady states of the equations alone."
        if settings.nonnegative:
            yield "`nonnegative` is left out: a state that only it would hold at zero is not steady."
        if settings.end < settings.start:
            yield "The span runs backward. Stability, and where the solution settles, are for time that runs forward."
        for name in self.question.given.keys() & self.names:
            yield f"{name} is varied, so the value that is set for it is not used."

    def run(self, progress: Callable[[float], None] = lambda share: None) -> Steady:
        with np.errstate(all="ignore"):
            balance = Balance(Rates(self.job.setup, self.job.settings.columns.nodes), self.ends)
            records = list(self._branches(balance, progress) if self.names else self._single(balance))
        records[0]["warnings"][:0] = dict.fromkeys(self.warnings)
        settings = self.question.settings(self.plain) | {"vary": {name: self.ends.tolist() for name in self.names}}
        model, text = self.job.model, self.job.origin.text
        return Steady(records, text, settings, model.time, model.stored_tables, partial(_arrays, records))

    def _single(self, balance: Balance) -> Iterator[dict[str, Any]]:
        found = Finder(balance, self.job).steady_states()
        if len(found) > 1:
            self.warnings.append("There are several steady states, and other initial values may find more than these.")
        for each in found:
            doubts = list(_doubts(each.modes))
            yield self._record(balance, each.y, each.modes) | {"reached": each.is_reached, "warnings": doubts}

    def _branches(self, balance: Balance, progress: Callable[[float], None]) -> Iterator[dict[str, Any]]:
        """From the first end; and from the other, if that branch does not lead there."""
        (name,), count, failures = self.names, 0, list[SolveError]()
        for first, last in (self.ends.tolist(), self.ends[::-1].tolist()):
            try:
                start = Finder(balance.at(np.array([first])), self.job).steady_states()[0]
                branch = Branch(balance, start.y, name, first, last)
            except SolveError as error:
                failures.append(error)
                self.warnings.append(f"No steady state was found at {name} = {first:g}.")
                continue
            doubts = Counter[str]()
            for point in branch.points():
                record = self._record(point.balance, point.place[:-1], point.modes)
                yield record | {"kind": point.kind, "branch": count, "stable": record["stable"] and not point.kind}
                doubts.update(() if point.kind else _doubts(point.modes))
                progress((point.place[-1] - first) / (last - first))
            self.warnings += branch.warnings
            self.warnings += [f"At {k} points of the branch: {text}" for text, k in doubts.items() if k > STRAY_POINTS]
            if point.place[-1] == last:
                return
            count += 1
        if not count:
            raise SolveError(f"no branch leads from either end. At {name} = {self.ends[0]:g}, {failures[0]}")

    def _record(self, balance: Balance, y: Array, found: Modes) -> dict[str, Any]:
        job = self.job
        return {
            "status": "ok",
            "problem": job.origin.name,
            "varied": dict(zip(self.names, np.asarray(balance.rates.setup.varied).tolist(), strict=True)),
            "final": job.by_state(y + 0.0),
            "columns": dict(zip(job.settings.columns.labels, balance.rates.columns(y).tolist(), strict=True)),
            "eigenvalues": np.column_stack([found.values.real, found.values.imag + 0.0]).tolist(),
            "stable": found.is_stable,
            "undecided": found.is_undecided,
            "kind": None,
            "branch": None,
            "reached": None,
            "conserved": {named(law, job.states): float(law @ balance.initial) for law in balance.laws},
            "warnings": [],
            "output": None,
        }


def _doubts(found: Modes) -> Iterator[str]:
    if np.isnan(found.values).any():
        yield "No eigenvalues could be found: the rates may have no derivative here. Its stability is not known."
        return
    if found.is_one_sided:
        yield "It lies on a switch, and the eigenvalues are those of the less stable side. They are only a guide."
    if found.is_singular:
        yield "An eigenvalue cannot be told from zero: this steady state is a multiple one, or one of a whole family."
    if found.is_undecided:
        yield "The largest real part cannot be told from zero, so the eigenvalues do not decide whether it is stable."
    elif len(found.values) and found.noise[0] > VAGUE * abs(found.values[0]):
        yield "The eigenvalues are so sensitive to rounding that the first has three sure digits at most."
    if not found.is_sure:
        yield (
            "These are the eigenvalues nearest to the right end of the real axis. One with a large imaginary part "
            "could lie further right, so stability is not proven, and Hopf points may be missed."
        )


def _require_autonomous(model: Model) -> None:
    if model.dynamics.has_delays:
        raise ProblemError("with delays, a steady state has endlessly many eigenvalues, and `steady` cannot find them.")
    constraints = model.dynamics.constraints
    if any(node.depends & TIME for node in (*model.dynamics.rates, *(constraints.residuals if constraints else ()))):
        raise SolveError(
            f"there is no steady state: the equations change with {model.time}. "
            "Put a parameter in the place of what does, to ask where they would settle."
        )


def _arrays(records: list[dict[str, Any]]) -> Arrays:
    values = np.full((len(records), max(1, *(len(x["eigenvalues"]) for x in records)), 2), np.nan)
    for row, record in zip(values, records, strict=True):
        row[: len(record["eigenvalues"])] = np.reshape(record["eigenvalues"], (-1, 2))
    found = {"eigenvalue_real": values[..., 0], "eigenvalue_imaginary": values[..., 1]}
    for key, dimension in (("final", "state"), ("varied", "variable"), ("columns", "column")):
        found |= {key: np.array([list(x[key].values()) for x in records], float), dimension: words(records[0][key])}
    return found | {
        "stable": np.array([x["stable"] for x in records], np.int8),
        "kind": words(x["kind"] or "" for x in records),
        "branch": np.array([x["branch"] or 0 for x in records]),
    }
