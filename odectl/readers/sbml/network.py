"""What an SBML model says, as plain data."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from odectl.errors import Place
from odectl.readers.sbml.mathml import ONE, ZERO, Math

TIMELY = ("time", "rate", "delay")  # operations that change with time by themselves


@dataclass
class Quantity:
    """Anything that has a value in SBML's formulas."""

    place: Place
    label: str = ""  # its name for people
    start: Math | None = None
    rule: Math | None = None  # that gives it at all times
    rate: Math | None = None
    is_constant: bool = False
    is_unknown: bool = False  # an algebraic rule gives it
    is_species: bool = False
    compartment: str | None = None  # of a species whose id means a concentration
    amount: Math | None = None  # of such a one at the start, if that is what the model gives
    reacts: bool = False  # it is a species that reactions may change
    factor: Math = ONE  # on those changes


class Share(NamedTuple):
    species: str
    number: Math


class Reaction(NamedTuple):
    id: str
    used: list[Share]
    made: list[Share]
    is_fast: bool
    place: Place

    def renamed(self, names: Mapping[str, str]) -> Reaction:
        used, made = ([Share(names.get(key, key), count) for key, count in side] for side in (self.used, self.made))
        return self._replace(used=used, made=made)


@dataclass
class Event:
    place: Place
    trigger: Math
    sets: dict[str, Math] = field(default_factory=dict)
    delay: Math | None = None
    priority: Math | None = None
    keeps_values: bool = False
    staged: list[str] = field(default_factory=list)  # of what it sets, those that alone keep their values
    lapses: bool = False
    fires_at_start: bool = True
    warning: str = ""


class Function(NamedTuple):
    arguments: list[str]
    body: Math
    place: Place


class Network:
    def __init__(self, source: str, name: str, title: str) -> None:
        self.source, self.name, self.title = source, name, title
        self.quantities, self.functions = dict[str, Quantity](), dict[str, Function]()
        self.reactions, self.events = list[Reaction](), dict[str, Event]()
        self.algebraic, self.warnings = list[tuple[Math, Place]](), list[str]()
        self.compartments, self.taken = set[str](), set[str]()  # the latter has the ids that are no quantities

    def unused(self, wish: str) -> str:
        """A name like that, which is taken from now on."""
        while wish in self.quantities or wish in self.taken:
            wish += "_"
        self.taken.add(wish)
        return wish

    def added(self, wish: str, quantity: Quantity) -> str:
        self.quantities[key := self.unused(wish)] = quantity
        return key

    def set_by_events(self) -> set[str]:
        return {key for event in self.events.values() for key in event.sets}

    def reacting(self) -> set[str]:
        return {key for x in self.reactions for key, _ in (*x.used, *x.made) if self.quantities[key].reacts}

    def changing(self) -> set[str]:
        """By themselves, and not by a rule."""
        moving = {key for key, x in self.quantities.items() if x.rate or x.is_unknown}
        return moving | self.reacting() | self.set_by_events()

    def formulas(self) -> Iterator[tuple[Math, Place]]:
        """All but the functions' bodies."""
        for x in self.quantities.values():
            yield from ((math, x.place) for math in ([x.rule] if x.rule else [x.start, x.rate, x.factor]) if math)
        for reaction in self.reactions:
            yield from ((share.number, reaction.place) for share in (*reaction.used, *reaction.made))
        for e in self.events.values():
            yield from ((math, e.place) for math in (e.trigger, e.delay, e.priority, *e.sets.values()) if math)
        yield from self.algebraic

    def parts(self, formulas: Iterable[Math | None], through_rules: bool = True) -> list[Math]:
        """Of these, of the functions that they call, and of the rules that they read."""
        waiting, seen, found = [x for x in formulas if x], set[tuple[str, str]](), list[Math]()
        while waiting:
            for part in waiting.pop().walk():
                found.append(part)
                if part.op in ("name", "call") and (part.op, part.text) not in seen:
                    seen.add((part.op, part.text))
                    if part.op == "call":
                        function = self.functions[part.text]
                        waiting.append(function.body.replaced(dict.fromkeys(function.arguments, ZERO)))
                    elif through_rules and (rule := self.quantities[part.text].rule):
                        waiting.append(rule)
        return found

    def reads(self, math: Math | None, is_meant: Callable[[str], object], ops: Iterable[str] = ()) -> bool:
        return any(x.op in ops or (x.op == "name" and is_meant(x.text)) for x in self.parts([math]))
