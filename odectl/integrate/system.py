"""The equations as methods and the driver call them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.backend import jet, loops
from odectl.backend.routine import Group, flatten
from odectl.expr import switches
from odectl.expr.derivatives import jacobian
from odectl.expr.graph import Node, ordered, substitute
from odectl.expr.recurrences import Recurrences
from odectl.integrate.policies import Policy
from odectl.integrate.state import State
from odectl.kernel import Array, Real, Record, outlined
from odectl.linear.matrix import Matrix, Pattern


class Equations(NamedTuple):
    """The graph side of a system, with every switch held."""

    states: list[Node]
    parameters: list[Node]
    rates: list[Node]
    switches: list[switches.Switch]
    landmarks: list[Node]

    @staticmethod
    def of(model: Any, policy: type[Policy], nonnegative: Sequence[int]) -> Equations:
        graph, states, parameters, rates = model.graph, model.states, list(model.parameters.values()), model.rates
        is_watched = policy.controls_error and not policy.follows_paper
        watched = [graph.zero, *(event.guard for event in model.events if event.guard)] if is_watched else []
        rates, found = switches.hold(rates)
        marks = switches.landmarks([*rates, *watched], states, rates) if watched else []
        if nonnegative:  # the equations never see a negative value, and cannot push a state below zero
            rates = substitute(rates, {states[i]: graph.select(states[i], states[i], graph.zero) for i in nonnegative})
            for i in nonnegative:
                rates[i] = graph.select(states[i], rates[i], graph.select(rates[i], rates[i], graph.zero))
        return Equations(states, parameters, rates, found, marks)


class Formula(Record):
    """Outputs as functions of t and y. Their constant parts are worked out by `refresh`, not at every call."""

    def __init__(self, system: System, outputs: Sequence[Sequence[Node]], members: int = 0) -> None:
        equations, arithmetic, tables = system.equations, system.arithmetic, system.state.tables
        roots = flatten(outputs)
        hoisted = [
            node
            for node in ordered(roots, stop=lambda node: not node.varies)
            if not node.varies and node.op != "number"
        ]
        held = [equations.parameters, [switch.cell for switch in equations.switches]]
        self.constants = arithmetic.zeros(len(hoisted), *[members][: bool(members)])
        self.setup = loops.routine(held, [hoisted], arithmetic, tables, members) if hoisted else None
        self.inputs: list[Group] = [equations.states[0].graph.time, equations.states, hoisted]
        self.body: Any = None

    def refresh(self, parameters: Array, cells: Array) -> None:
        if self.setup is not None:
            self.setup(parameters, cells, self.constants)

    def __call__(self, t: Real, y: Array, *more: Any) -> None:
        self.body(t, y, self.constants, *more)


class Jet(Formula):
    """`jet(t, unit, order, c, extra)`: from c[0] = y(t), the coefficients of y(t + unit*s) up to s^order."""

    def __call__(self, t: Real, *more: Any) -> None:
        self.body(t, self.constants, *more)


class Jacobian(Matrix):
    def __init__(self, pattern: Pattern, entries: Formula, state: State, arithmetic: Arithmetic) -> None:
        super().__init__(pattern, arithmetic)
        self.entries, self.counters = entries, state.counters

    def update(self, t: Real, y: Array) -> None:
        self.counters.count_jacobians(1)
        self.entries(t, y, self.values[: self.count])


class System(Record):
    def __init__(self, state: State, equations: Equations, arithmetic: Arithmetic) -> None:
        self.state, self.equations, self.arithmetic = state, equations, arithmetic
        self.n = len(equations.states)
        self.formulas: list[Formula] = []
        self.rates = self.formula(equations.rates)

    def formula(self, *outputs: Sequence[Node], lanes: int = 0, members: int = 0) -> Formula:
        """With `lanes`, t, y and the outputs have a last axis of that length; with `members` the parameters too."""
        formula = Formula(self, outputs, members)
        formula.body = loops.routine(formula.inputs, outputs, self.arithmetic, self.state.tables, lanes or members)
        if not members:
            self.formulas.append(formula)
        return formula

    def jet(self, capacity: int, rates: Sequence[Node] = (), extra: Sequence[Node] = (), members: int = 0) -> Jet:
        rules = Recurrences(self.equations.states, rates or self.equations.rates, extra)
        formula = Jet(self, [rules.roots, rules.base_values], members)
        build = jet.expansion(rules, self.arithmetic)
        formula.body = build(rules, formula.inputs, capacity, self.arithmetic, self.state.tables)
        if not members:
            self.formulas.append(formula)
        return formula

    def jacobian(self) -> Jacobian:
        rows = jacobian(self.equations.rates, self.equations.states)
        entries = [(i, j) for i, row in enumerate(rows) for j in sorted(row)]
        pattern = Pattern(self.n, *np.array(entries, np.int64).reshape(-1, 2).T.copy())
        return Jacobian(pattern, self.formula([rows[i][j] for i, j in entries]), self.state, self.arithmetic)

    @outlined
    def refresh(self) -> None:
        """After a parameter or a branch has changed."""
        for formula in self.formulas:
            formula.refresh(self.state.position.parameters, self.state.cells.cell)

    def rhs(self, t: Real, y: Array, out: Array) -> None:
        self.state.counters.count_rates(1)
        self.rates(t, y, out)

    @outlined
    def rare_rhs(self, t: Real, y: Array, out: Array) -> None:
        """The same away from the hot path, where a call costs less than the time to compile a copy."""
        self.rhs(t, y, out)
