"""A network as the sections of a problem file, and those as text."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from odectl.errors import Place
from odectl.readers.document import Item
from odectl.readers.sbml.formulas import BEFORE, NOW, START, Formulas, When
from odectl.readers.sbml.mathml import ONE, ZERO, Math, apply, name, product, quotient
from odectl.readers.sbml.network import Event, Network, Reaction, Share
from odectl.readers.sbml.roles import Role, Roles

USUAL_END = "100"  # of the span, which SBML does not give
LONGEST_REMARK = 80  # letters
_PLAIN = re.compile(r"(?!null$|Null$|NULL$)[\w(-][\w .,'()+*/^<>=!-]*(?<! )")


class Line(NamedTuple):
    key: str
    value: str | tuple[str, ...] | list[Line]  # a text, a list of names, or a mapping
    place: Place
    remark: str = ""


class Translation:
    def __init__(self, network: Network) -> None:
        self.network, self.place = network, Place(network.source)
        self.roles = roles = Roles(network)
        self.formulas, self.quantities = Formulas(roles), network.quantities
        self.aliases = {key: self.formulas.name(other) for key, other in roles.stores.aliases.items()}
        self.warnings = network.warnings + [
            f"The id `{key}` is a word of odectl's formulas, so its name here is {other}."
            for key, other in self.formulas.renamed.items()
            if key in self.quantities
        ]
        self.sections = [Line(key, lines, self.place) for key, lines in self._sections().items() if lines]

    def _with(self, *roles: Role) -> list[str]:
        return [key for key, role in self.roles.roles.items() if role in roles]

    def _line(self, key: str, math: Math | None, when: When, left: str = "{}", has_remark: bool = True) -> Line:
        x, formulas = self.quantities[key], self.formulas
        return Line(
            left.format(formulas.name(key)),
            formulas.text(math or ZERO, x.place, when),
            x.place,
            x.label if has_remark else "",
        )

    def _sections(self) -> dict[str, Any]:
        network, formulas, x = self.network, self.formulas, self.quantities
        states, unknowns = self._with(Role.STATE, Role.SPECIES), self._with(Role.UNKNOWN)
        with_history = [
            key for key in states if self.roles.has_delays and formulas.has_history(name(key), x[key].place)
        ]
        found: dict[str, Any] = {
            "name": network.name,
            "description": network.title if network.title != network.name else "",
            "time": formulas.time if formulas.time != "t" else "",
            "allow_unused": "true",
            "parameters": [self._line(key, x[key].start, START) for key in self._with(Role.PARAMETER)],
            "functions": [self._function(key) for key in network.functions if formulas.is_kept(key)],
            "let": [self._line(key, x[key].rule, NOW) for key in self._with(Role.LET)],
            "equations": [self._line(key, x[key].rate, NOW, "{}'", False) for key in self._with(Role.STATE)]
            + [Line("0", formulas.text(math, place), place) for math, place in network.algebraic],
            "reactions": [line for reaction in network.reactions for line in self._reaction(reaction)],
            "initial": [self._line(key, x[key].start, START) for key in states],
            "guess": [self._line(key, x[key].start, START) for key in unknowns],
            "history": [
                self._line(key, x[key].start, BEFORE, has_remark=False)
                for key in (*with_history, *(self.roles.stores.extents if self.roles.has_delays else ()))
            ],
            "events": [Line(key, list(self._event(event)), event.place) for key, event in network.events.items()],
            "output": self._output(),
        }
        for math, key in list(formulas.past_rates.items()):
            rate, place = apply("rate", math), self.place
            found["equations"].append(Line(key, formulas.text(rate, place), place))
            found["guess"].append(Line(key, "0", place))
            found["history"].append(Line(key, formulas.text(rate, place, BEFORE), place))
        if not states:  # a problem needs one
            clock = network.unused("clock")
            found["equations"].append(Line(f"{clock}'", "1", self.place))
            found["initial"].append(Line(clock, "0", self.place))
        return found

    def _function(self, key: str) -> Line:
        function, formulas = self.network.functions[key], self.formulas
        return Line(
            f"{formulas.name(key)}({', '.join(map(formulas.name, function.arguments))})",
            formulas.body(key),
            function.place,
        )

    def _reaction(self, reaction: Reaction) -> Iterator[Line]:
        """A size or a factor that all its species share goes with the rate."""
        shares = [
            share for share in (*reaction.used, *reaction.made) if self.roles.roles[share.species] is Role.SPECIES
        ]
        if not shares:
            return
        scales = {(x.factor, x.compartment) for x in (self.quantities[share.species] for share in shares)}

        def scaled(math: Math, key: str) -> Math:
            x = self.quantities[key]
            return quotient(product(math, x.factor), name(x.compartment) if x.compartment else ONE)

        def counted(share: Share) -> str:
            count = share.number if len(scales) == 1 or share not in shares else scaled(share.number, share.species)
            text, species = self.formulas.text(count, reaction.place), self.formulas.name(share.species)
            return (
                species
                if count == ONE
                else f"{text} {species}"
                if re.fullmatch(r"[\d.]+", text)
                else f"({text}) {species}"
            )

        def side(own: list[Share]) -> str:
            return (
                " + ".join(
                    counted(x)
                    for x in own
                    if self.roles.roles[x.species] is not Role.STATE and self.roles.roles[x.species] is not Role.UNKNOWN
                )
                or "0"
            )

        rate = scaled(name(reaction.id), shares[0].species) if len(scales) == 1 else name(reaction.id)
        yield Line(
            f"{side(reaction.used)} => {side(reaction.made)}", self.formulas.text(rate, reaction.place), reaction.place
        )

    def _event(self, event: Event) -> Iterator[Line]:
        formulas, place = self.formulas, event.place
        yield Line("whenever", formulas.condition(event.trigger, place), place)
        flags = {"at_start": "" if event.fires_at_start else "false", "warn": event.warning}
        if event.sets:
            timing = (("delay", event.delay), ("priority", event.priority))
            yield from (Line(key, formulas.text(math, place), place) for key, math in timing if math)
            flags["lapses"] = "true" if event.lapses else ""
        yield from (Line(key, text, place) for key, text in flags.items() if text)
        if event.sets:
            yield Line("values", tuple(event.staged) or ("firing" if event.keeps_values else "acting"), place)
            yield Line(
                "set",
                [Line(formulas.name(key), formulas.text(x, place), place) for key, x in event.sets.items()],
                place,
            )

    def _output(self) -> list[Line]:
        """What changes and is no state: species, what is delayed, and where there is no species, all else."""
        roles, reactions = self.roles, {reaction.id for reaction in self.network.reactions}
        others = [*roles.ruled, *roles.stores.held, *sorted(roles.set_by_events)]
        others = [key for key in others if key not in reactions and key not in roles.stores.helpers]
        shown = [*roles.species, *(key for key in others if not roles.species or roles.is_delayed(name(key)))]
        changing = [
            self.formulas.name(key)
            for key in shown
            if roles.roles[key] is Role.LET or (roles.roles[key] is Role.PARAMETER and key in roles.set_by_events)
        ]
        return [Line("columns", [Line(key, key, self.place) for key in changing], self.place)] * bool(changing)

    def items(self) -> dict[str, Item]:
        span = Item([Item(end, str(self.place)) for end in ("0", USUAL_END)], str(self.place))
        return {line.key: _item(line) for line in self.sections} | {"span": span}

    def text(self, end: str | None = None) -> str:
        """Which means the same as the items."""
        span = f"span: [0, {_quoted(end)}]" if end else f"span: [0, {USUAL_END}]  # SBML gives none"
        lines = [text for line in self.sections for text in _printed(line, "")]
        heading = sum(line.key in ("name", "description", "time") for line in self.sections)
        return "\n".join([*lines[:heading], span, *lines[heading:]]) + "\n"


def _item(line: Line) -> Item:
    source, number = line.place.source, max(line.place.line - 1, 0)
    if isinstance(line.value, str):
        return Item(line.value, source, line=number)
    if isinstance(line.value, tuple):
        return Item([Item(x, source, line=number) for x in line.value], source, line=number)
    return Item(tuple((_item(x._replace(value=x.key)), _item(x)) for x in line.value), source, line=number)


def _quoted(text: str) -> str:
    return text if text.isascii() and _PLAIN.fullmatch(text) and "- " not in text[:2] else json.dumps(text)


def _printed(line: Line, indent: str, is_listed: bool = False) -> Iterator[str]:
    left = f"{indent}{'- ' * is_listed}{_quoted(line.key)}:"
    if isinstance(line.value, str):
        remark = " ".join("".join(c if c.isprintable() else " " for c in line.remark[:LONGEST_REMARK]).split())
        yield f"{left} {_quoted(line.value)}{f'  # {remark}' * bool(remark)}"
        return
    if isinstance(line.value, tuple):
        yield f"{left} [{', '.join(line.value)}]"
        return
    yield left
    has_repeats = len({x.key for x in line.value}) < len(line.value)
    for each in line.value:
        yield from _printed(each, indent + "  ", has_repeats)
