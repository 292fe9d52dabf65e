"""Columns and measures. They may read the labels of columns and invariants, as if those were lets."""

from __future__ import annotations

from dataclasses import replace

from odectl.expr.functions import BUILT_IN
from odectl.kernel import Array
from odectl.model.measures import NO_MEASURES, Measures
from odectl.model.model import Expressions
from odectl.model.names import Key
from odectl.readers import building
from odectl.readers.definitions import Definitions, Entry, Rule
from odectl.readers.document import Item
from odectl.readers.namespace import UNIT, Namespace
from odectl.readers.scope import Scope

CONSTANTS = ("pi", "π", "inf", UNIT)


class Derived:
    """`sections` have the labels; of two alike, the later counts. None hides a name that means something already."""

    def __init__(self, definitions: Definitions, held: Array, shape: Namespace, *sections: Item | None) -> None:
        self.labels = {left.content: right for each in sections if each for left, right in each.pairs("columns")}
        if self.labels:
            definitions = replace(definitions, named=definitions.named.copy())
            taken = {key.name for key in definitions.keys()} | {definitions.time, *CONSTANTS, *BUILT_IN}  # noqa: SIM118
            taken |= {*definitions.functions, *definitions.tables, *definitions.complex}
            for name, item in self.labels.items():
                if name.isidentifier() and name not in taken:
                    definitions.named.add(Entry(Key(name), Rule.of(item, f"columns: {name}", juxtapose=True), "let"))
        self.scope = Scope(definitions, held, shape)

    def columns(self, section: Item | None) -> Expressions:
        return building.labelled(section, "columns", self.scope)

    def measures(self, section: Item | None) -> Measures:
        if section is None:
            return NO_MEASURES
        from odectl.readers import measures

        return measures.read(section, self.scope, self.labels)
