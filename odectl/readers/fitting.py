"""What a fit is asked to do: the problem file's `fit` section, and the flags in its place."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from odectl.errors import Place, ProblemError
from odectl.kernel import INF, Array
from odectl.model.names import Key
from odectl.readers import layers
from odectl.readers.constants import Constants
from odectl.readers.document import Item, from_python, is_true
from odectl.readers.numbers import split_list
from odectl.readers.settings import whole_number
from odectl.readers.variables import variables

MOST_STARTS = 10**6


class Request(NamedTuple):
    data: Any  # a path, or a table that Python holds
    time: Item | None
    free: tuple[Key, ...]
    low: Array
    high: Array
    observe: dict[str, Item]
    is_logarithmic: bool
    starts: int
    seed: int

    @staticmethod
    def of(constants: Constants, flags: Mapping[str, Any]) -> Request:
        problem = constants.problem
        section = problem.reading.sections.get("fit")
        asked = section.fields("fit", layers.FIT_KEYS) if section else {}
        observe = {left.content: x for left, x in asked["observe"].pairs("observe")} if "observe" in asked else {}
        observe |= layers.assignments(flags["observe"], "--observe") if flags["observe"] is not None else {}
        data = problem.folder / asked["data"].text("data") if "data" in asked else None
        data = data if flags["data"] is None else flags["data"]
        for key in ("time", "free", "log", "starts", "seed"):
            asked |= {} if flags[key] is None else {key: from_python(flags[key], f"--{key}")}
        if data is None or "free" not in asked:
            lacking = "the data: give --data CSV" if data is None else "what to estimate: give --free NAMES"
            raise ProblemError(f"a fit needs {lacking}, or put it under `fit` in the problem file.")
        free = _free(asked["free"], constants)
        starts = whole_number(asked["starts"], "starts", constants, 1, MOST_STARTS) if "starts" in asked else 1
        if "starts" not in asked and "seed" in asked:
            raise asked["seed"].error("nothing is drawn. Give --starts N.")
        return Request(
            data,
            asked.get("time"),
            tuple(free),
            np.array([low for low, _ in free.values()]),
            np.array([high for _, high in free.values()]),
            observe,
            is_true(asked, "log", False),
            starts,
            whole_number(asked["seed"], "seed", constants, 0, 2**53) if "seed" in asked else 0,
        )


def _free(item: Item, constants: Constants) -> dict[Key, tuple[float, float]]:
    """With their bounds. An element after its family has its own."""
    found = dict[Key, tuple[float, float]]()
    entries = list(_entries(item))
    for k, (name, bounds, place) in enumerate(entries):
        if any(name == other for other, _, _ in entries[:k]):
            raise ProblemError(f"{name} is named twice.", place)
        if len(bounds) not in (0, 2):
            raise ProblemError(f"expected bounds as in {name}=0:10, or {name}=0: with one side open.", place)
        low, high = (
            constants.of(Item(text, str(place)), f"bound of {name}") if text else default
            for text, default in zip(bounds or ("", ""), (-INF, INF), strict=True)
        )
        if not low < high:
            raise ProblemError(f"the lower bound of {name} must be below the upper. To fix a value, use --set.", place)
        found |= dict.fromkeys(variables(constants, name, place), (low, high))
    if not found:
        raise item.error("free: expected names of parameters or states.")
    return found


def _entries(item: Item) -> Iterator[tuple[str, list[str], Place]]:
    if item.is_list:
        for part in item.content:
            yield from _entries(part)
    elif item.is_text:
        for name, equals, bounds in (text.partition("=") for text in split_list(item.content) if text):
            yield name.strip(), split_list(bounds, ":") if equals else [], item.place()
    else:
        for left, right in item.pairs("free"):
            if right.is_list:
                yield left.content, [x.text("a bound") if x.content else "" for x in right.content], left.place()
            else:
                yield left.content, split_list(right.text("bounds"), ":") if right.content else [], left.place()
