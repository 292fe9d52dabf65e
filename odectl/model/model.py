"""A problem as plain data: it pickles, compares and hashes, and holds no reader and no compiled code.

In the graph, inputs of the kind "y" are states, "p" parameters, and "varied" the values that a sweep's member gives.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from odectl.digests import hasher
from odectl.errors import Place
from odectl.expr.graph import PAST, Graph, Node, copied, ordered
from odectl.kernel import Array
from odectl.model.names import Key, Names
from odectl.model.tables import Stored, Table

if TYPE_CHECKING:
    from odectl.expr.tangents import Tangents

MOST_NAMED = 6  # in a message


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


class Assigned(NamedTuple):
    """As `Placed`; and for each value, the member of the family of events that sets it."""

    positions: Array
    nodes: list[Node]
    members: Array


class Event(NamedTuple):
    """A family of them. Its nodes, but for those that are assigned, have an element for each member."""

    names: tuple[str, ...]
    guard: Node | None  # None for a timed event
    direction: Direction
    is_periodic: bool
    stop: int  # at which firing; 0 for never
    most: int  # firings
    states: Assigned  # what it sets
    parameters: Assigned
    condition: Node | None  # of `whenever`: 1 where it holds
    delay: Node | None
    priority: Node | None
    moving_times: tuple[Node, ...]  # its `at`, where that reads what an event sets
    moving_period: Node | None  # likewise its `every`
    has_stale_window: bool  # its `start` or `until` does, and does not follow
    is_on_agenda: bool = False  # it fires before any of its kind acts: see integrate/agenda.py
    keeps_values: bool = False  # of its `set`, from the time of firing
    staged: tuple[int, ...] = ()  # parameters that keep theirs, and are set before the rest is worked out
    lapses: bool = False  # if its condition fails before it acts
    fires_at_start: bool = True  # if its condition holds there
    warning: str = ""  # to give if it fires

    @property
    def size(self) -> int:
        return len(self.names)


@dataclass(eq=False, repr=False)
class Constraints(Plain):
    """Equations that the states must meet, in stages: on positions, then on velocities, and last on algebraic unknowns.

    One square matrix, the Jacobian of the system by its highest derivatives, serves Newton's method in all stages.
    """

    residuals: list[Node]
    rows: Array  # by residual: its row of the matrix
    first_residual: Array  # by stage, and where the last one ends
    states: Array  # that the stages correct
    columns: Array  # by one of those: its column of the matrix
    first_state: Array
    size: int
    entries: Placed  # by row*size + column
    is_algebraic: Array  # by state: its rate is no rate, but a residual of the last stage
    is_given: Array  # by state: its initial value is held

    @property
    def last_states(self) -> Array:
        return self.states[self.first_state[-2] :]

    @cached_property
    def are_guesses_last(self) -> bool:
        """Whether the last stage alone makes the initial values fit, and moves none that is held."""
        return bool(np.array_equal(np.flatnonzero(~self.is_given), np.sort(self.last_states)))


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
    constraints: Constraints | None = None
    tangents: Tangents | None = None

    @property
    def own_states(self) -> int:
        """How many come before the tangents."""
        return self.tangents.states if self.tangents else len(self.states)

    @cached_property
    def event_names(self) -> list[str]:
        return [name for event in self.events for name in event.names]

    @cached_property
    def families(self) -> list[Event]:
        """By the number of a single event."""
        return [event for event in self.events for _ in event.names]

    @cached_property
    def leaders(self) -> Array:
        """The positions of the parameters that follow no other."""
        return np.flatnonzero(~self.is_follower)

    @cached_property
    def is_set(self) -> Array:
        """By parameter: whether an event sets it."""
        found = np.zeros(len(self.parameters), bool)
        for event in self.events:
            found[event.parameters.positions] = True
        return found

    @cached_property
    def is_algebraic(self) -> bool:
        """Whether some states have a residual in place of a rate."""
        return bool(self.constraints and self.constraints.is_algebraic.any())

    @cached_property
    def nodes(self) -> list[Node]:
        return nodes_in(self)

    @cached_property
    def has_delays(self) -> bool:
        return any(node.depends & PAST for node in self.nodes)


def nodes_in(x: Any) -> list[Node]:
    """All that plain data holds."""
    found = list[Node]()
    with_nodes(x, lambda node: found.append(node) or node)  # type: ignore[func-returns-value]
    return found


def with_nodes(x: Any, new: Callable[[Node], Node]) -> Any:
    """Plain data, with others in their place."""
    if isinstance(x, Node):
        return new(x)
    if isinstance(x, Plain):
        return type(x)(*(with_nodes(getattr(x, name), new) for name in type(x).__annotations__))
    if isinstance(x, dict):
        return {key: with_nodes(part, new) for key, part in x.items()}
    if isinstance(x, list | tuple) and not (x and isinstance(x[0], str) and type(x) is tuple):
        return getattr(x, "_make", type(x))([with_nodes(part, new) for part in x])
    return x


def in_one_graph(data: Any) -> Any:
    """A new one, which has nothing else."""
    graph, nodes, copies = Graph(), nodes_in(data), dict[Node, Node]()
    for source in dict.fromkeys(node.graph for node in nodes):
        own = [node for node in nodes if node.graph is source]
        copies |= zip(own, copied(own, graph), strict=True)
    return with_nodes(data, copies.__getitem__)


class Times(NamedTuple):
    """Of a family of events. Each has an element for every member."""

    every: Node | None = None
    start: Node | None = None
    until: Node | None = None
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


class Written(NamedTuple):
    """One of implicit equations, in all passes of its loops."""

    text: str
    place: Place
    loops: dict[str, Array] = {}  # the values of their variables

    def label(self, element: int) -> str:
        passes = ", ".join(f"{name} = {values[element]}" for name, values in self.loops.items())
        return f"`{' '.join(self.text.split())}`{f' for {passes}' * bool(passes)} (line {self.place.line})"


class Implicit(NamedTuple):
    """Equations `residual = 0`. Their inputs may be derivatives that are no states, as `Names.derivatives` has them."""

    residuals: list[Node]
    written: list[Written]  # by residual
    is_guess: Array  # by state


class Reduction(NamedTuple):
    """How implicit equations became rates and constraints."""

    written_states: int  # the others follow them
    order: int  # the differentiation index
    equations: list[Written]
    sources: list[tuple[tuple[int, int], ...]]  # by row of the constraints' matrix: equations, each with an element
    unknowns: list[int]  # by column: a state
    notes: list[str]

    def label(self, rows: Sequence[int], most: int = 4) -> str:
        found = list(dict.fromkeys(source for row in rows for source in self.sources[row]))
        return listed([self.equations[i].label(element) for i, element in found[:most]], len(found))


def listed(names: Sequence[str], count: int) -> str:
    """Some of so many."""
    names = [*names, f"{count - len(names)} more"] if count > len(names) else names
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def listed_values(names: Names, y: Array, states: Array, digits: int = 6) -> str:
    named = [f"{names.key_at(i)} = {float(y[i]):.{digits}g}" for i in states[:MOST_NAMED].tolist()]
    return listed(named, len(states))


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
    arrays: Stored  # parameters from files
    implicit: Implicit | None = None  # in place of the rates, until a transform has made those
    reduction: Reduction | None = None

    @property
    def has_exact(self) -> bool:
        return self.values.fits_exact and bool(self.dynamics.exact.nodes)

    @property
    def is_second_order(self) -> bool:
        return all(equation.key.primes == 2 for equation in self.equations)

    @property
    def stored_tables(self) -> Stored:
        tables = self.values.tables.items()
        return {**{name: (list(table.x), list(table.y)) for name, table in tables if table.from_file}, **self.arrays}
