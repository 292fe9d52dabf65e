"""A problem that has been read: its equations as a graph, and its constants as expressions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from odectl.arithmetic import Arithmetic
from odectl.expr.evaluate import evaluate
from odectl.expr.graph import HELD, STATE, Graph, Node, substitute
from odectl.kernel import Array, Real
from odectl.spec.document import Item
from odectl.spec.events import Event
from odectl.spec.scope import Definitions, Key, Rule, Scope
from odectl.spec.syntax import parse_expression, parse_head
from odectl.spec.tables import Stored, Table


@dataclass(eq=False)
class Model:
    """What is compiled. Runs that differ only in their numbers share it, and the machine code made for it."""

    scope: Scope
    states: list[Node]
    rates: list[Node]
    parameters: dict[Key, Node]
    invariants: dict[str, Node]
    exact: dict[int, Node]
    events: list[Event]
    tables: dict[str, Table]
    idle: dict[Any, list[Any]] = field(default_factory=dict)  # compiled integrators that no run is using

    @property
    def graph(self) -> Graph:
        return self.scope.graph

    def is_structural(self, key: Key) -> bool:
        """Whether a parameter is built in: it is read by an index or a table, or it follows one that an event sets."""
        is_parameter = key in self.scope.definitions.parameters
        return is_parameter and (key in self.scope.shape.nodes or key not in self.parameters)


@dataclass(repr=False)
class Problem:
    """Made by `odectl.load`."""

    name: str
    description: str
    text: str
    source: str
    folder: Path
    definitions: Definitions
    model: Model
    span: list[Rule]
    initial: dict[Key, Rule]
    reference: dict[int, Rule]
    settings: dict[str, Any]
    warnings: list[str]
    overrides: dict[str, Item] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {len(self.model.states)} states>"

    @property
    def states(self) -> list[str]:
        return list(map(str, self.definitions.states))

    @property
    def exact(self) -> dict[int, Node]:
        """The closed forms, unless an initial value is not the file's."""
        named = {parse_head(Item(name, "--set"), self.definitions.time).name for name in self.overrides}
        return {} if named and any(key.name in named for key in self.initial) else self.model.exact

    @property
    def stored_tables(self) -> Stored:
        return {name: (list(table.x), list(table.y)) for name, table in self.model.tables.items() if table.from_file}


class Constants:
    """Works out a problem's constants. Each is exact as far as it is rational, and rounded once.

    `varied` parameters take the given values, which may be arrays.
    """

    def __init__(self, problem: Problem, arithmetic: Arithmetic, varied: Mapping[Key, Any] | None = None) -> None:
        self.problem, self.arithmetic = problem, arithmetic
        graph = Graph()
        inputs = {key: graph.input("varied", i, HELD) for i, key in enumerate(varied or {})}
        self.given = {inputs[key]: values for key, values in (varied or {}).items()}
        self.scope = Scope(problem.definitions, graph, inputs, problem.model.scope.shape)
        self.varying: set[str] = set()  # what has been asked for that reads a varied parameter
        self.data: Array = None
        columns = [table.data(self._column(table.x), self._column(table.y)) for table in problem.model.tables.values()]
        self.data = arithmetic.array([number for column in columns for number in column])

    def _column(self, entries: Sequence[Any]) -> list[Real]:
        return self.values(entries) if isinstance(entries[0], Node) else list(map(self.arithmetic.number, entries))

    def node(self, rule: Rule, what: str, at: Node | None = None) -> Node:
        node = self.scope.resolve(rule)
        if at and node.varies and not node.depends & STATE:
            node = substitute([node], {self.scope.graph.time: at})[0]
        if node.varies:
            raise rule.error(f"{what} must be a constant: it may use parameters, but no state and not the time.")
        if node.depends & HELD:
            self.varying.add(what)
        return node

    def values(self, nodes: Sequence[Node]) -> list[Real]:
        return evaluate(nodes, self.given, self.arithmetic, self.data)

    def of(self, item: Item, what: str) -> Real:
        return self.checked([Rule(parse_expression(item, what), item)], what, infinite=True)[0]

    def checked(self, rules: Sequence[Rule], what: str, at: Node | None = None, infinite: bool = False) -> list[Real]:
        values = self.values([self.node(rule, what, at) for rule in rules])
        for rule, value in zip(rules, values, strict=True):
            if not self.given and (value != value or not (infinite or abs(value) < float("inf"))):
                cause = (
                    "not a number (as from 0/0 or the root of a negative)"
                    if value != value
                    else "infinite or too large"
                )
                raise rule.error(f"{what}: expected a finite number, but this is {cause}.")
        return values

    def parameters(self) -> dict[Key, Real]:
        rules = self.problem.definitions.parameters
        values = dict(zip(rules, self.values([self.scope.named(key) for key in rules]), strict=True))
        for key, value in {} if self.given else values.items():
            is_inf = self.scope.named(key).op == "inf" or (-self.scope.named(key)).op == "inf"
            if not abs(value) < float("inf") and not is_inf:
                self.checked([rules[key]], f"parameter {key}")
        return values

    def start(self) -> Node:
        return self.node(self.problem.span[0], "span")

    def initial(self) -> list[Real]:
        return self.checked(
            [self.problem.initial[key] for key in self.problem.definitions.states], "initial value", self.start()
        )
