"""The members of a sweep, as the points of a grid. They are made only when needed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.digests import hasher
from odectl.errors import ProblemError
from odectl.kernel import Array, Real
from odectl.model.settings import finest_tolerance
from odectl.readers.constants import Constants
from odectl.studies.members import MOST_MEMBERS, TOL, Axes, Members

MOST_GROUPS = 12  # of a population, for each to have its own percentiles


class Variation:
    def __init__(self, constants: Constants, asked: Members) -> None:
        self.definitions, self.arithmetic = constants.definitions, constants.arithmetic
        self._read = read = Axes(constants, asked)
        self.axes, self.drawn, self.label_names = read.all, read.drawn, read.label_names
        self.keys = [key for axis in self.axes for key in axis.keys]
        self.count = math.prod(axis.count for axis in self.axes)
        self._check()

    def grouped_by(self) -> list[str]:
        """The names of a small grid beside a sample or a table."""
        grid = [axis for axis in self.axes if axis is not self.drawn and axis is not self._read.table]
        has_groups = len(grid) < len(self.axes) and math.prod(axis.count for axis in grid) <= MOST_GROUPS
        return [str(axis.keys[0]) for axis in grid if has_groups and axis.count > 1]

    def warnings(self) -> Iterator[str]:
        for key, names in self._read.reads.items():
            for other in sorted(names & {each.name for each in self.keys} - {key.name}):
                yield (
                    f"--vary {key} reads the problem's own {other}, and not each member's. "
                    f"To tie them, define {key} by {other} and a third parameter, and vary that."
                )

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
        return self._read.labels[self._places(start, stop)[0]]

    def by_name(self, member: int) -> dict[str, Any]:
        return dict(zip(map(str, self.keys), self.values(member, member + 1)[0].tolist(), strict=True))

    def describe(self, member: int) -> str:
        labels = zip(self.label_names, self.labels(member, member + 1)[0], strict=True) if self.label_names else ()
        values = ((name, f"{float(x):.10g}") for name, x in self.by_name(member).items())
        return f"member {member} ({', '.join(f'{name} = {text}' for name, text in (*labels, *values))})"

    def fingerprint(self) -> str:
        return hasher(b"".join(axis.fingerprint() for axis in self.axes)).hexdigest()


def _require_tolerances(finest: Real, loosest: Real, arithmetic: Arithmetic) -> None:
    if not finest_tolerance(arithmetic) <= finest <= loosest < 1:
        bounds = f"from 1e-{arithmetic.decimals + 1} to below 1"
        raise ProblemError(
            f"tol: expected tolerances {bounds}, got {float(finest):g} to {float(loosest):g}. Finer ones need --digits."
        )
