"""From parsed expressions to nodes of a graph, for all passes of a loop at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce
from typing import cast

import numpy as np

from odectl.errors import ProblemError, nearest
from odectl.expr import complex
from odectl.expr.functions import BESSEL, BUILT_IN, MANY, YIELDING, compare, is_true, larger, smaller
from odectl.expr.graph import COMPLEX, TIME, Node
from odectl.expr.vectors import Where
from odectl.kernel import Array
from odectl.model.names import Key
from odectl.readers import loops
from odectl.readers.definitions import Rule
from odectl.readers.namespace import Namespace
from odectl.readers.resolved import TAKE_A_PART
from odectl.readers.syntax import Term, chained

_ALIASES = {"power": "pow", "absolute": "abs", "fabs": "abs", "maximum": "max", "minimum": "min"}  # NumPy's
_EXTREMES = {"max": larger, "min": smaller}
UNYIELDING = BUILT_IN.keys() - YIELDING.keys()


class Scope(Namespace):
    @cached_property
    def _vectors(self) -> dict[int, Node]:
        return {}

    def sibling(self, held: Array) -> Scope:
        return Scope(self.definitions, held, self.shape, self.graph)

    def node(self, term: Term, rule: Rule) -> Node:
        graph = self.graph
        if (
            rule.size > 1
            and term.kind not in ("number", "name", "element")
            and (found := loops.fewer_passes(term, rule))
        ):
            return graph.take(self.node(term, found[0]), found[1])
        match term.kind:
            case "number":
                return graph.number(term.value)
            case "varied":
                return graph.input("varied", term.value)
            case "name":
                return self.name(term, rule)
            case "element":
                if id(term.value) not in self._vectors:
                    self._vectors[id(term.value)] = term.value.vector(self)
                return graph.take(self._vectors[id(term.value)], cast(Where, rule.bound[""]))
            case "prime":
                return self.calculus(term, rule)
            case "at":
                return self._at_time(term, term.args[0], term.args[1:], rule)
            case "call":
                return self._call(term, rule)
            case "loop":
                return self._fold(term, rule)
        args = [self.node(arg, rule) for arg in term.args]
        match term.kind:
            case "chain":
                return chained(term.value, args)
            case "neg":
                return -args[0]
            case "^":
                return args[0] ** args[1]
        if any(arg.depends & COMPLEX for arg in args):
            raise rule.error(
                f"complex numbers have no order, and are no conditions. Compare real parts, {TAKE_A_PART}", term
            )
        match term.kind:
            case "not":
                return graph.select(is_true(args[0]), graph.zero, graph.one)
            case "or":
                return reduce(lambda a, b: graph.select(a, graph.one, b), map(is_true, args))
            case "compare":
                args = list(map(compare, term.value, args, args[1:]))
        return reduce(lambda a, b: graph.select(a, b, graph.zero), map(is_true, args))

    # Derivatives and delays

    def calculus(self, term: Term, rule: Rule) -> Node:
        from odectl.readers import calculus

        if term.kind == "prime":
            self.primed.append((node := self.node(term.args[0], rule), rule._replace(term=term)))
            return calculus.along_solution(self, node)
        return calculus.diff(self, term, rule)

    def earlier(self, key: Key, when: Node, term: Term, rule: Rule) -> Node:
        from odectl.readers import delays

        return delays.earlier(self, key, when, term, rule)

    def _at_time(self, term: Term, name: Term, args: Sequence[Term], rule: Rule) -> Node:
        written, when = name.value[0], self.node(args[0], rule) if len(args) == 1 else self.graph.zero
        if when is self.graph.time:
            return self.name(name, rule)
        if written in self.definitions.complex:
            return self.from_parts(name, lambda part: self._at_time(term, part, args, rule))
        is_constant = (key := self.key(name, rule)).at(0) in self.definitions.parameters
        if written in rule.bound or is_constant or not when.depends & TIME:
            time = self.definitions.time
            past = (
                ""
                if written in rule.bound or is_constant
                else f"; for a past value, {written}({time} - lag), with any lag"
            )
            raise rule.error(f"{written} is not a function. For a product write {written}*(...){past}.", term)
        self.used.add(written)
        return self.earlier(key, when, name, rule)

    # Calls

    def _call(self, term: Term, rule: Rule) -> Node:
        name, definitions = term.value, self.definitions
        if name in definitions.functions:
            names, body = definitions.functions[name]
            args = self._arguments(term, len(names), rule)
            size = max((arg.size for arg in args), default=1)
            return self.node(body.term, body._replace(bound=dict(zip(names, args, strict=True)), size=size))
        if name in definitions.tables:
            return self._if_complex(definitions.tables[name].__call__, self._arguments(term, 1, rule), term, rule)
        built_in = _ALIASES.get(name.lstrip("."), name.lstrip("."))
        is_hidden = built_in not in UNYIELDING and (self.is_variable(name) or name in rule.bound)
        if built_in in BUILT_IN and not is_hidden:
            try:
                return self._built_in(built_in, term, rule)
            except ProblemError:
                is_choice = BUILT_IN[built_in] is BUILT_IN["if"] and len(term.args) == 3
                if is_choice and rule.bound and (node := self._taken_sides(term, rule)):
                    return node
                raise
        if is_hidden:
            if definitions.section_of(Key(name)) == "parameters":
                raise rule.error(f"{name} is not a function. For a product write {name}*(...).", term)
            return self._at_time(term, Term("name", term.at, (name, 0)), term.args, rule)
        if built_in == "diff":
            return self.calculus(term, rule)
        if built_in in complex.FUNCTIONS:
            return complex.FUNCTIONS[built_in](*self._arguments(term, 1, rule))
        if built_in in ("sum", "prod"):
            raise rule.error(f"{name} takes a loop: {name}(x[i] for i in 1..N).", term)
        known = [*definitions.functions, *definitions.tables, *BUILT_IN, *complex.FUNCTIONS, "diff"]
        raise rule.error(f"unknown function `{name}`.{nearest(name, known)}", term)

    def _built_in(self, name: str, term: Term, rule: Rule) -> Node:
        count, build = BUILT_IN[name]
        args = self._arguments(term, count, rule)
        if name in BESSEL and args[0].varies:
            raise rule.error(f"the order of {name} comes first, and must be constant.", term)
        return self._if_complex(
            complex.modulus if name == "abs" and args[0].depends & COMPLEX else build, args, term, rule
        )

    def _if_complex(self, build: Callable[..., Node], args: Sequence[Node], term: Term, rule: Rule) -> Node:
        """What `build` makes of the arguments, if that has a meaning."""
        try:
            if (node := build(*args)).depends & COMPLEX:
                complex.parts(node)
        except complex.NotForComplex:
            raise rule.error(
                f"this function takes real arguments. Write it in real parts, {TAKE_A_PART}", term
            ) from None
        return node

    def _taken_sides(self, term: Term, rule: Rule) -> Node | None:
        """In if(i < N, u[i+1], 0), the side that is not taken may index past an end."""
        test = self.shape.exactly(term.args[0], rule)
        if test is None:
            return None
        holds = np.broadcast_to(test.rationals.numerators != 0, rule.size)
        sides = zip(map(np.flatnonzero, (holds, ~holds)), term.args[1:], strict=True)
        return self.graph.join([(where, self.node(side, rule.at(where))) for where, side in sides if len(where)])

    def _arguments(self, term: Term, count: int, rule: Rule) -> list[Node]:
        if len(term.args) != count and (count != MANY or len(term.args) < 2):
            wanted = "2 or more arguments" if count == MANY else f"{count} argument{'s' * (count != 1)}"
            raise rule.error(f"{term.value} takes {wanted}, got {len(term.args)}.", term)
        return [self.node(arg, rule) for arg in term.args]

    def _fold(self, term: Term, rule: Rule) -> Node:
        name, written = term.value
        if name not in ("sum", "prod", *_EXTREMES):
            raise rule.error(f"only sum, prod, max and min take a loop, not {name}.", term)
        inner, outer = self.shape.passes(written, rule)
        counts = np.bincount(outer, minlength=rule.size)
        if name in _EXTREMES:
            if not counts.all():
                raise rule.error(f"{name} of an empty loop has no value.", term)
            extremes = partial(self.graph.extremes, _EXTREMES[name], counts=counts)
            return self._if_complex(extremes, [self.node(term.args[0], inner)], term, rule)
        if not inner.size:
            return self.graph.zero if name == "sum" else self.graph.one
        fold = self.graph.sums if name == "sum" else self.graph.products
        return fold(self.node(term.args[0], inner), counts)
