"""Gives names their meaning: from parsed expressions to nodes of a graph, for all passes of a loop at once."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from odectl.errors import ProblemError, nearest
from odectl.expr.functions import BUILT_IN, MANY, call, compare, is_true
from odectl.expr.graph import EXACT, Graph, Node, copied
from odectl.expr.vectors import Where, one_if_alike
from odectl.kernel import Array
from odectl.model.names import MISSING, Key
from odectl.readers import limits, loops
from odectl.readers.definitions import MOST_SUGGESTED, Definitions, Rule, Rules
from odectl.readers.resolved import Resolved
from odectl.readers.syntax import Loop, Term, chained

_ALIASES = {"power": "pow", "absolute": "abs", "fabs": "abs", "maximum": "max", "minimum": "min"}  # NumPy's
LARGEST_INDEX = 10**18


class Scope:
    """Parameters that are `held`, by position, stay inputs of the graph; the others give way to their definitions.

    Indices are worked out in `shape`, where none is held. So what that has resolved is what shapes the equations.
    """

    def __init__(self, definitions: Definitions, held: Array | None = None, shape: Scope | None = None) -> None:
        self.definitions, self.held, self.graph, self.shape = definitions, held, Graph(), shape or self
        self.resolved = Resolved(self.graph, lambda rule: self._node(rule.term, rule))
        self.used: set[str] = set()
        self._passes = 0

    def resolve(self, rule: Rule) -> Node:
        """With an element for each pass, or one for all."""
        return self.resolved.patiently(lambda: self._node(rule.term, rule), rule)

    def elements(self, key: Key, rules: Rules | None = None) -> Node:
        """Of a key that is known to be defined; by default, by the rules of parameters, lets and equations."""
        chosen = rules or self.definitions.named
        pieces = self.resolved.patiently(lambda: self.resolved.pieces(chosen, key), chosen.rule_for(key.at(0)))
        return pieces[0][1] if len(pieces) == 1 else self.graph.join(pieces)

    def _node(self, term: Term, rule: Rule) -> Node:
        graph = self.graph
        if rule.size > 1 and term.kind not in ("number", "name") and (found := loops.fewer_passes(term, rule)):
            return graph.take(self._node(term, found[0]), found[1])
        match term.kind:
            case "number":
                return graph.number(term.value)
            case "varied":
                return graph.input("varied", term.value)
            case "name":
                return self._name(term, rule)
            case "at":
                return self._at_time(term, term.args[0], term.args[1:], rule)
            case "call":
                return self._call(term, rule)
            case "loop":
                return self._fold(term, rule)
        args = [self._node(arg, rule) for arg in term.args]
        match term.kind:
            case "chain":
                return chained(term.value, args)
            case "neg":
                return -args[0]
            case "^":
                return args[0] ** args[1]
            case "not":
                return graph.select(is_true(args[0]), graph.zero, graph.one)
            case "or":
                return reduce(lambda a, b: graph.select(a, graph.one, b), map(is_true, args))
            case "compare":
                args = list(map(compare, term.value, args, args[1:]))
        return reduce(lambda a, b: graph.select(a, b, graph.zero), map(is_true, args))

    # Names

    def _name(self, term: Term, rule: Rule) -> Node:
        name, primes = term.value
        if name in rule.bound and not primes and not term.args:
            return x if isinstance(x := rule.bound[name], Node) else self.graph.numbers(x)
        indices = tuple([one_if_alike(self.shape.whole(index, rule)) for index in term.args])
        self.used.add(name)
        if not all(isinstance(index, int) for index in indices):
            return self._family(Key(name, indices, primes, rule.size), term, rule)
        if node := self._element(key := Key(name, indices, primes)):
            return node
        if str(key) == self.definitions.time:
            return self.graph.time
        if str(key).lstrip(".") in ("pi", "π", "inf"):
            return self.graph.node("inf" if name.endswith("inf") else "pi")
        if str(key) == ".e":
            return call("exp", self.graph.one)
        raise rule.error(_unknown(key, self.definitions), term)

    def _element(self, key: Key) -> Node | None:
        definitions = self.definitions
        if (position := definitions.states.find(key)) != MISSING:
            return self.graph.input("y", position)
        if self.held is not None and (position := definitions.parameters.find(key)) != MISSING and self.held[position]:
            return self.graph.input("p", position)
        return self.resolved.elements(*found) if (found := definitions.named.find(key)) else None

    def _family(self, key: Key, term: Term, rule: Rule) -> Node:
        """Its elements may be of any mixture of kinds."""
        definitions, graph, left = self.definitions, self.graph, np.arange(key.size)
        pieces: list[tuple[Where, Node]] = []
        for kind, names in [("y", definitions.states), *([] if self.held is None else [("p", definitions.parameters)])]:
            positions = names.find_all(key.at(left))
            is_input = positions != MISSING
            if kind == "p" and self.held is not None:
                is_input[is_input] = self.held[positions[is_input]]
            if is_input.any():
                pieces.append((left[is_input], graph.input(kind, positions[is_input])))
            if not len(left := left[~is_input]):
                break
        else:
            if len(missing := definitions.named.missing(key.at(left))):
                raise rule.error(_unknown(key.at(int(left[missing[0]])), definitions), term)
            pieces += [(left[where], node) for where, node in self.resolved.pieces(definitions.named, key.at(left))]
        return pieces[0][1] if len(pieces) == 1 else graph.join(pieces)

    def _at_time(self, term: Term, name: Term, args: Sequence[Term], rule: Rule) -> Node:
        if len(args) != 1 or self._node(args[0], rule) is not self.graph.time:
            written = name.value[0]
            raise rule.error(
                f"{written} is not a function. For a product write {written}*(...); there are no delays.", term
            )
        return self._name(name, rule)

    # Calls

    def _call(self, term: Term, rule: Rule) -> Node:
        name, definitions = term.value, self.definitions
        if name in definitions.functions:
            names, body = definitions.functions[name]
            args = self._arguments(term, len(names), rule)
            size = max((arg.size for arg in args), default=1)
            return self._node(body.term, body._replace(bound=dict(zip(names, args, strict=True)), size=size))
        if name in definitions.tables:
            return definitions.tables[name](*self._arguments(term, 1, rule))
        built_in = _ALIASES.get(name.lstrip("."), name.lstrip("."))
        if built_in in BUILT_IN:
            count, build = BUILT_IN[built_in]
            try:
                return build(*self._arguments(term, count, rule))
            except ProblemError:
                if built_in == "if" and len(term.args) == 3 and rule.bound and (node := self._taken_sides(term, rule)):
                    return node
                raise
        if (section := definitions.section_of(Key(name))) or name in rule.bound:
            if section == "parameters":
                raise rule.error(f"{name} is not a function. For a product write {name}*(...).", term)
            return self._at_time(term, Term("name", term.at, (name, 0)), term.args, rule)
        if built_in in ("sum", "prod"):
            raise rule.error(f"{name} takes a loop: {name}(x[i] for i in 1..N).", term)
        raise rule.error(
            f"unknown function `{name}`.{nearest(name, [*definitions.functions, *definitions.tables, *BUILT_IN])}",
            term,
        )

    def _taken_sides(self, term: Term, rule: Rule) -> Node | None:
        """In if(i < N, u[i+1], 0), the side that is not taken may index past an end."""
        test = self.shape.exactly(term.args[0], rule)
        if test is None:
            return None
        holds = np.broadcast_to(test.rationals.numerators != 0, rule.size)
        sides = zip(map(np.flatnonzero, (holds, ~holds)), term.args[1:], strict=True)
        return self.graph.join([(where, self._node(side, rule.at(where))) for where, side in sides if len(where)])

    def _arguments(self, term: Term, count: int, rule: Rule) -> list[Node]:
        if len(term.args) != count and (count != MANY or len(term.args) < 2):
            wanted = "2 or more arguments" if count == MANY else f"{count} argument{'s' * (count != 1)}"
            raise rule.error(f"{term.value} takes {wanted}, got {len(term.args)}.", term)
        return [self._node(arg, rule) for arg in term.args]

    def _fold(self, term: Term, rule: Rule) -> Node:
        name, written = term.value
        if name not in ("sum", "prod"):
            raise rule.error(f"only sum and prod take a loop, not {name}.", term)
        inner, outer = self.shape.passes(written, rule)
        if not inner.size:
            return self.graph.zero if name == "sum" else self.graph.one
        fold = self.graph.sums if name == "sum" else self.graph.products
        return fold(self._node(term.args[0], inner), np.bincount(outer, minlength=rule.size))

    # Indices

    def passes(self, written: Sequence[Loop], rule: Rule, limit: int = limits.LOOP_PASSES) -> tuple[Rule, Array]:
        inner, outer = loops.passes(written, rule, self.whole, limit)
        self._passes += inner.size
        if self._passes > limits.ALL_PASSES:
            raise rule.error(f"all loops together are past the limit of {limits.ALL_PASSES} passes.", written[0].last)
        return inner, outer

    def whole(self, term: Term, rule: Rule) -> Where:
        if term.kind == "name" and not term.args and isinstance(x := rule.bound.get(term.value[0]), int | np.ndarray):
            return x
        node = self.exactly(term, rule)
        if node and node.exact is not None and node.exact.denominator == 1 and abs(node.exact) <= LARGEST_INDEX:
            return node.exact.numerator
        if node and node.size > 1 and node.value.is_whole and abs(node.value.numerators).max() <= LARGEST_INDEX:
            return node.value.numerators
        if rule.size > 1:  # a branch that is not taken may have spoilt the whole
            return np.array([self.whole(term, rule.at(i)) for i in range(rule.size)])
        got = f", got {node.exact}" if node and node.exact is not None and abs(node.exact) <= LARGEST_INDEX else ""
        raise rule.error(f"expected a whole number made of loop variables and parameters{got}.", term)

    def exactly(self, term: Term, rule: Rule) -> Node | None:
        node = self.resolve(Rule(term, rule.item, {name: self._own(x) for name, x in rule.bound.items()}, rule.size))
        return node if node.op in EXACT else None

    def _own(self, x: Where | Node) -> Where | Node:
        """A function's argument comes from another graph; only a number can be an index."""
        if not isinstance(x, Node) or x.graph is self.graph:
            return x
        return copied([x], self.graph)[0] if x.op in EXACT else self.graph.time


def _unknown(key: Key, definitions: Definitions) -> str:
    keys = definitions.keys()
    if family := [other for other in keys if other.name == key.name]:
        ends = sorted({other.at(int(end)) for other in family for end in _ends(other)})
        return f"{key} is not defined; there {f'are {ends[0]} to {ends[-1]}' if ends[1:] else f'is only {ends[0]}'}."
    if key.name in BUILT_IN or key.name in definitions.functions or key.name in definitions.tables:
        return f"{key.name} is a function. Write {key.name}(...)."
    if key.name == "e":
        return "unknown name `e`. Write exp(x) for e^x, or define e under `parameters`."
    if key.name[0] == "d" and any(other.name == key.name[1:] for other, _ in definitions.states.families):
        return f"unknown name `{key}`. In an expression, write the derivative as {key.name[1:]}'."
    names = {definitions.time, "pi", *(other.name for other in keys[:MOST_SUGGESTED])}
    return f"unknown name `{key}`.{nearest(key.name, names)}"


def _ends(family: Key) -> Sequence[int] | Array:
    return np.lexsort(family.columns()[::-1])[[0, -1]] if family.size > 1 else [0]
