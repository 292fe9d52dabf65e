"""A problem as a function of some of its values, for optimisers and samplers."""

from __future__ import annotations

import pickle
import warnings
from collections.abc import Iterable, Mapping, Set
from functools import lru_cache
from typing import Any

import numpy as np

from odectl.errors import Place, ProblemError, SolveError
from odectl.kernel import Array
from odectl.model.settings import Rows
from odectl.readers import layers
from odectl.readers.document import Item
from odectl.readers.loading import load
from odectl.readers.numbers import split_list
from odectl.readers.variables import varied_key
from odectl.solver import unheeded
from odectl.solver.preparation import constants_for, job_for, merged_layer
from odectl.studies.compiled.desk import Desk
from odectl.studies.task import Task
from odectl.studies.worker import grid_times

KEPT_HANDLES = 8  # that have been unpickled, since a process pool sends the handle anew with every task
ONLY_OF_SOLVE = ("estimate", "accuracy", "out", "columns", "column", "measures", "sensitivity")


def compile(problem: Any, free: str | Iterable[str] = (), *, config: Any = None, **settings: Any) -> Compiled:
    """Makes a function from the values of `free` (parameters, and states for their initial values) to the solution.

    Other keywords are those of `solve`. Raises ProblemError for bad input.
    """
    for name in ONLY_OF_SOLVE:
        if (given := settings.pop(name, None)) is not None and given is not False:
            raise ProblemError(f"a compiled problem returns only the states, so it has no `{name}`. Use odectl.solve.")
    layer = merged_layer(problem := load(problem), config, settings)
    problem = problem.with_values(layer["set"])
    layer = {key: item for key, item in layer.items() if key not in ONLY_OF_SOLVE} | {"set": {}}
    if not any(key in layer for key in layers.GRIDS):
        layer["save"] = Item("final", "")
    constants = constants_for(problem, layer)
    job = job_for(constants, layer)
    if job.settings.grid.kind == Rows.STEPS:
        raise layer["save"].error("the steps differ from call to call. Give the times with at, every or points.")
    with job.settings.arithmetic.active():
        keys = [varied_key(constants, name, Place("free")) for name in _names(free)]
        if twice := [key for key in keys if keys.count(key) > 1]:
            raise ProblemError(f"{twice[0]} is named twice.", Place("free"))
        task = Task.of(constants, layer, keys, keeps_atol=False, has_lanes=True)
        times = np.array(grid_times(job) if job.settings.grid.count else [job.settings.end], float)
        asked = unheeded.listed_times(layer, constants) if settings.get("at") is not None else None
        if asked == []:
            raise layer["at"].error("the list of times is empty.")
        rows = _rows_for(np.array(asked or times, float), times, layer)
        no_news = [*unheeded.of_rows(layer, job.settings, constants)]
    unused, names = problem.with_varied(keys).unused, {key.name for key in keys}
    no_news += [text for name, text in unused.items() if name not in names]
    for text in (*task.job.origin.warnings, *job.first.method.remarks_on(job.settings.rtol)):
        if text not in no_news:
            warnings.warn(text, RuntimeWarning, stacklevel=2)
    return Compiled(task, times, rows)


def _names(free: Any) -> list[str]:
    names = split_list(free) if isinstance(free, str) else list(free) if isinstance(free, Iterable) else [free]
    if isinstance(free, Set | Mapping) or not all(isinstance(name, str) for name in names):
        raise ProblemError(f"expected a list of names, in the order of their values; got {free!r:.80}.", Place("free"))
    return names


def _rows_for(asked: Array, times: Array, layer: layers.Layer) -> Array | None:
    """Where the times that were asked for lie among the run's, unless they are the same. A bare array has no others."""
    if np.array_equal(asked, times):
        return None
    order = np.argsort(times)
    rows = order[np.searchsorted(times[order], asked).clip(max=len(times) - 1)]
    if (is_off := abs(times[rows] - asked) > 16 * np.spacing(abs(times).max())).any():
        raise layer["at"].error(f"at: {asked[is_off][0]:g} lies outside the span. Leave it out, or raise `until`.")
    return rows


class Compiled:
    """Made by `odectl.compile`. It pickles, and threads may share it.

    `free` and `states` are the names of the values and of the columns, `t` has the times of the rows, and `values` are
    those that the problem itself gives.
    """

    def __init__(self, task: Task, times: Array, rows: Array | None) -> None:
        self._task, self._times, self._rows = task, times, rows
        self._pickled: bytes | None = None
        self._desks = [Desk(task, times)]  # those that no call is using
        self.free, self.states = list(map(str, task.keys)), list(task.job.model.dynamics.states.labels)
        self.t, self.values = times.copy() if rows is None else times[rows], np.array(task.job.setup.varied, float)
        self._shape = self.values.shape

    def __repr__(self) -> str:
        return f"<Compiled {self._task.job.origin.name}({', '.join(self.free)}): {len(self.t)} by {len(self.states)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        self._pickled = self._pickled or pickle.dumps((self._task, self._times, self._rows))
        return _revived, (self._pickled,)

    def __call__(self, values: Any = None) -> Array:
        """The states, by time; for a matrix of values, by member too. Raises SolveError if a run fails."""
        given, desk = self._checked(values, may_be_many=True), self._desk()
        try:
            y = desk.solve(given) if given.ndim == 1 else desk.solve_many(given)
        except SolveError:
            self._desks.append(desk)
            raise
        self._desks.append(desk)  # after any other error it may be in the middle of something
        return y if self._rows is None else y[..., self._rows, :]

    def rhs(self, t: float, y: Any, values: Any = None) -> Array:
        """The rates of the states."""
        return self._at("rates", t, y, values)

    def jacobian(self, t: float, y: Any, values: Any = None) -> Array:
        """Row i has the derivatives of rate i by the states."""
        return self._at("jacobian", t, y, values)

    def _at(self, what: str, t: Any, y: Any, values: Any) -> Array:
        if (dynamics := self._task.job.model.dynamics).is_algebraic or dynamics.has_delays:
            raise ProblemError(
                "these equations have delays or are implicit, so their rates are no function of t and y."
            )
        time, state, given = _numbers(t, "t"), _numbers(y, "y"), self._checked(values, may_be_many=False)
        if time.shape or state.shape != (len(self.states),):
            shapes = f"the shapes {time.shape} and {state.shape}"
            raise ProblemError(f"expected a time and {_listed(self.states, 'state')}, got {shapes}.")
        desk = self._desk()
        found = getattr(desk, what).at(float(time), state, given)
        self._desks.append(desk)
        return found

    def _desk(self) -> Desk:
        try:
            return self._desks.pop()
        except IndexError:
            return Desk(self._task, self._times)

    def _checked(self, values: Any, may_be_many: bool) -> Array:
        given = _numbers(self._task.job.setup.varied if values is None else values, "values")
        if given.shape == self._shape or (may_be_many and given.shape[1:] == self._shape):
            return given
        if not given.shape and self._shape == (1,):
            return given[None]
        many = ", or a matrix with such a row for each member" * may_be_many
        raise ProblemError(f"expected {_listed(self.free, 'value')}{many}; got the shape {given.shape}.")


def _numbers(given: Any, what: str) -> Array:
    try:
        if (array := np.asarray(given)).dtype.kind in "fiubO":
            return array.astype(float, copy=False)
    except (TypeError, ValueError):
        pass
    raise ProblemError(f"{what}: expected real numbers, got {given!r:.80}.")


def _listed(names: list[str], noun: str) -> str:
    return f"{len(names)} {noun}{'s' * (len(names) != 1)} ({', '.join(names[:8])}{', ...' * (len(names) > 8)})"


@lru_cache(KEPT_HANDLES)
def _revived(pickled: bytes) -> Compiled:
    return Compiled(*pickle.loads(pickled))
