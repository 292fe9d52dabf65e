"""Reads numbers and expressions that may use a problem's names."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.expr.graph import VARIED, Node
from odectl.kernel import Array, Real, finite
from odectl.model.measures import NO_MEASURES, Measures
from odectl.model.model import NO_EXPRESSIONS, Expressions
from odectl.model.setup import Setup, not_finite
from odectl.readers import building
from odectl.readers.declarations import read_span
from odectl.readers.definitions import Rule
from odectl.readers.derived import Derived
from odectl.readers.document import Item
from odectl.readers.families import collect, lines
from odectl.readers.layers import file_layer
from odectl.readers.problem import Problem
from odectl.readers.scope import Scope


class Constants:
    """`varied` has the values of a sweep's member."""

    def __init__(self, problem: Problem, arithmetic: Arithmetic, varied: Array | None = None) -> None:
        self.problem, self.arithmetic, self.definitions = problem, arithmetic, problem.definitions
        self.setup = Setup(problem.model, arithmetic, varied)
        self.varying: list[Item] = []  # what has been read that depends on a varied value

    @cached_property
    def scope(self) -> Scope:
        return Scope(self.definitions)

    def node(self, rule: Rule, what: str) -> Node:
        node = building.require_constant(self.scope.resolve(rule), rule, what)
        if node.depends & VARIED:
            self.varying.append(rule.item)
        return node

    def all_of(self, rule: Rule, what: str, may_be_infinite: bool = False) -> Array:
        """A number for each pass, or one for all."""
        node = self.node(rule, what)
        values = (
            np.array([self.arithmetic.number(node.exact)]) if node.exact is not None else self.setup.constants([node])
        )
        if len(wrong := values[values != values] if may_be_infinite else values[~finite(values)]):
            raise rule.error(not_finite(wrong[0], what))
        return values

    def of(self, item: Item, what: str, may_be_infinite: bool = True) -> Real:
        return self.all_of(Rule.of(item, what), what, may_be_infinite)[0]

    def _of_dynamics(self) -> Scope:
        return Scope(self.definitions, ~self.problem.model.dynamics.is_follower, self.scope)

    def expression(self, item: Item, what: str, juxtapose: bool = False) -> Expressions:
        """One that may read time, the states, and parameters as events have set them."""
        return self._by_rates(
            Expressions((what,), (self._of_dynamics().resolve(Rule.of(item, what, juxtapose)),)), item
        )

    def _by_rates(self, found: Expressions, item: Item) -> Expressions:
        """With the derivatives that implicit equations give."""
        if not self.definitions.relations:
            return found
        from odectl.model.reduction.derivatives import by_rates

        return Expressions(
            found.labels,
            tuple(by_rates(found.nodes, self.problem.model.dynamics, len(self.definitions.states), item.place())),
        )

    def _derived(self, columns: Item | None) -> Derived:
        sections, held = self.problem.reading.sections, ~self.problem.model.dynamics.is_follower
        labelled = sections.get("invariants"), file_layer(sections).get("columns"), columns
        return Derived(self.definitions, held, self.scope, *labelled)

    def columns(self, section: Item | None) -> Expressions:
        if section is None:
            return NO_EXPRESSIONS
        is_own = section is self.problem.settings.get("columns")  # the file's, which were read with the dynamics
        found = self.problem.reading.columns if is_own else self._derived(section).columns(section)
        return self._by_rates(found, section)

    def measures(self, section: Item | None, columns: Item | None) -> Measures:
        if section is None:
            return NO_MEASURES
        is_own = all(x is self.problem.settings.get(key) for key, x in (("measures", section), ("columns", columns)))
        found = self.problem.reading.measures if is_own else self._derived(columns).measures(section)
        return found._replace(formulas=self._by_rates(found.formulas, section))

    def check_values(self) -> None:
        """Those of the model are finite, but for a parameter that is written as infinite."""
        definitions, setup, sections = self.definitions, self.setup, self.problem.reading.sections
        is_wrong = ~finite(setup.parameters[: len(definitions.parameters)])
        while is_wrong.any():
            key = definitions.parameters.key_at(first := int(is_wrong.argmax()))
            entry, _, _ = next(definitions.named.find_all(key))
            node = self.scope.elements(entry.key)
            if "inf" not in (node.op, (-node).op, self.scope.elements(key).op, (-self.scope.elements(key)).op):
                raise entry.rule.error(not_finite(setup.parameters[first], f"parameter {key}"))
            is_wrong[definitions.parameters.find_all(entry.key) if node.size == 1 else first] = False
        if not finite(setup.span).all():
            start, end = read_span(sections["span"])
            self.all_of(start, "span")
            self.all_of(end, "span", may_be_infinite="inf" in (node := self.scope.resolve(end)).op + (-node).op)
        if (is_wrong := ~finite(setup.guessed[: len(definitions.states)])).any():
            first = int(is_wrong.argmax())
            raise definitions.initial.rule_for(definitions.states.key_at(first)).error(
                not_finite(setup.guessed[first], "initial value")
            )
        if not finite(setup.constants(self.problem.model.values.reference.nodes)).all():
            for entry, _ in collect(lines(sections["reference"], "reference", definitions), "reference", self.scope):
                self.all_of(entry.rule, "reference")
