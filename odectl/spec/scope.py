"""Gives names their meaning: from parsed expressions to nodes of the graph."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from odectl.errors import ProblemError, nearest
from odectl.expr.functions import BUILT_IN, MANY, call, compare, is_true
from odectl.expr.graph import STATE, Graph, Node
from odectl.spec import limits
from odectl.spec.document import Item
from odectl.spec.syntax import Loop, Term

_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_ALIASES = {"power": "pow", "absolute": "abs", "fabs": "abs", "maximum": "max", "minimum": "min"}  # NumPy's
_DEEPEST_DEFINITION = 12  # beyond this, a name is resolved on its own first: long chains need no deep stack
Bindings = Mapping[str, "int | Node"]


class Key(NamedTuple):
    name: str
    indices: tuple[int, ...] = ()
    primes: int = 0

    def __str__(self) -> str:
        return self.name + (f"[{','.join(map(str, self.indices))}]" if self.indices else "") + "'" * self.primes


class Rule(NamedTuple):
    """An expression, with the values of the loop variables around it and the number of passes of those loops."""

    term: Term
    item: Item
    bound: Bindings = {}
    passes: int = 1

    def error(self, message: str, term: Term | None = None) -> ProblemError:
        return self.item.error(message, (term or self.term).at)


@dataclass
class Definitions:
    time: str = "t"
    parameters: dict[Key, Rule] = field(default_factory=dict)
    lets: dict[Key, Rule] = field(default_factory=dict)
    equations: dict[Key, Rule] = field(default_factory=dict)  # by the highest derivative
    states: dict[Key, int] = field(default_factory=dict)
    functions: dict[str, tuple[tuple[str, ...], Rule]] = field(default_factory=dict)
    tables: dict[str, Callable[[Node], Node]] = field(default_factory=dict)

    def keys(self) -> list[Key]:
        return [*self.states, *self.parameters, *self.lets]


class _Later(Exception):
    def __init__(self, path: list[Key]) -> None:
        self.path = path


class Scope:
    """Parameters in `inputs` stay symbols; the others give way to their definitions."""

    def __init__(self, definitions: Definitions, graph: Graph, inputs: Mapping[Key, Node], shape: Scope | None = None):
        self.definitions, self.graph = definitions, graph
        self.shape = shape or self  # where indices are worked out
        self.nodes: dict[Key, Node] = dict(inputs)
        self.used: set[Key] = set()
        self._path: list[Key] = []

    def resolve(self, rule: Rule) -> Node:
        return self._patiently(lambda: self._node(rule.term, rule), rule)

    def named(self, key: Key) -> Node:
        rule = self._definition(key)
        assert rule
        return self.nodes.get(key) or self._patiently(lambda: self._define(key, rule), rule)

    def _patiently(self, work: Callable[[], Node], rule: Rule) -> Node:
        if self._path:
            return work()
        waiting: dict[Key, None] = {}
        while True:
            try:
                if not waiting:
                    return work()
                key = next(reversed(waiting))
                self._define(key, self._definition(key) or rule)
                del waiting[key]
            except _Later as later:
                if later.path[-1] in waiting:
                    raise self._circular(later.path[::-1][:2] * 2) from None
                waiting[later.path[-1]] = None
            except RecursionError:
                raise rule.error(
                    f"calls and parentheses nest deeper than the limit of {limits.EXPRESSION_DEPTH}."
                ) from None
            finally:
                self._path.clear()

    def _definition(self, key: Key) -> Rule | None:
        known = self.definitions
        return known.parameters.get(key) or known.lets.get(key) or known.equations.get(key)

    def _circular(self, cycle: Sequence[Key]) -> ProblemError:
        rule = self._definition(cycle[0])
        assert rule
        return rule.error(f"circular definition: {cycle[0]} depends on itself ({' -> '.join(map(str, cycle))}).")

    def _define(self, key: Key, rule: Rule) -> Node:
        if key in self._path:
            raise self._circular([*self._path[self._path.index(key) :], key])
        self._path.append(key)
        if len(self._path) > _DEEPEST_DEFINITION:
            raise _Later(list(self._path))
        node = self._node(rule.term, rule)
        if node.varies and key in self.definitions.parameters:
            raise rule.error(
                f"the parameter {key} must be constant. Put it under `let` if it depends on time or a state."
            )
        self._path.pop()
        self.nodes[key] = node
        return node

    def _node(self, term: Term, rule: Rule) -> Node:
        graph = self.graph
        match term.kind:
            case "number":
                return graph.number(term.value)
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
                result = args[0]
                for symbol, arg in zip(term.value, args[1:], strict=True):
                    result = _OPERATORS[symbol](result, arg)
                return result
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

    def _name(self, term: Term, rule: Rule) -> Node:
        name, primes = term.value
        if name in rule.bound and not primes and not term.args:
            return self.graph.lift(rule.bound[name])
        key = Key(name, tuple(self.shape.integer(index, rule) for index in term.args), primes)
        self.used.add(key)
        if key in self.nodes:
            return self.nodes[key]
        if key in self.definitions.states:
            return self.graph.input("y", self.definitions.states[key], STATE)
        if definition := self._definition(key):
            return self._define(key, definition)
        if str(key) == self.definitions.time:
            return self.graph.time
        if str(key).lstrip(".") in ("pi", "π", "inf"):
            return self.graph.node("inf" if name.endswith("inf") else "pi")
        if str(key) == ".e":
            return call("exp", self.graph.one)
        raise rule.error(self._unknown(key), term)

    def _unknown(self, key: Key) -> str:
        keys, time = self.definitions.keys(), self.definitions.time
        family = sorted(other for other in keys if other.name == key.name)
        if family:
            return (
                f"{key} is not defined; "
                f"there {f'are {family[0]} to {family[-1]}' if family[1:] else f'is only {family[0]}'}."
            )
        if key.name in BUILT_IN or key.name in self.definitions.functions or key.name in self.definitions.tables:
            return f"{key.name} is a function. Write {key.name}(...)."
        if key.name == "e":
            return "unknown name `e`. Write exp(x) for e^x, or define e under `parameters`."
        if key.name[0] == "d" and any(other.name == key.name[1:] for other in self.definitions.states):
            return f"unknown name `{key}`. In an expression, write the derivative as {key.name[1:]}'."
        return f"unknown name `{key}`.{nearest(key.name, {time, 'pi', *(other.name for other in keys[:20_000])})}"

    def _at_time(self, term: Term, name: Term, args: Sequence[Term], rule: Rule) -> Node:
        if len(args) != 1 or self._node(args[0], rule) is not self.graph.time:
            written = name.value[0]
            raise rule.error(
                f"{written} is not a function. For a product write {written}*(...); there are no delays.", term
            )
        return self._name(name, rule)

    def _call(self, term: Term, rule: Rule) -> Node:
        name, known = term.value, self.definitions
        if name in known.functions:
            names, body = known.functions[name]
            args = self._arguments(term, len(names), rule)
            return self._node(body.term, body._replace(bound=dict(zip(names, args, strict=True)), passes=rule.passes))
        if name in known.tables:
            return known.tables[name](*self._arguments(term, 1, rule))
        built_in = _ALIASES.get(name.lstrip("."), name.lstrip("."))
        if built_in in BUILT_IN:
            count, build = BUILT_IN[built_in]
            depth = len(self._path)
            try:
                return build(*self._arguments(term, count, rule))
            except ProblemError:
                # In if(i < N, u[i+1], 0) the side that is not taken may index past an end.
                del self._path[depth:]
                if built_in != "if" or len(term.args) != 3 or not rule.bound:
                    raise
                if (test := self.shape.exactly(term.args[0], rule)) is None:
                    raise
                return self._node(term.args[1 if test else 2], rule)
        if Key(name) in known.states or self._definition(Key(name)) or name in rule.bound:
            if Key(name) in known.parameters:
                raise rule.error(f"{name} is not a function. For a product write {name}*(...).", term)
            return self._at_time(term, Term("name", term.at, (name, 0)), term.args, rule)
        if built_in in ("sum", "prod"):
            raise rule.error(f"{name} takes a loop: {name}(x[i] for i in 1..N).", term)
        raise rule.error(
            f"unknown function `{name}`.{nearest(name, [*known.functions, *known.tables, *BUILT_IN])}", term
        )

    def _arguments(self, term: Term, count: int, rule: Rule) -> list[Node]:
        if len(term.args) != count and (count != MANY or len(term.args) < 2):
            wanted = "2 or more arguments" if count == MANY else f"{count} argument{'s' * (count != 1)}"
            raise rule.error(f"{term.value} takes {wanted}, got {len(term.args)}.", term)
        return [self._node(arg, rule) for arg in term.args]

    def _fold(self, term: Term, rule: Rule) -> Node:
        name, loops = term.value
        if name not in ("sum", "prod"):
            raise rule.error(f"only sum and prod take a loop, not {name}.", term)
        parts = (self._node(term.args[0], inner) for inner in self.shape.passes(loops, rule))
        return self.graph.sum(parts) if name == "sum" else reduce(operator.mul, parts, self.graph.one)

    # Indices

    def passes(self, loops: Sequence[Loop], rule: Rule, limit: int = limits.LOOP_PASSES) -> Iterator[Rule]:
        """The rule once for each pass of the loops."""
        if not loops:
            yield rule
            return
        loop = loops[0]
        first, last = self.integer(loop.first, rule), self.integer(loop.last, rule)
        passes = rule.passes * max(1, last - first + 1)
        if passes > limit:
            raise rule.error(f"this loop, with those around it, is past the limit of {limit} passes.", loop.last)
        for i in range(first, last + 1):
            inner = Rule(rule.term, rule.item, {**rule.bound, loop.variable: i}, passes)
            if loop.condition is None or self.integer(loop.condition, inner):
                yield from self.passes(loops[1:], inner, limit)

    def integer(self, term: Term, rule: Rule) -> int:
        if term.kind == "name" and type(bound := rule.bound.get(term.value[0])) is int and not term.args:
            return bound
        value = self.exactly(term, rule)
        if value is None or value.denominator != 1 or abs(value) > 10**18:
            raise rule.error("expected a whole number made of loop variables and parameters.", term)
        return value.numerator

    def exactly(self, term: Term, rule: Rule) -> Fraction | None:
        bound = {name: self._own(x) for name, x in rule.bound.items()}
        return self.resolve(Rule(term, rule.item, bound, rule.passes)).exact

    def _own(self, x: int | Node) -> int | Node:
        """A function's argument comes from another graph; only a number can be an index."""
        if isinstance(x, int) or x.graph is self.graph:
            return x
        return self.graph.time if x.exact is None else self.graph.number(x.exact)
