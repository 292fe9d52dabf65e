"""The `measures` of a problem file."""

from __future__ import annotations

from collections.abc import Iterable

from odectl.expr.graph import Node
from odectl.model.measures import NO_MEASURES, Measures, Statistic
from odectl.model.model import Expressions
from odectl.model.names import Key
from odectl.readers.building import labelled, require_constant
from odectl.readers.document import Item
from odectl.readers.scope import Scope

STATISTICS = {each.name.lower(): each for each in Statistic}


def _fields(left: Item, right: Item) -> tuple[str, dict[str, Item]]:
    """Which statistic it is, and all that it says."""
    what = f"measure {left.content}"
    given = {} if right.is_text else right.fields(what, (*STATISTICS, "from", "to", "at"))
    if len(named := [key for key in given if key in STATISTICS]) != 1:
        raise right.error(f"{what} needs exactly one of {', '.join(STATISTICS)}, as in {{max: x, from: 2}}.")
    if named == ["value"] and "at" not in given:
        raise right.error(f"{what}: `value` needs the time, as `at`. For the value at the end, write a column.")
    for key in given.keys() & ({"from", "to"} if named == ["value"] else {"at"}):
        raise given[key].error(f"{what}: `at` goes with `value`, and `from` and `to` with the others.")
    for key, item in given.items():
        item.text(f"{what}: {key}")
    return named[0], given


def read(section: Item | None, scope: Scope, others: Iterable[Item | None]) -> Measures:
    """A formula may be the label of one in the `others`: the columns and the invariants."""
    if not (pairs := section.pairs("measures") if section else []):
        return NO_MEASURES
    known = {left.content: right for other in others if other for left, right in other.pairs("")}
    written = [(left, *_fields(left, right)) for left, right in pairs]

    def formula(item: Item) -> Item:
        name = item.content.strip()
        return item if scope.definitions.section_of(Key(name)) else known.get(name, item)

    def resolved(lines: Iterable[tuple[Item, Item]]) -> Expressions:
        return labelled(Item(tuple(lines), ""), "measures", scope)

    def edge(left: Item, given: dict[str, Item], key: str) -> tuple[Node, ...]:
        if (item := given.get("at") or given.get(key)) is None:
            return tuple(scope.graph.spread(scope.graph.node("inf"), size) for size in sizes[left.content])
        nodes = resolved([(left, item)]).nodes
        return tuple(require_constant(node, item, f"a time of the measure {left.content}") for node in nodes)

    lines = [(left, formula(given[statistic])) for left, statistic, given in written]
    formulas, sizes = resolved(lines), {x[0].content: [node.size for node in resolved([x]).nodes] for x in lines}
    edges = tuple(node for key in ("from", "to") for left, _, given in written for node in edge(left, given, key))
    each = [(left, statistic) for left, statistic, _ in written for _ in range(sum(sizes[left.content]))]
    statistics, places = tuple(STATISTICS[name] for _, name in each), tuple(left.place() for left, _ in each)
    return Measures(formulas, Expressions(formulas.labels * 2, edges), statistics, places)
