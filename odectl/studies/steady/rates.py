"""A model's rates and its constraints, with their slopes, at any state and any value of what is varied."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from odectl.arithmetic import DOUBLES
from odectl.expr.derivatives import roundings
from odectl.expr.elements import picked
from odectl.expr.evaluate import evaluator
from odectl.expr.graph import Node, copied, count
from odectl.expr.jacobian import jacobian
from odectl.expr.limits import with_limits
from odectl.integrate.equations import working_rates
from odectl.kernel import Array, finite
from odectl.model.model import Constraints, Model
from odectl.model.setup import Setup
from odectl.studies.steady.matrices import Matrix


class Rates:
    """After the rates come the constraints that they only keep up, and do not bring about."""

    def __init__(self, model: Model, columns: Sequence[Node]) -> None:
        self.model, constraints, self.n = model, model.dynamics.constraints, len(model.dynamics.states)
        self.mass = 1.0 - constraints.is_algebraic if constraints else np.ones(self.n)
        roots = working_rates(model.dynamics, DOUBLES)
        roots += copied(_kept_up(constraints), roots[0].graph) if constraints else []
        roots = with_limits(roots, DOUBLES).roots
        self.size, (self._rows, self._columns, slopes) = count(roots), jacobian(roots)
        self._slopes = self._function([slopes.graph.spread(slopes, len(self._rows))] if len(self._rows) else [])
        self.values, self.roundings, self.columns = map(self._function, (roots, roundings(roots), columns))

    def _function(self, nodes: Sequence[Node]) -> Callable[[Array], Array]:
        values = evaluator(nodes, DOUBLES, lambda: self.setup.data) if nodes else lambda given: np.zeros(0)
        return lambda y: values({"y": y, "p": self.setup.parameters, "t": self.setup.span[0]})

    def take(self, varied: Array) -> None:
        self.setup = Setup(self.model, DOUBLES, varied if len(varied) else None)

    def slopes(self, y: Array) -> tuple[Matrix, Array]:
        """Of the rates, and of the constraints."""
        values, is_rate = self._slopes(y), self._rows < self.n
        of_constraints = np.zeros((self.size - self.n, self.n))
        of_constraints[self._rows[~is_rate] - self.n, self._columns[~is_rate]] = values[~is_rate]
        return Matrix(self.n, self._rows[is_rate], self._columns[is_rate], values[is_rate]), of_constraints

    def finite_slopes(self, y: Array) -> Matrix:
        matrix = self.slopes(y)[0]
        return matrix._replace(values=np.where(finite(matrix.values), matrix.values, 0))


def _kept_up(constraints: Constraints) -> list[Node]:
    """An algebraic state's equation is among the rates already."""
    has_last = constraints.is_algebraic.any()
    end = constraints.first_residual[-2 if has_last else -1]
    return picked(constraints.residuals, np.arange(end)) if end else []
