"""Quantities whose own value can be no state. Each becomes a let, of a store that carries on in its place."""

from __future__ import annotations

from dataclasses import replace

from odectl.errors import Place, ProblemError
from odectl.readers.sbml.fast import balances
from odectl.readers.sbml.mathml import INFINITY, ONE, ZERO, Math, apply, name, product, quotient, total
from odectl.readers.sbml.network import TIMELY, Event, Network, Quantity


class Stores:
    """It changes the network."""

    def __init__(self, network: Network) -> None:
        self.network, self.quantities = network, network.quantities
        self.aliases = dict[str, str]()  # for a species that became a let, the name that holds its initial value
        self.extents = list[str]()  # of the fast reactions
        self.held = list[str]()  # what gets its value once the algebraic rules are solved
        self.helpers = set[str]()  # what events set for our own sake
        self._staged = dict[str, str]()
        self._store_amounts()
        self._hold_what_starts_from_unknowns()

    def _store_amounts(self) -> None:
        """Where its compartment varies, it is a species' amount that carries on. And where fast reactions move it,
        it is what the slow ones alone would leave, while each fast one has gone as far as its balance asks."""
        network, changing, set_by_events = self.network, self.network.changing(), self.network.set_by_events()

        def is_diluted(key: str, x: Quantity) -> bool:
            if x.rate:  # which is that of the concentration, and says nothing of a jump in size
                return network.reads(self._size(key), set_by_events.__contains__)
            return not (x.rule or x.is_unknown) and network.reads(self._size(key), changing.__contains__, TIMELY)

        moved = self._balance_fast_reactions()
        kept = [key for key, x in self.quantities.items() if x.is_species and (key in moved or is_diluted(key, x))]
        stored = {key: self._store(key, moved.get(key, [])) for key in kept}
        network.reactions = [x.renamed(stored) for x in network.reactions if not x.is_fast]
        counts, reacting = total(*(change for changes in moved.values() for change in changes)), network.reacting()
        if network.reads(counts, lambda key: self.quantities[key].rate or key in reacting, TIMELY):
            cause = "the stoichiometry of a fast reaction changes with time, which is not supported."
            raise ProblemError(cause, self.quantities[self.extents[0]].place)
        for event in network.events.values():
            is_recounted = network.reads(counts, event.sets.__contains__)
            if is_recounted or not stored.keys().isdisjoint(event.sets):
                self._stage(event)
            if is_recounted:  # what has been moved so far is booked by the old numbers
                event.sets |= {key: name(key) for key in moved if key not in event.sets}
            for key in [key for key in event.sets if key in stored]:
                amount = product(event.sets.pop(key), self._size(key))
                is_net = key in moved and not is_recounted
                event.sets[stored[key]] = apply("-", amount, total(*moved[key])) if is_net else amount

    def _balance_fast_reactions(self) -> dict[str, list[Math]]:
        """Returns, by species, the amounts that they have moved."""
        moved = dict[str, list[Math]]()
        for reaction, balance in balances(self.network):
            extent = self.network.added(f"{reaction.id}_extent", Quantity(reaction.place, start=ZERO, is_unknown=True))
            self.extents.append(extent)
            self.network.algebraic.append((balance, reaction.place))
            for shares, is_used in ((reaction.used, True), (reaction.made, False)):
                for key, count in (share for share in shares if self.quantities[share.species].reacts):
                    change = product(count, self.quantities[key].factor, name(extent))
                    moved.setdefault(key, []).append(apply("neg", change) if is_used else change)
        return moved

    def _size(self, key: str) -> Math:
        return name(room) if (room := self.quantities[key].compartment) else ONE

    def _reads_unknowns(self, math: Math | None) -> bool:
        return self.network.reads(math, lambda key: self.quantities[key].is_unknown)

    def _store(self, key: str, moved: list[Math]) -> str:
        x, size, network = self.quantities[key], self._size(key), self.network
        if x.amount and self._reads_unknowns(size):
            start = x.amount
        else:
            self.aliases[key] = network.added(f"{key}_0", Quantity(x.place, start=x.start or ZERO, is_constant=True))
            start = product(name(self.aliases[key]), size)
        rate = x.rate and total(product(x.rate, size), product(name(key), apply("rate", size)))
        amount = replace(x, label="", start=start, rate=rate, compartment=None, is_species=bool(moved))
        store = network.added(f"{key}_slow" if moved else f"{key}_amount", amount)
        x.rule, x.rate, x.reacts = quotient(total(name(store), *moved), size), None, False
        return store

    def _stage(self, event: Event) -> None:
        """Its values may be from the time of firing; but they become amounts by the sizes at the time of acting."""
        if not (event.keeps_values and (event.delay or len(self.network.events) > 1)):
            return
        event.keeps_values = False
        for key, value in list(event.sets.items()):
            if any(x.op in ("name", "call", *TIMELY) for x in value.walk()):
                if key not in self._staged:
                    self._staged[key] = self._helper(f"{key}_next", event.place)
                event.staged.append(self._staged[key])
                event.sets |= {self._staged[key]: value, key: name(self._staged[key])}

    def _helper(self, wish: str, place: Place) -> str:
        self.helpers.add(key := self.network.added(wish, Quantity(place, start=ZERO)))
        return key

    def _hold_what_starts_from_unknowns(self) -> None:
        """Such a value follows its initial assignment until an event at the start has handed it to the store."""
        network, stored, begun, place = self.network, dict[str, str](), "", Place(self.network.source)
        while late := [
            key for key, x in self.quantities.items() if not (x.rule or x.is_unknown) and self._reads_unknowns(x.start)
        ]:
            begun = begun or self._helper("has_begun", place)
            for key in late:
                x = self.quantities[key]
                stored[key] = network.added(f"{key}_held", replace(x, label="", start=ZERO))
                x.rule, x.rate, x.reacts = apply("if", name(begun), name(stored[key]), x.start or ZERO), None, False
        if not stored:
            return
        self.held, self.helpers = list(stored), {*self.helpers, *stored.values()}
        network.reactions = [x.renamed(stored) for x in network.reactions]
        for event in network.events.values():
            event.sets = {stored.get(key, key): value for key, value in event.sets.items()}
        sets = {begun: ONE} | {store: name(key) for key, store in stored.items()}
        network.events[network.unused("beginning")] = Event(place, ONE, sets, priority=INFINITY)
