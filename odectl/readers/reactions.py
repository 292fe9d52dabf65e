"""The `reactions` of a problem file, as an equation for each species."""

from __future__ import annotations

import re
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from odectl.expr.elements import written_out
from odectl.expr.graph import Node
from odectl.model.names import MISSING, Names
from odectl.readers.definitions import Entry, Rule
from odectl.readers.document import Item
from odectl.readers.equations import with_loops
from odectl.readers.scope import Scope
from odectl.readers.syntax import Parser, Term

_ARROW = re.compile(r"(?P<both><-+>|<=+>|[⇌↔⇄])|(?P<whole>=+>|⇒)|-+>|[→⟶]")
_NOTHING = ("", "0", "∅", "Ø")
_EXAMPLE = "such as `A + 2 B -> C: k`, `A <-> B: [kf, kr]` or `A => 0: rate`"


class Share(NamedTuple):
    """A species on one side of a reaction."""

    amount: Rule
    species: Rule


class Reaction(NamedTuple):
    """In one direction, in all passes of its loops."""

    used: list[Share]
    made: list[Share]
    constant: Rule
    is_whole: bool  # the constant is the whole rate

    def rate(self, scope: Scope) -> Node:
        rate = scope.resolve(self.constant)
        for count, species in () if self.is_whole else self.used:
            rate *= scope.resolve(species) ** scope.resolve(count)
        return rate


class Scheme:
    """Its vector has the rate of change of each species."""

    def __init__(self, reactions: list[Reaction], species: Names) -> None:
        self.reactions, self.species = reactions, species

    def vector(self, scope: Scope) -> Node:
        graph, flows, targets = scope.graph, [], []
        for reaction in self.reactions:
            rate, size = reaction.rate(scope), reaction.constant.size
            net: dict[bytes, Node] = {}  # so that a catalyst gains and loses nothing
            for sign, shares in ((-1, reaction.used), (1, reaction.made)):
                for count, species in shares:
                    where = np.broadcast_to(self.species.find_all(scope.key(species.term, species)), size).tobytes()
                    net[where] = net.get(where, graph.zero) + sign * scope.resolve(count)
            for where, gain in net.items():
                own = np.flatnonzero((positions := np.frombuffer(where, np.int64)) != MISSING)
                if gain is not graph.zero and len(own):
                    flows.append(graph.take(gain * rate, own))
                    targets.append(positions[own])
        if not flows:
            return graph.zero
        order = np.argsort(all_targets := np.concatenate(targets), kind="stable")
        terms = graph.take(graph.concat(flows, list(map(len, targets))), order)
        sums = graph.sums(terms, np.bincount(all_targets, minlength=len(self.species)))
        has_loops = any(reaction.constant.size > 1 for reaction in self.reactions)
        return sums if has_loops else graph.concat(written_out([sums], graph))


def _shares(side: Item, loop: Rule) -> list[Share]:
    if side.content.strip() in _NOTHING:
        return []
    return [Share(*(loop._replace(term=term, item=side) for term in terms)) for terms in Parser(side).counted_names()]


def _reactions(left: Item, right: Item, shape: Scope) -> Iterator[Reaction]:
    scheme, right, loops, clause = with_loops(left, right)
    if len(arrows := list(_ARROW.finditer(scheme.content))) != 1:
        raise left.error(f"expected a reaction with one arrow, {_EXAMPLE}.")
    arrow, loop = arrows[0], Rule(Term("number", 0, Fraction(0)), clause)
    constants = right.items("reactions") if right.is_list else [right]
    if len(constants) != 1 + bool(arrow["both"]):
        wanted = "two constants, [forward, backward]" if arrow["both"] else "one constant; for two, write <->"
        raise right.error(f"a reaction with {arrow[0]} takes {wanted}.")
    loop = shape.passes(loops, loop)[0] if loops else loop
    sides = [_shares(scheme.part(0, arrow.start()), loop), _shares(scheme.part(arrow.end()), loop)]
    if not any(sides):
        raise left.error(f"expected a reaction with some species, {_EXAMPLE}.")
    for constant, (used, made) in zip(constants if loop.size else [], (sides, sides[::-1]), strict=False):
        rule = Rule.of(constant, f"reactions: {left.content}", juxtapose=True)
        yield Reaction(used, made, rule._replace(bound=loop.bound, size=loop.size), bool(arrow["whole"]))


def read(section: Item, shape: Scope) -> list[tuple[Entry, Item]]:
    """Each with where it is first named. A species that is a parameter or a let is held as that says."""
    reactions = [each for left, right in section.pairs("reactions") for each in _reactions(left, right, shape)]
    species, firsts = Names(), []
    for reaction in reactions:
        for _, rule in (*reaction.used, *reaction.made):
            if rule.term.value[0] in shape.definitions.complex:
                raise rule.error("a species is real, and this is listed under `complex`.")
            key = shape.key(rule.term, rule).distinct()
            is_new = (species.find_all(key) == MISSING) & (shape.definitions.named.directory.find_all(key) == MISSING)
            if is_new.any():
                species.append(key.at(np.flatnonzero(is_new)))
                firsts.append(rule.item)
    term = Term("element", 0, Scheme(reactions, species))
    return [
        (Entry(key._replace(primes=1), Rule(term, item, {"": where}, key.size), "equations"), item)
        for (key, where), item in zip(species.families, firsts, strict=True)
    ]
