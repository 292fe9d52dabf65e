"""The `measures` of a problem file."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from odectl.errors import Place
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
    if misplaced := given.keys() & ({"from", "to"} if named == ["value"] else {"at"}):
        raise given[min(misplaced)].error(f"{what}: `at` goes with `value`, and `from` and `to` with the others.")
    for key, item in given.items():
        item.text(f"{what}: {key}")
    return named[0], given


def read(section: Item | None, scope: Scope, labels: Mapping[str, Item]) -> Measures:
    """A whole formula may be one of the `labels`, though that is no name."""
    if not (pairs := section.pairs("measures") if section else []):
        return NO_MEASURES

    def resolved(lines: Iterable[tuple[Item, Item]]) -> Expressions:
        return labelled(Item(tuple(lines), ""), "measures", scope)

    lines, statistics, places = list[tuple[Item, Item]](), list[Statistic](), list[Place]()
    edges: dict[str, list[Node]] = {"from": [], "to": []}
    is_given: dict[str, list[bool]] = {"from": [], "to": []}
    for left, right in pairs:
        statistic, given = _fields(left, right)
        formula, text = given[statistic], given[statistic].content.strip()
        lines.append((left, formula if scope.definitions.section_of(Key(text)) else labels.get(text, formula)))
        count = len(resolved(lines[-1:]))
        statistics += [STATISTICS[statistic]] * count
        places += [left.place()] * count
        for key, nodes in edges.items():
            is_given[key] += [(item := given.get("at") or given.get(key)) is not None] * count
            for node in resolved([(left, item or Item(".inf", left.source))]).nodes:
                nodes.append(require_constant(node, item or left, f"a time of the measure {left.content}"))
    formulas = resolved(lines)
    windows = Expressions(formulas.labels * 2, (*edges["from"], *edges["to"]))
    return Measures(formulas, windows, tuple(statistics), tuple(places), (*is_given["from"], *is_given["to"]))
