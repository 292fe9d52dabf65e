"""A model with its tangent equations: the changes of the states are more states, and those of the parameters more
parameters. integrate/saltation.py carries them across the instants at which something jumps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from odectl.errors import ProblemError
from odectl.expr.elements import picked
from odectl.expr.functions import magnitude
from odectl.expr.graph import Graph, Node, copied, count, ordered, rewrite
from odectl.expr.jacobian import jacobian
from odectl.expr.tangents import STILL, Tangents
from odectl.kernel import Array
from odectl.model.model import Assigned, Dynamics, Event, Model, Times, Values, in_one_graph, nodes_in
from odectl.model.names import Key, Names

NONE = np.zeros(0, np.int64)


class Source(NamedTuple):
    """A model's values, with the `varied` inputs from `first` on in place of some variables."""

    values: Values
    first: int
    directions: list[int]  # of those


def obstacle(dynamics: Dynamics) -> str | None:
    """Why a model has no tangent equations here."""
    if dynamics.has_delays:
        return "the equations have delays, and the kinks in their past would move too"
    if dynamics.constraints:
        return "the equations have constraints, which the changes would have to meet too"
    if any(event.moving_period and event.delay for event in dynamics.events):
        return "an event has both a `delay` and an `every` that events change"
    return None


def with_sensitivities(model: Model, variables: Sequence[Key], sources: Sequence[Source]) -> Model:
    """By parameters, and by states for their initial values."""
    states = model.dynamics.states
    names = tuple(f"{key}(0)" if key in states else str(key) for key in variables)
    extension = Extension(model, names)
    extension.differentiate_values(variables, sources)
    return extension.finished(extension.initial_changes())


def with_frame(model: Model, vectors: Array, room: int) -> Model:
    """With a direction for each column of whole numbers, and so many parameters for integrate/frame.py."""
    extension = Extension(model, tuple(f"w{j + 1}" for j in range(vectors.shape[1])))
    frame = int(extension.hold(extension.constants.zero, room)[0])
    found = extension.finished(extension.constants.numbers(vectors.ravel()), frame)
    if (is_carried := (extension.of_parameters != STILL).any(axis=1)).any():
        key = model.dynamics.parameters.key_at(int(is_carried.argmax()))
        raise ProblemError(f"an event keeps a part of the state in the parameter {key}. Make that a state, of rate 0.")
    return found


def _numbers(values: Values) -> list[Node]:
    """All whose changes matter."""
    return [*values.parameters, *values.initial, *values.span, *nodes_in(values.times)]


class Extension:
    """A model in graphs that may grow: `graph` for its dynamics, and `constants` for its values."""

    def __init__(self, model: Model, names: tuple[str, ...]) -> None:
        self.model, self.names, self.size = model, names, len(names)
        self.dynamics, self.lets = in_one_graph([model.dynamics, model.lets])
        self.values: Values = in_one_graph(model.values)
        self.graph: Graph = self.dynamics.rates[0].graph
        self.constants: Graph = self.values.span[0].graph
        self.parameters = list(self.values.parameters)
        self.of_parameters = np.full((len(self.dynamics.parameters), self.size), STILL)
        # The changes of the values' numbers that are not always zero, and where those are among all of them
        self._numbers, self._places, self._slopes = _numbers(self.values), NONE, list[Node]()

    def hold(self, value: Node, size: int) -> Array:
        """In new parameters."""
        self.parameters.append(self.constants.spread(value, size))
        return np.arange((end := count(self.parameters)) - size, end)

    def _held(self, value: Node, size: int) -> Node:
        return self.graph.input("p", self.hold(value, size))

    # The values

    def differentiate_values(self, variables: Sequence[Key], sources: Sequence[Source]) -> None:
        parameters, states, graph = self.dynamics.parameters, self.dynamics.states, self.constants
        own = [parameters.find(key) if key in parameters else len(parameters) + states.find(key) for key in variables]
        for values, first, directions in sources:
            nominal = {first + k: picked(self._numbers, np.array([own[j]]))[0] for k, j in enumerate(directions)}
            rows, columns, slopes = jacobian(copied(_numbers(values), graph), "varied")
            if len(kept := np.flatnonzero(columns >= first)):
                self._places = np.append(
                    self._places, self.size * rows[kept] + np.take(directions, columns[kept] - first)
                )
                self._slopes += _with_values(picked([graph.spread(slopes, len(rows))], kept), nominal)
        if len(moving := np.flatnonzero(self._places < self.of_parameters.size)):
            slopes = graph.concat(picked(self._slopes, moving))
            self.of_parameters.ravel()[self._places[moving]] = self.hold(slopes, len(moving))

    def _changes(self, first: int, size: int) -> Node:
        """Of so many of the values' numbers."""
        ranks = np.full(size * self.size, len(self._places))
        own = np.flatnonzero((first * self.size <= self._places) & (self._places < (first + size) * self.size))
        ranks[self._places[own] - first * self.size] = own
        graph = self.constants
        return graph.concat(picked([*self._slopes, graph.zero], ranks)) if len(own) else graph.zero

    def _of_span(self, end: int) -> Node:
        return self._changes(count([*self.values.parameters, *self.values.initial]) + end, 1)

    def initial_changes(self) -> Node:
        """At a fixed time, though the start may move."""
        graph, values, n = self.constants, self.values, len(self.dynamics.states)
        changes = self._changes(count(values.parameters), n)
        if (shift := self._of_span(0)) is graph.zero:
            return changes
        given = {"y": values.initial, "p": values.parameters, "t": values.span[:1]}

        def at_start(x: Node, _: tuple[Node, ...]) -> Node | None:
            return graph.concat(picked(given[x.kind], np.atleast_1d(x.where))) if x.kind else None

        rates = rewrite(copied(self.dynamics.rates, graph), at_start)
        states, directions = np.divmod(np.arange(n * self.size), self.size)
        return changes - graph.concat(picked(rates, states)) * graph.take(shift, directions)

    # The events

    def _hold_what_events_change(self) -> None:
        """A parameter that is set to something which changes has a change of its own, in every direction."""
        is_held, before = np.zeros(len(self.of_parameters), bool), -1
        while is_held.sum() > before:
            before, changes = is_held.sum(), is_held | (self.of_parameters != STILL).any(axis=1)
            is_held = changes & self.dynamics.is_set
            for positions, nodes, _ in (event.parameters for event in self.dynamics.events):
                for node, own in zip(nodes, np.split(positions, np.cumsum([x.size for x in nodes])), strict=False):
                    inputs = [x for x in ordered([node]) if x.kind]
                    is_held[own] |= any(x.varies or np.any(changes[x.where]) for x in inputs)
        if (is_lacking := is_held[:, None] & (self.of_parameters == STILL)).any():
            self.of_parameters[is_lacking] = self.hold(self.constants.zero, int(is_lacking.sum()))

    def _with_changes(self, event: Event, tangents: Tangents) -> Event:
        def extended(assigned: Assigned, own: Array, targets: Array) -> Assigned:
            nodes = tangents.at_an_instant(picked(assigned.nodes, own)) if len(own) else []
            return _joined(assigned, Assigned(targets, nodes, np.repeat(assigned.members[own], self.size)))

        states, parameters = event.states, event.parameters
        held = np.flatnonzero(self.of_parameters[parameters.positions, 0] != STILL)
        changes = self.of_parameters[list(event.staged)]
        return event._replace(
            staged=(*event.staged, *changes[changes != STILL].tolist()),
            states=extended(states, np.arange(len(states.positions)), tangents.spread(states.positions)),
            parameters=extended(parameters, held, self.of_parameters[parameters.positions[held]].ravel()),
        )

    def _timed(self, event: Event, times: Times, first: int, tangents: Tangents) -> tuple[Event, Node]:
        """With how its time moves. `first` is where its times are among the values' numbers."""
        graph, still, total = self.graph, self.constants.zero, event.size * self.size
        members, directions = np.divmod(np.arange(total), self.size)
        changes = [self._changes(first + k * event.size, event.size) for k in range(len(nodes_in(times)))]

        def held(node: Node, change: Node) -> tuple[Node, Node]:
            """A time with its change, for each member and direction."""
            return graph.take(self._held(node, event.size), members), self._held(change, total)

        def present(node: Node) -> tuple[Node, Node]:
            return graph.take(node, members), graph.concat(tangents.of([node]))

        if not times.every:
            listed = changes[len(changes) - len(times.at) :]
            if not event.moving_times and all(change is still for change in listed):
                return event, graph.zero
            return event, _of_the_nearest([*map(present, event.moving_times)] or [*map(held, times.at, listed)])
        start = times.start or self.values.span[0]
        start_change = changes[1] if times.start else self.constants.take(self._of_span(0), directions)
        if not event.moving_period and start_change is changes[0] is still:
            return event, graph.zero
        anchors, shifts = self.hold(start, event.size), self.hold(start_change, total)
        period, period_change = present(event.moving_period) if event.moving_period else held(times.every, changes[0])
        turns = (graph.time - graph.input("p", anchors[members])) / period
        if event.moving_period:  # a new one counts from the last turn
            values = [
                graph.spread(graph.time, event.size),
                graph.spread(graph.input("p", tangents.shifts[directions]), total),
            ]
            anchored = Assigned(np.append(anchors, shifts), values, np.append(np.arange(event.size), members))
            event = event._replace(parameters=_joined(event.parameters, anchored))
        return event, graph.input("p", shifts) + turns * period_change

    # The whole

    def finished(self, initial: Node, frame: int | None = None) -> Model:
        dynamics, values, n = self.dynamics, self.values, len(self.dynamics.states)
        self._hold_what_events_change()
        memory = int(self.hold(self._of_span(0), self.size)[0])
        self.hold(self.constants.zero, 1 + n)
        self.hold(self._of_span(1), self.size)
        tangents = Tangents(self.names, n, self.of_parameters, memory, frame=frame)
        events, of_times, first = [], [], count([*values.parameters, *values.initial, *values.span])
        for event, times in zip(dynamics.events, values.times, strict=True):
            event, shift = self._timed(self._with_changes(event, tangents), times, first, tangents)
            events.append(event)
            of_times.append(self.graph.spread(shift, event.size * self.size))
            first += count(nodes_in(times))
        parameters, added = Names(dynamics.parameters.families), count(self.parameters) - len(dynamics.parameters)
        parameters.append(Key("change", (np.arange(1, added + 1),), size=added))
        dynamics = replace(
            dynamics,
            states=_with_names_of_changes(dynamics.states, tangents),
            parameters=parameters,
            is_follower=np.pad(dynamics.is_follower, (0, added)),
            rates=[*dynamics.rates, *tangents.of(dynamics.rates)],
            pairs=np.vstack([dynamics.pairs, np.column_stack([tangents.spread(x) for x in dynamics.pairs.T])]),
            events=events,
            tangents=tangents._replace(of_times=tuple(of_times)),
        )
        changes = self.constants.spread(initial, n * self.size)
        values = replace(values, parameters=self.parameters, initial=[*values.initial, changes])
        return replace(self.model, dynamics=dynamics, values=values, lets=self.lets)


def _with_values(roots: Sequence[Node], nominal: dict[int, Node]) -> list[Node]:
    """In place of these `varied` inputs."""

    def rule(x: Node, _: tuple[Node, ...]) -> Node | None:
        numbers = np.atleast_1d(x.where).tolist() if x.kind == "varied" else []
        return x.graph.concat([nominal.get(k) or x.graph.input("varied", k) for k in numbers]) if numbers else None

    return rewrite(roots, rule)


def _joined(a: Assigned, b: Assigned) -> Assigned:
    return Assigned(np.append(a.positions, b.positions), [*a.nodes, *b.nodes], np.append(a.members, b.members))


def _of_the_nearest(times: Sequence[tuple[Node, Node]]) -> Node:
    """The change of the one among them that is due."""
    graph = times[0][0].graph
    gap, found = magnitude(graph.time - times[0][0]), times[0][1]
    for time, change in times[1:]:
        is_nearer = gap - (own := magnitude(graph.time - time))
        gap, found = graph.select(is_nearer, own, gap), graph.select(is_nearer, change, found)
    return found


def _with_names_of_changes(states: Names, tangents: Tangents) -> Names:
    found = Names(states.families)
    for key, positions in states.families:
        for j, name in enumerate(tangents.names):
            found.add(key._replace(name=f"d{key.name}/d{name}"), tangents.states + tangents.size * positions + j)
    return found
