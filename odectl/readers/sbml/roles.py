"""Which of a network's quantities are parameters, lets, states and unknowns; and what must be added to say it so."""

from __future__ import annotations

from enum import Enum, auto

from odectl.errors import ProblemError
from odectl.readers.sbml.mathml import ONE, UNDEFINED, Math
from odectl.readers.sbml.network import TIMELY, Network, Quantity
from odectl.readers.sbml.stores import Stores


class Role(Enum):
    PARAMETER, LET, STATE, SPECIES, UNKNOWN = auto(), auto(), auto(), auto(), auto()  # a species is in reactions


class Roles:
    """It changes the network."""

    def __init__(self, network: Network) -> None:
        self.network, self.quantities = network, network.quantities
        self.species = [key for key, x in self.quantities.items() if x.is_species]
        self.ruled = [key for key, x in self.quantities.items() if x.rule and not x.is_species]
        self._require_one_cause()
        self._match_algebraic_rules()
        self._require_values()
        self.stores = Stores(network)
        self.set_by_events, self.reacting = network.set_by_events(), network.reacting()
        self.changing = network.changing()
        self.roles = {key: self._role(key, x) for key, x in self.quantities.items()}
        self._make_states_of_what_cannot_be_parameters()

    def is_delayed(self, math: Math) -> bool:
        return self.has_delays and any(x.op == "delay" for x in self.network.parts([math]))

    def _require_one_cause(self) -> None:
        for reaction in self.network.reactions:
            for key, _ in (*reaction.used, *reaction.made):
                if (x := self.quantities[key]).reacts and (x.rule or x.rate or x.is_constant):
                    cause = "is constant" if x.is_constant else "has a rule"
                    advice = 'Give it boundaryCondition="true".'
                    raise ProblemError(f"{key} {cause}, and the reaction {reaction.id} changes it. {advice}", x.place)

    def _match_algebraic_rules(self) -> None:
        """Each gives one of the quantities that nothing else gives. Those without a value come first."""
        rules, owner, changing = self.network.algebraic, dict[str, int](), self.network.changing()

        def candidates(math: Math) -> list[str]:
            read = dict.fromkeys(x.text for x in self.network.parts([math]) if x.op == "name")
            free = [k for k in read if not ((x := self.quantities[k]).is_constant or x.rule or k in changing)]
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
        read |= {self.quantities[key].compartment or key for key in self.network.reacting()} | self.network.changing()
        for key, x in self.quantities.items():
            if x.start or x.rule:
                continue
            if x.is_unknown or key in self.network.compartments:
                x.start = ONE
                if key in read and not x.is_unknown:
                    self.network.warnings.append(f"The compartment {key} ({x.place}) has no size, and is taken as 1.")
            elif key in read:
                raise ProblemError(f"{key} has no value, and no rule or initial assignment gives it one.", x.place)
            else:
                x.rule = UNDEFINED

    def _role(self, key: str, x: Quantity) -> Role:
        if x.start and key not in self.changing and UNDEFINED in x.start.walk() and not x.start.names():
            x.rule = x.rule or x.start  # a parameter must have a value
        if x.rule or x.is_unknown:
            return Role.LET if x.rule else Role.UNKNOWN
        if key in self.reacting:
            return Role.SPECIES
        return Role.STATE if x.rate or (x.is_species and x.reacts and not x.is_constant) else Role.PARAMETER

    def _make_states_of_what_cannot_be_parameters(self) -> None:
        """A parameter has no past, and reads no initial value: it would follow what events do to that."""
        formulas = [math for math, _ in self.network.formulas()]
        self.has_delays = any(part.op == "delay" for part in self.network.parts(formulas, through_rules=False))
        if self.has_delays:
            delayed = [math for math in formulas if any(x.op == "delay" for x in self.network.parts([math], False))]
            for key in {x.text for x in self.network.parts(delayed) if x.op == "name"} & self.set_by_events:
                self.roles[key] = Role.STATE if self.roles[key] is Role.PARAMETER else self.roles[key]

        def is_no_constant(key: str) -> bool:
            return self.roles[key] not in (Role.PARAMETER, Role.LET) or key in self.set_by_events

        left = [key for key, role in self.roles.items() if role is Role.PARAMETER]
        while found := [key for key in left if self.network.reads(self.quantities[key].start, is_no_constant, TIMELY)]:
            self.roles |= dict.fromkeys(found, Role.STATE)
            left = [key for key in left if self.roles[key] is Role.PARAMETER]
