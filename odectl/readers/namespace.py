"""What the names of a problem file stand for, as nodes of a graph."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from odectl.errors import MOST_SUGGESTED, nearest
from odectl.expr.functions import BUILT_IN, call
from odectl.expr.graph import COMPLEX, EXACT, Graph, Node, copied
from odectl.expr.vectors import Where, one_if_alike
from odectl.kernel import Array
from odectl.model.names import MISSING, Key
from odectl.readers import limits, loops
from odectl.readers.complexes import PARTS, part_of
from odectl.readers.definitions import Definitions, Rule, Rules
from odectl.readers.resolved import TAKE_A_PART, Resolved
from odectl.readers.syntax import Loop, Term

UNIT = "i"
BY_A_PARAMETER = "diff by a parameter"  # among the names that are used: their definitions are then in the equations
LARGEST_INDEX = 10**18


class Namespace:
    """Parameters that are `held`, by position, stay inputs of the graph; the others give way to their definitions.

    Indices are worked out in `shape`, where none is held. So what that has resolved is what shapes the equations.
    """

    def __init__(
        self,
        definitions: Definitions,
        held: Array | None = None,
        shape: Namespace | None = None,
        graph: Graph | None = None,
    ) -> None:
        self.definitions, self.held, self.graph, self.shape = definitions, held, graph or Graph(), shape or self
        self.resolved = Resolved(self.graph, lambda rule: self.node(rule.term, rule))
        self.used: set[str] = set()
        self.primed: list[tuple[Node, Rule]] = []  # what has been differentiated along the solution
        self.shifted: list[tuple[Node, Rule]] = []  # histories and lets that have been read at another time
        self._passes = 0

    def resolve(self, rule: Rule, may_be_complex: bool = False) -> Node:
        """With an element for each pass, or one for all."""
        node = self.resolved.patiently(lambda: self.node(rule.term, rule), rule)
        if node.depends & COMPLEX and not may_be_complex:
            raise rule.error(f"this is complex, and a real value is needed. Write it in real parts, {TAKE_A_PART}")
        return node

    def elements(self, key: Key, rules: Rules | None = None) -> Node:
        """Of a key that is known to be defined; by default, by the rules of parameters, lets and equations."""
        chosen = rules or self.definitions.named
        pieces = self.resolved.patiently(lambda: self.resolved.pieces(chosen, key), chosen.rule_for(key.at(0)))
        return pieces[0][1] if len(pieces) == 1 else self.graph.join(pieces)

    def node(self, term: Term, rule: Rule) -> Node:
        raise NotImplementedError

    def calculus(self, term: Term, rule: Rule) -> Node:
        """Of a term with a prime, or of `diff`."""
        raise NotImplementedError

    def sibling(self, held: Array) -> Namespace:
        """On the same graph."""
        raise NotImplementedError

    # Names

    def key(self, term: Term, rule: Rule) -> Key:
        if not term.args:
            return Key(term.value[0], (), term.value[1])
        indices = tuple([one_if_alike(self.shape.whole(index, rule)) for index in term.args])
        return Key(term.value[0], indices, term.value[1], 1 if all(isinstance(x, int) for x in indices) else rule.size)

    def name(self, term: Term, rule: Rule) -> Node:
        name, primes = term.value
        if name in rule.bound and not primes and not term.args:
            if name == UNIT and self.definitions.complex and self.shape is not self:
                self.definitions.warnings[_hidden_unit(rule)] = None
            return x if isinstance(x := rule.bound[name], Node) else self.graph.numbers(x)
        if isinstance(rule.bound.get(name), Node) and not term.args:
            return self.calculus(_one_prime_less(term), rule)
        if name in self.definitions.complex:
            return self.from_parts(term, lambda part: self.name(part, rule))
        self.used.add(name)
        return self.named(self.key(term, rule), term, rule)

    def from_parts(self, name: Term, make: Callable[[Term], Node]) -> Node:
        re, im = (make(name._replace(value=(part_of(part, name.value[0]), name.value[1]))) for part in PARTS)
        return re + self.graph.apply("imaginary") * im

    def named(self, key: Key, term: Term, rule: Rule) -> Node:
        if key.size > 1:
            return self._family(key, term, rule)
        if node := self._element(key, rule):
            return node
        if str(key) == self.definitions.time:
            return self.graph.time
        if str(key).lstrip(".") in ("pi", "π", "inf"):
            return self.graph.node("inf" if key.name.endswith("inf") else "pi")
        if str(key) == ".e":
            return call("exp", self.graph.one)
        if str(key) == UNIT and self.definitions.complex and not self.is_variable(UNIT):
            return self.graph.apply("imaginary")
        return self._beyond(key, term, rule)

    def _element(self, key: Key, rule: Rule) -> Node | None:
        definitions = self.definitions
        if (position := definitions.states.find(key)) != MISSING:
            return self.states(key, position, rule)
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
                own, where = left[is_input], positions[is_input]
                pieces.append((own, self.states(key.at(own), where, rule) if kind == "y" else graph.input(kind, where)))
            if not len(left := left[~is_input]):
                break
        else:
            if len(missing := left[definitions.named.missing(key.at(left))]):
                pieces.append((missing, self._beyond(key.at(missing), term, rule.at(missing))))
            if len(left := np.delete(left, left.searchsorted(missing)) if len(missing) else left):
                pieces += [(left[where], node) for where, node in self.resolved.pieces(definitions.named, key.at(left))]
        return pieces[0][1] if len(pieces) == 1 else graph.join(pieces)

    def _beyond(self, key: Key, term: Term, rule: Rule) -> Node:
        """What is not defined may be a derivative of what is."""
        if not key.primes or key._replace(primes=0).at(0) in self.definitions.parameters:
            return self.undefined(key, term, rule)
        return self.calculus(_one_prime_less(term._replace(value=(key.name, key.primes))), rule)

    def undefined(self, key: Key, term: Term, rule: Rule) -> Node:
        raise rule.error(unknown_name(key.at(0), self.definitions), term)

    # The unknowns

    def is_variable(self, name: str) -> bool:
        return name in self.definitions.complex or self.definitions.section_of(Key(name)) is not None

    def is_unknown(self, key: Key) -> bool:
        return bool((self.definitions.states.find_all(key) != MISSING).all())

    def states(self, key: Key, positions: Where, rule: Rule) -> Node:
        return self.graph.input("y", positions)

    def rates_at(self, positions: Where) -> Node:
        """Of the inputs there. Implicit equations have inputs for derivatives that are no states too."""
        states, graph = self.definitions.states, self.graph
        if self.definitions.relations:
            return graph.input("y", states.derivatives(positions))
        keys = [(where, key._replace(primes=key.primes + 1)) for where, key in states.keys_at(positions)]
        return graph.join(
            [
                (x, graph.input("y", states.find_all(key)) if self.is_unknown(key) else self.elements(key))
                for x, key in keys
            ]
        )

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
        node = self.resolve(
            Rule(term, rule.item, {name: self._own(x) for name, x in rule.bound.items()}, rule.size), True
        )
        return node if node.op in EXACT else None

    def _own(self, x: Where | Node) -> Where | Node:
        """A function's argument comes from another graph; only a number can be an index."""
        if not isinstance(x, Node) or x.graph is self.graph:
            return x
        return copied([x], self.graph)[0] if x.op in EXACT else self.graph.time


def _one_prime_less(name: Term) -> Term:
    return Term("prime", name.at, None, (name._replace(value=(name.value[0], name.value[1] - 1)),))


def _hidden_unit(rule: Rule) -> str:
    return (
        f"On line {rule.item.place().line}, i is the loop's variable or the function's argument, and not the imaginary "
        "unit. Give that another name."
    )


def unknown_name(key: Key, definitions: Definitions, unknowns: Sequence[Key] = ()) -> str:
    keys = [*definitions.keys(), *unknowns]
    if family := [other for other in keys if other.name == key.name]:
        ends = sorted({other.at(int(end)) for other in family for end in _ends(other)})
        return f"{key} is not defined; there {f'are {ends[0]} to {ends[-1]}' if ends[1:] else f'is only {ends[0]}'}."
    if key.name in BUILT_IN or key.name in definitions.functions or key.name in definitions.tables:
        return f"{key.name} is a function. Write {key.name}(...)."
    if key.name == UNIT:
        return "unknown name `i`. It is the imaginary unit once a state is listed under `complex`."
    if key.name == "j" and definitions.complex:
        return "unknown name `j`. The imaginary unit is written i, as in 2i."
    if key.name == "e":
        return "unknown name `e`. Write exp(x) for e^x, or define e under `parameters`."
    if key.name[0] == "d" and any(other.name == key.name[1:] for other in keys):
        return f"unknown name `{key}`. In an expression, write the derivative as {key.name[1:]}'."
    names = {definitions.time, "pi", *(other.name for other in keys[:MOST_SUGGESTED])}
    return f"unknown name `{key}`.{nearest(key.name, names)}"


def _ends(family: Key) -> Sequence[int] | Array:
    return np.lexsort(family.columns()[::-1])[[0, -1]] if family.size > 1 else [0]
