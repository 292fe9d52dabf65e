"""The nodes of named things. Each is made when it is first read, so only elements that are read need make sense."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from odectl.errors import ProblemError
from odectl.expr.graph import COMPLEX, Graph, Node
from odectl.expr.vectors import Index, Where, one_if_alike
from odectl.model.names import Key
from odectl.readers import limits
from odectl.readers.definitions import Entry, Rule, Rules
from odectl.readers.loops import distinct

DEEPEST = 12  # definitions inside one another; the next is made on its own first, so that a chain needs no deep stack
TAKE_A_PART = "or take re(...), im(...) or abs(...)."
Result = TypeVar("Result")


class Part(NamedTuple):
    """Some passes of an entry."""

    entry: Entry
    passes: int | Index

    @property
    def where(self) -> Where:
        return self.passes if isinstance(self.passes, int) else self.passes.array

    @property
    def key(self) -> Key:
        return self.entry.key.at(self.where)


class Entangled(ProblemError):
    """Highest derivatives that read each other."""


class _Later(Exception):
    def __init__(self, path: list[Part]) -> None:
        self.path = path


class _Again(Exception):
    """A family reads itself, and is from now on made element by element."""


class Resolved:
    def __init__(self, graph: Graph, make: Callable[[Rule], Node]) -> None:
        self.graph, self._make = graph, make
        self.nodes: dict[Part, Node] = {}
        self._path: list[Part] = []
        self._waiting: dict[Part, None] = {}
        self._recursive: set[Entry] = set()
        self._has_gaps: set[Entry] = set()  # some element that nothing reads makes no sense
        self._is_busy = False

    def entries(self) -> set[Entry]:
        return {part.entry for part in self.nodes}

    def patiently(self, work: Callable[[], Result], rule: Rule) -> Result:
        """All work that may read a name goes through this."""
        if self._is_busy:
            return work()
        self._is_busy = True
        try:
            return self._until_done(work)
        except RecursionError:
            raise rule.error(
                f"calls and parentheses nest deeper than the limit of {limits.EXPRESSION_DEPTH}."
            ) from None
        finally:
            self._is_busy = False
            self._waiting.clear()

    def _until_done(self, work: Callable[[], Result]) -> Result:
        while True:
            try:
                if not self._waiting:
                    return work()
                self._define(next(reversed(self._waiting)))
                self._waiting.popitem()
            except _Later as later:
                if later.path[-1] in self._waiting:
                    raise _circular(later.path[::-1][:2] * 2) from None
                self._waiting[later.path[-1]] = None
            except _Again:
                self._waiting.clear()

    def pieces(self, rules: Rules, key: Key) -> list[tuple[Where, Node]]:
        if key.size == 1 and (found := rules.find(key)):
            return [(0, self.elements(*found))]
        return [(where, self.elements(entry, passes)) for entry, passes, where in rules.find_all(key)]

    def elements(self, entry: Entry, passes: Where) -> Node:
        graph, size, passes = self.graph, entry.key.size, one_if_alike(passes)
        if isinstance(passes, int):
            return self._define(Part(entry, passes))
        wanted, alike = distinct(passes, size)
        if entry in self._recursive:
            return graph.take(graph.concat([self._define(Part(entry, i)) for i in wanted.tolist()]), alike)
        if size / 2 <= len(wanted) < size and entry not in self._has_gaps:  # so that F[i] and F[i+1] share their work
            try:
                return graph.take(self._define(Part(entry, Index(np.arange(size)))), passes)
            except ProblemError:
                self._has_gaps.add(entry)
        return graph.take(self._define(Part(entry, Index(wanted))), alike)

    def _define(self, part: Part) -> Node:
        if part in self.nodes:
            return self.nodes[part]
        self._check_order(part)
        self._path.append(part)
        try:
            node = self._make(part.entry.rule.at(part.where))
        finally:
            self._path.pop()
        if node.varies and part.entry.section == "parameters":
            raise part.entry.rule.error(
                f"the parameter {part.key} must be constant. Put it under `let` if it depends on time or a state."
            )
        if node.depends & COMPLEX and part.entry.section != "let":
            raise part.entry.rule.error(
                f"this is complex, and {part.key} is real. List it under `complex`, {TAKE_A_PART}"
            )
        self.nodes[part] = node
        return node

    def _check_order(self, part: Part) -> None:
        path = self._path
        if (
            path
            and isinstance(part.passes, Index)
            and any(other.entry is part.entry for other in (*self._waiting, *path))
        ):
            self._recursive.add(part.entry)
            raise _Again
        if part in path:
            raise _circular([*path[path.index(part) :], part])
        if len(path) >= DEEPEST:
            raise _Later([*path, part])


def _circular(cycle: Sequence[Part]) -> ProblemError:
    names = [str(part.key) for part in cycle]
    rule, sections = cycle[0].entry.rule, {part.entry.section for part in cycle}
    kind = Entangled if "equations" in sections and "initial" not in sections else ProblemError
    message = f"circular definition: {names[0]} depends on itself ({' -> '.join(names)})."
    return kind(message, rule.item.place(rule.term.at))
