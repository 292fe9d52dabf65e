"""Which of a network's quantities are parameters, lets, states and unknowns; and what must be added to say it so."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from enum import Enum, auto

from odectl.errors import ProblemError
from odectl.readers.sbml.mathml import INFINITY, ONE, UNDEFINED, ZERO, Math, apply, name, product, quotient, total
from odectl.readers.sbml.network import Event, Network, Quantity, Reaction, Share

TIMELY = ("time", "rate", "delay")


class Role(Enum):
    PARAMETER, LET, STATE, SPECIES, UNKNOWN = auto(), auto(), auto(), auto(), auto()  # a species is in reactions


class Roles:
    """It changes the network. `aliases` has the name that holds the initial value of a species which became a let."""

    def __init__(self, network: Network) -> None:
        self.network, self.quantities, self.aliases = network, network.quantities, dict[str, str]()
        self.species = [key for key, x in self.quantities.items() if x.is_species]
        self.ruled = [key for key, x in self.quantities.items() if x.rule and not x.is_species]
        self.extents = list[str]()  # of the fast reactions
        self._find_reacting()
        self._match_algebraic_rules()
        self._require_values()
        self._store_amounts()
        self._find_reacting()
        self.roles = {key: self._role(key, x) for key, x in self.quantities.items()}
        self._make_states_of_what_cannot_be_parameters()

    # What reads what

    def parts(self, formulas: Iterable[Math | None], through_rules: bool = True) -> list[Math]:
        """Of these, of the functions that they call, and of the rules that they read."""
        waiting, seen, found = [x for x in formulas if x], set[tuple[str, str]](), list[Math]()
        while waiting:
            for part in waiting.pop().walk():
                found.append(part)
                if part.op in ("name", "call") and (part.op, part.text) not in seen:
                    seen.add((part.op, part.text))
                    if part.op == "call":
                        function = self.network.functions[part.text]
                        waiting.append(function.body.replaced(dict.fromkeys(function.arguments, ZERO)))
                    elif through_rules and (rule := self.quantities[part.text].rule):
                        waiting.append(rule)
        return found

    def reads(self, math: Math | None, is_meant: Callable[[str], object], ops: Iterable[str] = ()) -> bool:
        return any(x.op in ops or (x.op == "name" and is_meant(x.text)) for x in self.parts([math]))

    def is_delayed(self, math: Math) -> bool:
        return self.has_delays and any(x.op == "delay" for x in self.parts([math]))

    def _find_reacting(self) -> None:
        self.set_by_events = {key for event in self.network.events.values() for key in event.sets}
        shares = [(x, share.species) for x in self.network.reactions for share in (*x.used, *x.made)]
        self.reacting = {key for _, key in shares if self.quantities[key].reacts}
        for reaction, key in shares:
            x = self.quantities[key]
            if x.reacts and (x.rule or x.rate or x.is_constant):
                cause = "is constant" if x.is_constant else "has a rule"
                advice = 'Give it boundaryCondition="true".'
                raise ProblemError(f"{key} {cause}, and the reaction {reaction.id} changes it. {advice}", x.place)

    def _changes(self, key: str) -> bool:
        x = self.quantities[key]
        return bool(x.rate or x.is_unknown or key in self.reacting or key in self.set_by_events)

    def _match_algebraic_rules(self) -> None:
        """Each gives one of the quantities that nothing else gives. Those without a value come first."""
        rules, owner = self.network.algebraic, dict[str, int]()

        def candidates(math: Math) -> list[str]:
            read = dict.fromkeys(x.text for x in self.parts([math]) if x.op == "name")
            free = [k for k in read if not ((x := self.quantities[k]).is_constant or x.rule or self._changes(k))]
            return sorted(free, key=lambda k: (self.quantities[k].start is not None, k in self.network.compartments))

        def assign(k: int, tried: set[str]) -> bool:
            for key in (key for key in options[k] if key not in tried):
                tried.add(key)
                if key not in owner or assign(owner[key], tried):
                    owner[key] = k
                    return True
            return False

        options = [candidates(math) for math, _ in rules]
        for k, (_, place) in enumerate(rules):
            if not assign(k, set()):
                raise ProblemError("this algebraic rule has nothing left to determine: the model has too many.", place)
        for key, k in owner.items():
            self.quantities[key].is_unknown = True
            if others := [other for other in options[k] if other not in owner]:
                self.network.warnings.append(
                    f"The algebraic rule at {rules[k][1]} could give {key} or {others[0]}, and is taken to give {key}. "
                    "Mark the other as constant."
                )

    def _require_values(self) -> None:
        read = {key for math, _ in self.network.formulas() for key in math.names()}
        read |= {self.quantities[key].compartment for key in self.reacting}  # type: ignore[misc]
        for key, x in self.quantities.items():
            if x.start or x.rule:
                continue
            if x.is_unknown or key in self.network.compartments:
                x.start = ONE
                if key in read and not x.is_unknown:
                    self.network.warnings.append(f"The compartment {key} ({x.place}) has no size, and is taken as 1.")
            elif key in read or self._changes(key):
                raise ProblemError(f"{key} has no value, and no rule or initial assignment gives it one.", x.place)
            else:
                x.rule = UNDEFINED

    # Species whose own value is no state

    def _store_amounts(self) -> None:
        """Where its compartment varies, it is a species' amount that carries on. And where fast reactions move it,
        it is what the slow ones alone would leave, while each fast one has gone as far as its balance asks."""
        network, moved, slow = self.network, dict[str, list[Math]](), list[Reaction]()
        for reaction in network.reactions:
            if not reaction.is_fast:
                slow.append(reaction)
                continue
            extent = network.unused(f"{reaction.id}_extent")
            self.extents.append(extent)
            self.quantities[extent] = Quantity(reaction.place, start=ZERO, is_unknown=True)
            network.algebraic.append((name(reaction.id), reaction.place))
            for shares, is_used in ((reaction.used, True), (reaction.made, False)):
                for key, count in (share for share in shares if self.quantities[share.species].reacts):
                    change = product(count, self.quantities[key].factor, name(extent))
                    moved.setdefault(key, []).append(apply("neg", change) if is_used else change)
        stored = {
            key: self._store(key, moved.get(key, [])) for key in self.species if key in moved or self._is_diluted(key)
        }

        def renamed(shares: list[Share]) -> list[Share]:
            return [share._replace(species=stored.get(share.species, share.species)) for share in shares]

        network.reactions = [x._replace(used=renamed(x.used), made=renamed(x.made)) for x in slow]
        counts = total(*(change for changes in moved.values() for change in changes))
        for key, event in list(network.events.items()):
            is_recounted = self.reads(counts, event.sets.__contains__)
            if is_recounted and event.keeps_values and event.delay:
                raise ProblemError("a delayed event cannot change the stoichiometry of a fast reaction.", event.place)
            # What has been moved so far is booked by the old numbers.
            event.sets |= {each: name(each) for each in moved if is_recounted and each not in event.sets}
            for each in [each for each in event.sets if each in stored]:
                self._set_amount(key, event, each, stored[each], ZERO if is_recounted else total(*moved.get(each, [])))
        if self.reads(counts, lambda key: self.quantities[key].rate or key in self.reacting, TIMELY):
            cause = "the stoichiometry of a fast reaction changes with time, which is not supported."
            raise ProblemError(cause, self.quantities[self.extents[0]].place)

    def _size(self, key: str) -> Math:
        return name(room) if (room := self.quantities[key].compartment) else ONE

    def _is_diluted(self, key: str) -> bool:
        x = self.quantities[key]
        if x.rule or x.is_unknown:
            return False
        if x.rate:  # which is that of the concentration, and says nothing of a jump in size
            return self.reads(self._size(key), self.set_by_events.__contains__)
        return self.reads(self._size(key), self._changes, TIMELY)

    def _store(self, key: str, moved: list[Math]) -> str:
        x, size, network = self.quantities[key], self._size(key), self.network
        store, start = network.unused(f"{key}_slow" if moved else f"{key}_amount"), x.start or ZERO
        if x.amount and self.reads(size, lambda other: self.quantities[other].is_unknown):
            start = x.amount
        else:
            self.aliases[key] = network.unused(f"{key}_0")
            self.quantities[self.aliases[key]] = Quantity(x.place, start=start, is_constant=True)
            start = product(name(self.aliases[key]), size)
        rate = x.rate and total(product(x.rate, size), product(name(key), apply("rate", size)))
        self.quantities[store] = replace(x, label="", start=start, rate=rate, compartment=None, is_species=bool(moved))
        x.rule, x.rate, x.reacts = quotient(total(name(store), *moved), size), None, False
        return store

    def _set_amount(self, key: str, event: Event, species: str, store: str, moved: Math) -> None:
        """The value is that of the species, and is turned into what is stored by the size at the time of acting."""
        network, size, value = self.network, self._size(species), event.sets.pop(species)

        def amount(of: Math) -> Math:
            return product(of, size) if moved == ZERO else apply("-", product(of, size), moved)

        may_wait = event.keeps_values and (event.delay or len(network.events) > 1)
        if (
            not may_wait
            or self.reads(size, event.sets.__contains__)
            or (moved == ZERO and self.quantities[store].is_species)
        ):
            event.sets[store] = amount(value)
            return
        kept, is_due = (network.unused(f"{species}_{word}") for word in ("next", "is_due"))
        self.quantities |= {each: Quantity(event.place, start=ZERO) for each in (kept, is_due)}
        event.sets |= {kept: value, is_due: ONE}
        sets = {store: amount(name(kept)), is_due: ZERO}
        follower = Event(event.place, apply(">", name(is_due), ZERO), sets, priority=INFINITY)
        network.events[network.unused(f"{key}_{species}")] = follower

    # The roles

    def _role(self, key: str, x: Quantity) -> Role:
        if x.start and not self._changes(key) and UNDEFINED in x.start.walk() and not x.start.names():
            x.rule = x.rule or x.start  # a parameter must have a value
        if x.rule or x.is_unknown:
            return Role.LET if x.rule else Role.UNKNOWN
        if key in self.reacting:
            return Role.SPECIES
        return Role.STATE if x.rate or (x.is_species and x.reacts and not x.is_constant) else Role.PARAMETER

    def _make_states_of_what_cannot_be_parameters(self) -> None:
        """A parameter has no past, and reads no initial value: it would follow what events do to that."""
        formulas = [math for math, _ in self.network.formulas()]
        self.has_delays = any(part.op == "delay" for part in self.parts(formulas, through_rules=False))
        if self.has_delays:
            delayed = [math for math in formulas if any(x.op == "delay" for x in self.parts([math], False))]
            for key in {x.text for x in self.parts(delayed) if x.op == "name"} & self.set_by_events:
                self.roles[key] = Role.STATE if self.roles[key] is Role.PARAMETER else self.roles[key]

        def is_no_constant(key: str) -> bool:
            return self.roles[key] not in (Role.PARAMETER, Role.LET) or key in self.set_by_events

        left = [key for key, role in self.roles.items() if role is Role.PARAMETER]
        while found := [key for key in left if self.reads(self.quantities[key].start, is_no_constant, TIMELY)]:
            self.roles |= dict.fromkeys(found, Role.STATE)
            left = [key for key in left if self.roles[key] is Role.PARAMETER]
