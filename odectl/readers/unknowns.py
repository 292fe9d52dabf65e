"""The states of implicit equations: the names that these differentiate, and those that are guessed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from odectl.errors import ProblemError
from odectl.expr.complex import parts
from odectl.expr.graph import COMPLEX, Node, ordered
from odectl.expr.vectors import Where
from odectl.kernel import Array
from odectl.model.names import MISSING, Key, Names
from odectl.readers import limits
from odectl.readers.calculus import along_solution
from odectl.readers.complexes import PARTS, part_of
from odectl.readers.definitions import Relation, Rule
from odectl.readers.document import Item
from odectl.readers.families import Line, expand, lines
from odectl.readers.initial import OTHERS
from odectl.readers.namespace import unknown_name
from odectl.readers.scope import Scope
from odectl.readers.syntax import Term

ORDERS = 1024  # room for each name's derivatives, among the inputs of a first reading


def residuals(relation: Relation, scope: Scope) -> list[Node]:
    """One; or two, of a complex equation."""
    left, right = relation.left, relation.right
    if isinstance(left, Key):
        node = scope.named(left._replace(primes=0), right.term, right)
        for _ in range(left.primes):
            node = along_solution(scope, node)
    else:
        node = scope.resolve(left, may_be_complex=True)
    node -= scope.resolve(right, may_be_complex=not isinstance(left, Key))
    return [scope.graph.spread(x, right.size) for x in (parts(node) if node.depends & COMPLEX else [node])]


class FirstReading(Scope):
    """Every name that is not defined is taken for an unknown."""

    def __init__(self, shape: Scope, listed: set[str]) -> None:
        super().__init__(shape.definitions, np.ones(len(shape.definitions.parameters), bool), shape)
        self.listed, self.unknowns, self.firsts = listed, Names(), list[tuple[Term, Rule]]()

    def sibling(self, held: Array) -> Scope:
        return self

    def is_variable(self, name: str) -> bool:
        return name in self.listed or super().is_variable(name)

    def is_unknown(self, key: Key) -> bool:
        return bool((self.unknowns.find_all(key._replace(primes=0)) != MISSING).all())

    def undefined(self, key: Key, term: Term, rule: Rule) -> Node:
        distinct = key.distinct()
        if len(new := np.flatnonzero(self.unknowns.find_all(distinct) == MISSING)):
            self.unknowns.append(distinct.at(new))
            self.firsts.append((term, rule))
        return self.graph.input("y", ORDERS * self.unknowns.find_all(key))

    def rates_at(self, positions: Where) -> Node:
        return self.graph.input("y", positions + 1)


def declare(sections: Mapping[str, Item], shape: Scope) -> Iterator[tuple[Key, Item]]:
    """For each family, its lowest derivative that is no state; in the order in which the equations name them."""
    definitions = shape.definitions
    written = {name: lines(sections.get(name), name, definitions) for name in ("initial", "guess", "history")}
    terms = (
        term
        for each in definitions.relations
        for side in each[:2]
        if isinstance(side, Rule)
        for term in side.term.walk()
    )
    listed = {line.head.name for found in written.values() for line in found}
    listed |= {term.value[0] for term in terms if term.kind == "name" and term.value[1]}
    scope = FirstReading(
        shape, listed | {each.left.name for each in definitions.relations if isinstance(each.left, Key)}
    )
    nodes = [node for relation in definitions.relations for node in residuals(relation, scope)]
    orders = np.zeros(len(scope.unknowns), np.int64)
    for node in ordered(nodes):
        if node.kind == "y":
            np.maximum.at(orders, node.where // ORDERS, node.where % ORDERS)
    guessed, held = (_named(written[section], section, scope) for section in ("guess", "initial"))
    if any(line.head.name == OTHERS for line in written["guess"]):
        guessed = np.maximum(guessed, 1)
    counts = np.maximum(orders, guessed)
    _require_derivatives(np.maximum(counts, held) if written["guess"] else counts, held, scope)
    return _families(np.maximum(counts, held), scope)


def _named(found: list[Line], section: str, scope: FirstReading) -> Array:
    """By unknown: one more than its highest derivative that has a value there."""
    counts, unknowns = np.zeros(len(scope.unknowns), np.int64), scope.unknowns
    for line in found:
        for key in (entry.key for entry in expand(line, section, scope.shape)):
            if key.indices:
                where = [unknowns.find_all(key._replace(primes=0))]
            else:
                where = [np.atleast_1d(positions) for other, positions in unknowns.families if other.name == key.name]
            own = np.concatenate([np.zeros(0, np.int64), *where])
            np.maximum.at(counts, own[own != MISSING], key.primes + 1)
    return counts


def _require_derivatives(counts: Array, held: Array, scope: FirstReading) -> None:
    """A line such as `y: 2*x`, for a name that is neither differentiated nor guessed, is most likely a slip."""
    for left, _, _, _ in scope.definitions.relations:
        if isinstance(left, Rule) and left.term.kind == "name":
            name = left.term.value[0]
            key = scope.key(left.term, left)._replace(
                name=part_of(PARTS[0], name) if name in scope.definitions.complex else name
            )
            found = scope.unknowns.find_all(key)
            if (is_plain := np.append(counts, 1)[found] == 0).any():
                key = key._replace(name=name).at(int(is_plain.argmax()))
                raise left.error(
                    f"an equation needs a derivative on the left: {key}'. Plain definitions go under `let`, and an "
                    "unknown of an algebraic equation needs a `guess`."
                )
    for (key, positions), (term, rule) in zip(scope.unknowns.families, scope.firsts, strict=True):
        if len(strangers := np.flatnonzero(np.maximum(counts, held)[np.atleast_1d(positions)] == 0)):
            known = [other for other, where in scope.unknowns.families if np.all(np.maximum(counts, held)[where])]
            message = unknown_name(key.at(int(strangers[0])), scope.definitions, known)
            raise rule.error(f"{message} If the equations are to determine it, give it a `guess`.", term)
    if not len(counts):
        raise ProblemError("the equations have no unknown.", scope.definitions.relations[0].place)


def _families(counts: Array, scope: FirstReading) -> Iterator[tuple[Key, Item]]:
    stems: dict[tuple[str, int], list[tuple[Key, Item]]] = {}
    for (key, _), (_, rule) in zip(scope.unknowns.families, scope.firsts, strict=True):
        stems.setdefault((key.name, len(key.indices)), []).append((key, rule.item))
    for (name, _), found in stems.items():
        columns = tuple(map(np.concatenate, zip(*(key.columns() for key, _ in found), strict=True)))
        family = Key(name, columns, 0, sum(key.size for key, _ in found))
        family = family.at(np.lexsort(columns[::-1])) if columns else family
        own = counts[scope.unknowns.find_all(family)]
        if own.max() > limits.DERIVATIVE_ORDER:
            raise found[0][1].error(f"past the limit of order {limits.DERIVATIVE_ORDER}.")
        for count in dict.fromkeys(own.tolist()):
            yield family.at(np.flatnonzero(own == count))._replace(primes=count), found[0][1]
