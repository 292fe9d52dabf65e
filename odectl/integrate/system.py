"""The equations as methods and the driver call them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from odectl.backend import jet
from odectl.backend.binding import Group, Source, flatten
from odectl.backend.program import plainest, routine
from odectl.expr.graph import EXACT, Node, count, ordered
from odectl.expr.recurrences import Recurrences
from odectl.integrate.equations import Equations
from odectl.integrate.state import State
from odectl.kernel import Array, Real, Record, finite, outlined, where
from odectl.linear.matrix import Matrix, Pattern


class Formula(Record):
    """Outputs as functions of t and y. Their constant parts are worked out by `refresh`, not at every call."""

    def __init__(self, system: System, outputs: Sequence[Sequence[Node]], members: int = 0) -> None:
        arithmetic, sizes = system.arithmetic, system.state.sizes
        nodes = ordered(flatten(outputs), stop=lambda node: not node.varies)
        hoisted = [node for node in nodes if not node.varies and node.op not in EXACT]
        held = [Source("p", sizes.parameters), Source("cell", sizes.guards)]
        self.constants = arithmetic.zeros(count(hoisted), members) if members else arithmetic.zeros(count(hoisted))
        self.setup = routine(held, [hoisted], arithmetic, system.state.tables, members) if hoisted else None
        self.inputs: list[Group] = [system.equations.graph.time, Source("y", sizes.states), hoisted]
        self.body: Callable[..., None]

    def refresh(self, parameters: Array, cells: Array) -> None:
        if self.setup is not None:
            self.setup(parameters, cells, self.constants)

    def __call__(self, t: Real | Array, y: Array, *more: Any) -> None:
        self.body(t, y, self.constants, *more)


class Jet(Record):
    def __init__(self, formula: Formula) -> None:
        self.formula = formula

    def __call__(self, t: Real | Array, unit: Real | Array, order: int, c: Array, extra: Array | None) -> None:
        """From c[0] = y(t), the coefficients of y(t + unit*s) up to s^order."""
        self.formula.body(t, self.formula.constants, unit, order, c, extra)


class Jacobian(Matrix):
    def __init__(self, pattern: Pattern, entries: Formula, system: System) -> None:
        super().__init__(pattern, system.arithmetic, system.mass)
        self.entries, self.counters = entries, system.state.counters

    def update(self, t: Real, y: Array) -> None:
        self.counters.count_jacobians(1)
        self.entries(t, y, self.values[: self.count])

    @outlined
    def update_finite(self, t: Real, y: Array) -> None:
        """With 0 for a slope that is not finite, as of sqrt at 0."""
        self.update(t, y)
        self.values[:] = where(finite(self.values), self.values, 0.0)


class System(Record):
    def __init__(self, state: State, equations: Equations) -> None:
        self.state, self.equations, self.arithmetic = state, equations, equations.arithmetic
        self.n = state.sizes.states
        self.formulas: list[Formula] = []
        self.rates = self.formula(equations.rates)
        constraints = equations.constraints
        # By state: 1, or 0 where its rate is the residual of an algebraic equation. None if there is no such state.
        self.mass = 1.0 - constraints.is_algebraic if constraints and constraints.is_algebraic.any() else None

    def formula(
        self, *outputs: Sequence[Node], lanes: int = 0, members: int = 0, more: Source | None = None
    ) -> Formula:
        """With `lanes`, t, y and the outputs have a last axis of that length; with `members` the parameters too.

        `more` is another argument, before the outputs.
        """
        plain = plainest(outputs, self.arithmetic)
        formula = self._new(plain, members)
        formula.inputs += [more] if more else []
        formula.body = routine(formula.inputs, plain, self.arithmetic, self.state.tables, lanes or members)
        return formula

    def jet(self, capacity: int, extra: Sequence[Node] = (), members: int = 0) -> Jet:
        """`extra` nodes get their coefficients too."""
        rates, extra = plainest([self.equations.rates, extra], self.arithmetic)
        rules = Recurrences(rates, extra, capacity)
        formula = self._new([rules.roots, rules.base_values], members)
        formula.body = jet.expansion(rules, formula.inputs, capacity, self.arithmetic, self.state.tables)
        return Jet(formula)

    def _new(self, outputs: Sequence[Sequence[Node]], members: int) -> Formula:
        """One for members has parameters of its own, and is refreshed by its owner."""
        formula = Formula(self, outputs, members)
        self.formulas += [] if members else [formula]
        return formula

    def jacobian(self, has_tangents: bool = True) -> Jacobian:
        from odectl.expr.jacobian import jacobian

        rows, columns, slopes = jacobian(rates := self.equations.rates if has_tangents else self.equations.own_rates)
        entries = self.formula([slopes.graph.spread(slopes, len(rows))] if len(rows) else [])
        return Jacobian(Pattern(count(rates), rows, columns), entries, self)

    @outlined
    def refresh(self) -> None:
        """After a parameter or a branch has changed."""
        for formula in self.formulas:
            formula.refresh(self.state.position.parameters, self.state.cells.cell)

    def rhs(self, t: Real, y: Array, out: Array) -> None:
        self.state.counters.count_rates(1)
        self.rates(t, y, out)

    def rare_rhs(self, t: Real, y: Array, out: Array) -> None:
        """The same away from the hot path, where a call costs less than the time to compile a copy."""
        self.state.counters.count_rates(1)
        self.uncounted_rhs(t, y, out)

    @outlined
    def uncounted_rhs(self, t: Real, y: Array, out: Array) -> None:
        """For the checks around a method, which are no part of its cost as papers count it."""
        self.rates(t, y, out)
