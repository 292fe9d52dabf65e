"""A model's rates as an integrator works with them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.backend.binding import flatten
from odectl.backend.program import plainest
from odectl.expr import switches
from odectl.expr.elements import LARGEST_WRITTEN_OUT
from odectl.expr.graph import Graph, Node, copied, count, rewrite
from odectl.expr.hazards import Hazard, hazards
from odectl.expr.limits import with_limits
from odectl.expr.past import drawn_to_the_present
from odectl.kernel import Array
from odectl.model.model import Constraints, Dynamics
from odectl.model.settings import Settings

if TYPE_CHECKING:
    from odectl.expr.tangents import Tangents


def working_rates(dynamics: Dynamics, arithmetic: Arithmetic) -> list[Node]:
    """In a graph of their own, which may grow; and written out if they are few."""
    graph = Graph()
    for kind, names in (("y", dynamics.states), ("p", dynamics.parameters)):
        for i in range(len(names) if len(names) <= LARGEST_WRITTEN_OUT else 0):
            graph.input(kind, i)  # in order, so that like differences come out alike
    return list(plainest([copied(dynamics.rates, graph)], arithmetic)[0])


def _like(groups: Sequence[Sequence[Node]], nodes: Sequence[Node]) -> list[list[Node]]:
    rest = iter(nodes)
    return [list(islice(rest, len(group))) for group in groups]


class Equations(NamedTuple):
    """With every switch held."""

    rates: list[Node]
    pairs: Array  # of a state and the one that is its rate
    switches: list[switches.Switch]
    hazards: list[Hazard]
    event_guards: list[Node]
    arithmetic: Arithmetic
    constraints: Constraints | None
    tangents: Tangents | None

    @staticmethod
    def of(dynamics: Dynamics, settings: Settings) -> Equations:
        arithmetic, pairs = settings.arithmetic, dynamics.pairs
        rates = switches.with_hidden_switches(working_rates(dynamics, arithmetic))
        conditions = copied([event.guard for event in dynamics.events if event.guard], rates[0].graph)
        watched = switches.with_free_kinks(plainest([conditions], arithmetic)[0], keeps_plateaus=True)
        constraints = dynamics.constraints
        groups = [constraints.residuals, constraints.entries.nodes] if constraints else [[], []]
        groups = [switches.with_hidden_switches(plainest([copied(x, rates[0].graph)], arithmetic)[0]) for x in groups]
        held, found = switches.hold(flatten([rates, watched, *groups]))
        parts = _like([rates, watched, *groups], held)
        parts.insert(1, [switch.guard for switch in found])
        mended, denominators = with_limits(flatten(parts), arithmetic)
        rates, guards, event_guards, residuals, entries = _like(parts, mended)
        if constraints:
            constraints = replace(constraints, residuals=residuals, entries=constraints.entries._replace(nodes=entries))
        if dynamics.has_delays:
            rates = rewrite(rates, drawn_to_the_present)
        found = [switch._replace(guard=guard) for switch, guard in zip(found, guards, strict=True)]
        if settings.nonnegative:
            is_held = np.isin(np.arange(count(rates)), settings.nonnegative.array)
            rates, pairs = switches.nonnegative(rates, is_held), pairs[~is_held[pairs].any(axis=1)]
        in_view = hazards(parts[0], flatten(parts[1:3]), denominators)
        return Equations(rates, pairs, found, in_view, event_guards, arithmetic, constraints, dynamics.tangents)

    @property
    def graph(self) -> Graph:
        return self.rates[0].graph

    @property
    def own_rates(self) -> list[Node]:
        return self.tangents.own(self.rates) if self.tangents else self.rates

    @property
    def cell_count(self) -> int:
        return count(switch.guard for switch in self.switches)

    @property
    def guard_count(self) -> int:
        return self.cell_count + count(self.event_guards)

    def adopt(self, nodes: Sequence[Node]) -> list[Node]:
        """Nodes of the model, in this graph."""
        return with_limits(plainest([copied(nodes, self.graph)], self.arithmetic)[0], self.arithmetic).roots
