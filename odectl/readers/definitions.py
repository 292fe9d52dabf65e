"""What a problem file defines: parsed, with its families laid out, but with no name given its meaning yet."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from odectl.errors import MOST_SUGGESTED, Place, ProblemError, nearest
from odectl.expr.graph import Node
from odectl.expr.vectors import Where, pick
from odectl.kernel import Array
from odectl.model.names import MISSING, Directory, Key, Names
from odectl.model.tables import Table
from odectl.readers.document import Item
from odectl.readers.syntax import Term, parse_expression


class Rule(NamedTuple):
    """An expression in `size` passes of the loops around it. `bound` has their variables, or a call's arguments."""

    term: Term
    item: Item
    bound: Mapping[str, Where | Node] = {}
    size: int = 1

    @staticmethod
    def of(item: Item, what: str, juxtapose: bool = False) -> Rule:
        return Rule(parse_expression(item, what, juxtapose), item)

    def error(self, message: str, term: Term | None = None) -> ProblemError:
        return self.item.error(message, (term or self.term).at)

    def at(self, passes: Where) -> Rule:
        where = passes if isinstance(passes, int) or len(passes) != 1 else int(passes[0])
        bound = {
            name: x.graph.take(x, where) if isinstance(x, Node) else pick(x, where) for name, x in self.bound.items()
        }
        return Rule(self.term, self.item, bound, 1 if isinstance(where, int) else len(where))


class Entry:
    """Pass k of the rule defines element k of the key."""

    def __init__(self, key: Key, rule: Rule, section: str) -> None:
        self.key, self.rule, self.section = key, rule, section

    @property
    def text(self) -> str:
        """Its right side, as it is written."""
        term, written = self.rule.term, self.rule.item.content
        if term.kind == "element":
            return "the sum of its reactions"
        return f"{term.value[1:]}({written})" if term.kind == "call" and term.value in (".re", ".im") else written


class Relation(NamedTuple):
    """An equation among implicit ones, in all passes of its loops."""

    left: Key | Rule
    right: Rule
    text: str
    place: Place


class Rules:
    """Entries, by the elements that they define. A later one hides an earlier one."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.directory, self._starts = Directory(), [0]

    def copy(self) -> Rules:
        other = Rules()
        other.entries, other.directory, other._starts = list(self.entries), self.directory.copy(), list(self._starts)
        return other

    def add(self, entry: Entry) -> None:
        first, size = self._starts[-1], entry.key.size
        self.directory.add(entry.key, first if size == 1 else np.arange(first, first + size))
        self.entries.append(entry)
        self._starts.append(first + size)

    def find(self, key: Key) -> tuple[Entry, int] | None:
        """The entry for one element, and the pass of it."""
        if (number := self.directory.find(key)) == MISSING:
            return None
        i = bisect_right(self._starts, number) - 1
        return self.entries[i], number - self._starts[i]

    def find_all(self, key: Key) -> Iterator[tuple[Entry, Array, Array]]:
        """The entries for a family: each with its passes, and the elements of the family that they give."""
        numbers = self.directory.find_all(key)
        owners = np.searchsorted(self._starts, numbers, "right") - 1
        order = np.argsort(owners, kind="stable")
        for elements in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
            if (i := owners[elements[0]]) >= 0:
                yield self.entries[i], numbers[elements] - self._starts[i], elements

    def missing(self, key: Key) -> Array:
        return np.flatnonzero(self.directory.find_all(key) == MISSING)

    def rule_for(self, key: Key) -> Rule:
        found = self.find(key)
        assert found
        return found[0].rule


@dataclass(eq=False, repr=False)
class Definitions:
    """What each name of a problem file stands for."""

    time: str = "t"
    states: Names = field(default_factory=Names)
    parameters: Names = field(default_factory=Names)
    named: Rules = field(default_factory=Rules)  # parameters, lets and highest derivatives
    initial: Rules = field(default_factory=Rules)
    guessed: Names = field(default_factory=Names)  # the states whose initial values are solved for
    history: Rules = field(default_factory=Rules)
    relations: list[Relation] = field(default_factory=list)  # all equations, if they are implicit
    complex: frozenset[str] = frozenset()
    arrays: dict[str, tuple[list[str], list[str]]] = field(default_factory=dict)  # from files, as a result keeps them
    warnings: dict[str, None] = field(default_factory=dict)
    functions: dict[str, tuple[tuple[str, ...], Rule]] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict)
    changed: frozenset[str] = frozenset()  # the sections in which an override has changed something

    def section(self, name: str) -> list[Entry]:
        return [entry for entry in self.named.entries if entry.section == name]

    def section_of(self, key: Key) -> str | None:
        found = self.named.find(key)
        return "states" if key in self.states else found[0].section if found else None

    def keys(self) -> list[Key]:
        """Of all that has a name, but the highest derivatives."""
        families = [*self.states.families, *self.parameters.families]
        return [*(key for key, _ in families), *(entry.key for entry in self.section("let"))]

    def suggestion(self, key: Key, *among: Names) -> str:
        for family, _ in (each for names in among for each in names.families if not key.indices):
            if family.indices and (family.name, family.primes) == (key.name, key.primes):
                return f" It is a family: give a list, or name an element, as in {family}."
        return nearest(str(key), [label for names in among for label in names.labels[:MOST_SUGGESTED]])
