"""A problem as plain data: it pickles, compares and hashes, and holds no reader and no compiled code.

In the graph, inputs of the kind "y" are states, "p" parameters, and "varied" the values that a sweep's member gives.
"""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from odectl.digests import hasher
from odectl.errors import Place
from odectl.expr.graph import Node, ordered
from odectl.kernel import Array
from odectl.model.names import Key, Names
from odectl.model.tables import Stored, Table


class Plain:
    """Equal where the contents are, wherever those were written. Its nodes are all of one graph, which never grows."""

    def __setattr__(self, name: str, value: object) -> None:
        """As in a frozen dataclass, which takes three times as long to define."""
        if name in vars(self):
            raise AttributeError(f"{type(self).__name__} does not change. Make another with dataclasses.replace.")
        vars(self)[name] = value

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @cached_property
    def digest(self) -> str:
        return digest_of([getattr(self, name) for name in type(self).__annotations__])


def digest_of(content: object) -> str:
    """Of anything that pickles, with the graph under its nodes."""
    hashed, roots = hasher(), list[Node]()

    class Writer(pickle.Pickler):
        def persistent_id(self, x: object) -> str | None:
            if isinstance(x, Node):
                roots.append(x)
            return x.digest if isinstance(x, Plain) else "" if isinstance(x, Node | Place) else None

    writer = Writer(SimpleNamespace(write=hashed.update), 4)
    writer.fast = True  # so that it does not matter which equal objects are one
    writer.dump(content)
    slot = {node: i for i, node in enumerate(ordered(roots))}
    writer.dump(
        ([(node.op, node.value, [slot[arg] for arg in node.args]) for node in slot], [slot[root] for root in roots])
    )
    return hashed.hexdigest()


class Placed(NamedTuple):
    """Values for some positions of an array: the nodes' elements, one after another."""

    positions: Array
    nodes: list[Node]

    @staticmethod
    def of(pieces: Sequence[tuple[Array, Node]]) -> Placed:
        return Placed(
            np.concatenate([np.zeros(0, np.int64), *(where for where, _ in pieces)]), [node for _, node in pieces]
        )


@dataclass(eq=False, repr=False)
class Expressions(Plain):
    """Of time, the states and the parameters: the nodes' elements, one after another, with a label for each."""

    labels: tuple[str, ...] = ()
    nodes: tuple[Node, ...] = ()

    def __len__(self) -> int:
        return len(self.labels)


NO_EXPRESSIONS = Expressions()


class Direction(IntEnum):
    """Of a guard through zero."""

    DOWN = -1
    ANY = 0
    UP = 1
    BECOMES_TRUE = 2  # up, whichever way time runs


class Event(NamedTuple):
    name: str
    guard: Node | None  # None for a timed event
    direction: Direction
    is_periodic: bool
    stop: int  # at which firing; 0 for never
    states: Placed  # what it sets
    parameters: Placed
    moving_times: tuple[Node, ...] = ()  # its `at`, where that reads what an event sets
    has_stale_period: bool = False  # its `every` or `start` does, and does not follow


@dataclass(eq=False, repr=False)
class Dynamics(Plain):
    """What is compiled. Models that differ only in their values share it, and the machine code made for it."""

    states: Names
    parameters: Names
    is_follower: Array  # by parameter: it is defined by one that an event sets, so its definition stands in for it
    rates: list[Node]
    pairs: Array  # rows of two states: the second is the rate of the first, and is the first of no row
    invariants: Expressions
    exact: Placed
    events: list[Event]

    @cached_property
    def event_names(self) -> list[str]:
        return [event.name for event in self.events]

    @cached_property
    def leaders(self) -> Array:
        """The positions of the parameters that follow no other."""
        return np.flatnonzero(~self.is_follower)


class Times(NamedTuple):
    """Of a timed event; empty for one with a guard."""

    every: Node | None = None
    start: Node | None = None
    at: tuple[Node, ...] = ()
    place: Place | None = None


@dataclass(eq=False, repr=False)
class Values(Plain):
    """The numbers, as expressions: each is exact as far as it is rational, and rounded once."""

    parameters: list[Node]
    initial: list[Node]
    span: list[Node]
    reference: Placed
    times: list[Times]  # by event
    tables: dict[str, Table]
    fits_exact: bool  # the closed forms are for these initial values


class Equation(NamedTuple):
    key: Key  # of the highest derivative
    text: str
    place: Place


@dataclass(eq=False, repr=False)
class Model(Plain):
    """What readers make, transforms change and the solver takes."""

    time: str  # the independent variable's name
    dynamics: Dynamics
    values: Values
    # For messages
    equations: list[Equation]
    lets: list[tuple[Key, Node]]

    @property
    def has_exact(self) -> bool:
        return self.values.fits_exact and bool(self.dynamics.exact.nodes)

    @property
    def is_second_order(self) -> bool:
        return all(equation.key.primes == 2 for equation in self.equations)

    @property
    def stored_tables(self) -> Stored:
        return {name: (list(table.x), list(table.y)) for name, table in self.values.tables.items() if table.from_file}
