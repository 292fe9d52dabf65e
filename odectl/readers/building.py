"""From what a file defines to the two halves of a model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from odectl.expr.elements import dependent
from odectl.expr.graph import HELD, PAST, STATE, Graph, Node, copied, ordered
from odectl.expr.switches import SWITCHING, with_free_kinks
from odectl.expr.vectors import Where
from odectl.kernel import Array
from odectl.model.model import Dynamics, Expressions, Implicit, Placed, Values, Written
from odectl.model.names import MISSING, Key
from odectl.readers import delays, events, initial
from odectl.readers.declarations import read_span
from odectl.readers.definitions import Definitions, Entry, Rule
from odectl.readers.document import Item
from odectl.readers.families import Line, collect, expand, lines, require_states
from odectl.readers.scope import Scope
from odectl.readers.syntax import parse_head


def dynamics(sections: Mapping[str, Item], definitions: Definitions, shape: Scope) -> tuple[Dynamics, Scope]:
    """And the scope in which they were resolved."""
    written = events.read(sections.get("events"), definitions, shape)
    is_set = np.zeros(len(definitions.parameters), bool)
    for key in (entry.key for event in written for entry in event.assignments):
        positions = definitions.parameters.find_all(key)
        is_set[positions[positions != MISSING]] = True
    is_follower = _followers(definitions, is_set, shape)
    scope = Scope(definitions, ~is_follower, shape)
    rates, pairs = ([], np.zeros((0, 2), np.int64)) if definitions.relations else _rates(scope)
    invariants = labelled(sections.get("invariants"), "invariants", scope)
    exact = _by_state(sections, "exact", scope)
    for entry, node in exact:
        if node.depends & (STATE | PAST):
            raise entry.rule.error(
                f"an exact solution is a function of {definitions.time} and the parameters, not of the states."
            )
    of_set = Scope(definitions, is_set, shape)
    resolved = [events.resolve(event, scope, of_set) for event in written]
    for entry in definitions.history.entries:
        delays.history_of(scope, entry.key)
    for entry in definitions.section("let"):  # a slip in a let that nothing reads is still a slip
        if not entry.key.indices:
            scope.elements(entry.key)
    for part in shape.resolved.nodes if is_set.any() else ():
        if part.entry.section == "parameters" and is_set[definitions.parameters.find_all(part.key)].any():
            raise sections["events"].error(f"an event cannot set {part.key}: it shapes the equations or a table.")
    return Dynamics(
        definitions.states,
        definitions.parameters,
        is_follower,
        rates,
        pairs,
        invariants,
        _placed(exact, definitions),
        resolved,
    ), scope


def implicit(scope: Scope) -> Implicit:
    from odectl.readers.unknowns import residuals

    definitions, nodes, written = scope.definitions, list[Node](), list[Written]()
    for relation in definitions.relations:
        loops = {name: x for name, x in relation.right.bound.items() if name and isinstance(x, np.ndarray)}
        nodes += (found := residuals(relation, scope))
        written += [Written(relation.text, relation.place, loops)] * len(found)
    is_guess = np.zeros(len(definitions.states), bool)
    for key, _ in definitions.guessed.families:
        is_guess[definitions.states.find_all(key)] = True
    return Implicit(nodes, written, is_guess)


def require_steady_past(scope: Scope, dynamics: Dynamics) -> None:
    for node, rule in scope.shifted:
        if any(np.any(dynamics.is_set[x.where]) for x in ordered([node]) if x.kind == "p"):
            raise rule.error(
                "this is read in the past, with a parameter that an event sets. Make that a state, of rate 0."
            )


def lost_impulses(scope: Scope, dynamics: Dynamics) -> Iterator[str]:
    """Warnings of primes on what may jump, since they are derivatives between the jumps."""
    tables = scope.definitions.tables.values()
    jumping = {table.start for table in tables if table.jumps or table.interpolation == "previous"}

    def jumps(node: Node) -> bool:
        if node.op in SWITCHING and node.varies:
            return node.op != "search" or node.value[0] in jumping
        return node.kind == "p" and bool(np.any(dynamics.is_set[node.where]))

    for node, rule in scope.primed:
        if any(map(jumps, ordered(with_free_kinks(copied([node], Graph()))))):
            yield (
                f"What has a prime on line {rule.item.place(rule.term.at).line} may jump, by a switch or an event, and "
                "the impulse of that is left out. To keep it, make that quantity an unknown of its own."
            )


def _followers(definitions: Definitions, is_set: Array, shape: Scope) -> Array:
    if not is_set.any():
        return is_set
    scope = Scope(definitions, is_set, shape)
    return dependent(_parameters(scope), HELD) & ~is_set


def _parameters(scope: Scope) -> list[Node]:
    return [scope.graph.spread(scope.elements(key), key.size) for key, _ in scope.definitions.parameters.families]


def _in_order(pieces: Sequence[tuple[Where, Node]], size: int) -> list[Node]:
    graph = pieces[0][1].graph
    return [node for _, node in pieces] if len(pieces) == size else [graph.spread(graph.join(pieces), size)]


def _rates(scope: Scope) -> tuple[list[Node], Array]:
    """And the pairs of a state with the one that is its rate, as in x'' = ... or in q' = p."""
    states, graph, pieces = scope.definitions.states, scope.graph, list[tuple[Where, Node]]()
    families, velocity = iter(states.families), np.full(len(states), MISSING)
    for entry in scope.definitions.section("equations"):
        for below in range(entry.key.primes - 1, -1, -1):  # the highest derivative
            _, positions = next(families)
            rate = graph.input("y", positions + 1) if below else scope.elements(entry.key)
            pieces.append((positions, rate))
            if below % 2 or (rate.kind == "y" and not below):
                velocity[positions] = rate.where
    moving = np.flatnonzero(velocity != MISSING)
    moving = moving[velocity[velocity[moving]] == MISSING]
    return _in_order(pieces, len(states)), np.column_stack([moving, velocity[moving]])


def _by_state(sections: Mapping[str, Item], section: str, scope: Scope) -> list[tuple[Entry, Node]]:
    definitions, found = scope.definitions, []
    for entry, left in collect(lines(sections.get(section), section, definitions), section, scope.shape):
        require_states(entry.key, left, definitions)
        found.append((entry, scope.graph.spread(scope.resolve(entry.rule), entry.key.size)))
    return found


def _placed(found: Iterable[tuple[Entry, Node]], definitions: Definitions) -> Placed:
    return Placed.of([(definitions.states.find_all(entry.key), node) for entry, node in found])


def labelled(section: Item | None, what: str, scope: Scope) -> Expressions:
    """Invariants, columns or measures. A label is any text, or a family such as `d[i] for i in 1..N`."""
    labels, nodes = dict[str, None](), list[Node]()
    for left, right in section.pairs(what) if section else []:
        if " for " in left.content and "[" in left.content:
            entries = expand(Line(parse_head(left, ""), left, right), what, scope.shape)
        else:
            entries = [Entry(Key(left.text(what)), Rule.of(right, f"{what}: {left.content}", juxtapose=True), what)]
        for entry in entries:
            for label in entry.key.labels():
                if label in labels or not label.isprintable():
                    raise left.error(
                        f"duplicate: {label} is given twice." if label in labels else "a name must be plain text."
                    )
                labels[label] = None
            nodes.append(scope.graph.spread(scope.resolve(entry.rule), entry.key.size))
    return Expressions(tuple(labels), tuple(nodes))


def require_constant(node: Node, rule: Rule | Item, what: str) -> Node:
    if node.varies:
        raise rule.error(f"{what} must be a constant: it may use parameters, but no state and not the time.")
    return node


def values(sections: Mapping[str, Item], scope: Scope) -> Values:
    """In a scope that holds no parameter."""
    definitions, graph = scope.definitions, scope.graph

    def constant(rule: Rule, what: str) -> Node:
        return require_constant(scope.resolve(rule), rule, what)

    parameters = _parameters(scope)
    span = [constant(rule, "span") for rule in read_span(sections["span"])]
    reference = [] if definitions.changed else _by_state(sections, "reference", scope)
    for entry, node in reference:
        require_constant(node, entry.rule, "reference")
    tables = {
        name: table if table.from_file else table._replace(x=copied(table.x, graph), y=copied(table.y, graph))
        for name, table in definitions.tables.items()
    }
    times = events.times(sections.get("events"), constant, scope.shape)
    return Values(
        parameters,
        _in_order(initial.values(scope, span[0]), len(definitions.states)),
        span,
        _placed(reference, definitions),
        times,
        tables,
        "initial" not in definitions.changed,
    )
