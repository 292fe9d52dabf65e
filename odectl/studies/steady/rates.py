"""A model's rates and its constraints, with their slopes, at any state and any value of what is varied."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy

import numpy as np

from odectl.arithmetic import DOUBLES
from odectl.expr.derivatives import roundings
from odectl.expr.elements import picked
from odectl.expr.evaluate import Inputs, evaluator
from odectl.expr.graph import Node, copied, count
from odectl.expr.jacobian import jacobian
from odectl.expr.limits import with_limits
from odectl.expr.switches import switching
from odectl.integrate.equations import working_rates
from odectl.kernel import Array
from odectl.model.model import Constraints
from odectl.model.setup import Setup
from odectl.studies.steady.matrices import Matrix


class Rates:
    """After the rates come the constraints that they only keep up, and do not bring about."""

    def __init__(self, setup: Setup, columns: Sequence[Node]) -> None:
        self.setup, dynamics = setup, setup.model.dynamics
        constraints, self.n, self.has_constraints = (
            dynamics.constraints,
            len(dynamics.states),
            bool(dynamics.constraints),
        )
        self.mass = 1.0 - constraints.is_algebraic if constraints else np.ones(self.n)
        roots = working_rates(dynamics, DOUBLES)
        roots += copied(_kept_up(constraints), roots[0].graph) if constraints else []
        branches, roots = switching(roots), with_limits(roots, DOUBLES).roots
        self.size, (self._rows, self._columns, slopes) = count(roots), jacobian(roots)
        entries = [slopes.graph.spread(slopes, len(self._rows))] if len(self._rows) else []
        self._values, self._slopes, self._roundings, self._branches, self._derived = (
            evaluator(nodes, DOUBLES, lambda: setup.data) if nodes else lambda given: np.zeros(0)
            for nodes in (roots, entries, roundings(roots), branches, columns)
        )

    def at(self, varied: Array) -> Rates:
        (other := copy(self)).setup = Setup(self.setup.model, DOUBLES, varied)
        return other

    def _given(self, y: Array) -> Inputs:
        return {"y": y, "p": self.setup.parameters, "t": 0.0}

    def values(self, y: Array) -> Array:
        return self._values(self._given(y))

    def roundings(self, y: Array) -> Array:
        return self._roundings(self._given(y))

    def branches(self, y: Array) -> Array:
        return self._branches(self._given(y))

    def columns(self, y: Array) -> Array:
        return self._derived({**self._given(y), "t": self.setup.span[0]})

    def slopes(self, y: Array) -> tuple[Matrix, Array]:
        """Of the rates, and of the constraints."""
        values, is_rate = self._slopes(self._given(y)), self._rows < self.n
        of_constraints = np.zeros((self.size - self.n, self.n))
        of_constraints[self._rows[~is_rate] - self.n, self._columns[~is_rate]] = values[~is_rate]
        return Matrix(self.n, self._rows[is_rate], self._columns[is_rate], values[is_rate]), of_constraints


def _kept_up(constraints: Constraints) -> list[Node]:
    """An algebraic state's equation is among the rates already."""
    has_last = constraints.is_algebraic.any()
    end = constraints.first_residual[-2 if has_last else -1]
    return picked(constraints.residuals, np.arange(end)) if end else []
