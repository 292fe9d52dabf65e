"""A problem file that has been read: its model, and what it takes to make the model for other values."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from odectl.expr.graph import COMPLEX, PAST, ordered
from odectl.model.measures import Measures
from odectl.model.model import Equation, Expressions, Model, nodes_in
from odectl.model.names import Key
from odectl.model.tables import Stored
from odectl.readers import building, overrides
from odectl.readers.declarations import Declarations
from odectl.readers.definitions import Definitions, Entry
from odectl.readers.derived import Derived
from odectl.readers.document import Item, is_true
from odectl.readers.families import Line, expand
from odectl.readers.layers import Layer, file_layer
from odectl.readers.namespace import BY_A_PARAMETER
from odectl.readers.resolved import Entangled
from odectl.readers.scope import Scope


class Reading(NamedTuple):
    """The file's sections, and some lines in place of theirs, as a model."""

    sections: Mapping[str, Item]
    given: tuple[Line, ...]
    definitions: Definitions
    model: Model
    columns: Expressions  # the file's own
    measures: Measures  # likewise
    shaping: frozenset[Entry]  # what a loop, an index or a table reads
    used_by_dynamics: frozenset[str]
    used_by_values: frozenset[str]

    @staticmethod
    def of(sections: Mapping[str, Item], given: Sequence[Line], folder: Path, stored: Stored) -> Reading:
        try:
            return Reading._of(Declarations(sections, given, folder, stored, is_implicit=False))
        except Entangled:
            return Reading._of(Declarations(sections, given, folder, stored, is_implicit=True))

    @staticmethod
    def _of(declared: Declarations) -> Reading:
        sections, given = declared.sections, declared.given
        definitions, shape = declared.definitions, declared.shape
        dynamics, scope = building.dynamics(sections, definitions, shape)
        constants = Scope(definitions, shape=shape)
        implicit = building.implicit(scope) if definitions.relations else None
        definitions.warnings |= dict.fromkeys(building.lost_impulses(scope, dynamics) if scope.primed else ())
        model = Model(
            time=definitions.time,
            dynamics=dynamics,
            values=building.values(sections, constants),
            equations=[
                Equation(x.key, x.text, x.rule.item.place(x.rule.term.at)) for x in definitions.section("equations")
            ],
            lets=[
                (part.key, node)
                for part, node in scope.resolved.nodes.items()
                if part.entry.section == "let" and not node.depends & COMPLEX
            ],
            arrays=definitions.arrays,
            implicit=implicit,
        )
        written = file_layer(sections).get("columns")
        derived = Derived(definitions, ~dynamics.is_follower, shape, sections.get("invariants"), written)
        columns, measures, of_columns = (
            derived.columns(written),
            derived.measures(sections.get("measures")),
            derived.scope,
        )
        for each in (scope, of_columns):
            building.require_steady_past(each, dynamics)
        roots = (
            [*dynamics.nodes, *columns.nodes, *measures.formulas.nodes, *(implicit.residuals if implicit else ())]
            if "history" in sections
            else []
        )
        if definitions.history.entries and not any(node.depends & PAST for node in roots):
            definitions.warnings[f"No delay reads the history ({sections['history'].place()})."] = None
        shaping, used = frozenset(shape.resolved.entries()), frozenset(scope.used | shape.used | of_columns.used)
        return Reading(
            sections, tuple(given), definitions, model, columns, measures, shaping, used, frozenset(constants.used)
        )

    def with_lines(self, more: Sequence[Line]) -> Reading:
        """Only the values are made anew, where nothing else can have changed."""
        definitions = replace(
            self.definitions, named=self.definitions.named.copy(), initial=self.definitions.initial.copy()
        )
        shape, given = Scope(self.definitions), (*self.given, *more)
        if any(self._may_change_dynamics(line, shape) for line in more):
            return Reading.of(self.sections, given, Path(), self.model.stored_tables)
        for line in more:
            overrides.require_known(line, definitions, shape)
            for section in ("parameters", "initial"):
                overrides.apply(line, section, definitions, shape)
        constants = Scope(definitions, shape=Scope(definitions))
        model = replace(self.model, values=building.values(self.sections, constants))
        return self._replace(
            given=given,
            definitions=definitions,
            model=model,
            shaping=self.shaping | shape.resolved.entries() | constants.shape.resolved.entries(),
            used_by_values=frozenset(constants.used | constants.shape.used),
        )

    def _may_change_dynamics(self, line: Line, shape: Scope) -> bool:
        if line.right.is_list or line.head.loops or any(index.kind != "number" for index in line.head.indices):
            return True
        return any(map(self._reaches_dynamics, expand(line, "--set", shape)))

    def _reaches_dynamics(self, entry: Entry) -> bool:
        key, dynamics = entry.key, self.model.dynamics
        if key.size > 1 or key not in dynamics.parameters:
            return False
        may_follow = bool(entry.rule.term.names()) and any(event.parameters.nodes for event in dynamics.events)
        is_inside = BY_A_PARAMETER in self.used_by_dynamics or dynamics.is_follower[dynamics.parameters.find(key)]
        return self.is_shaping(key) or may_follow or is_inside

    def is_shaping(self, key: Key) -> bool:
        return (found := self.definitions.named.find(key)) is not None and found[0] in self.shaping


def _explicit(model: Model) -> Model:
    if not model.implicit:
        return model
    from odectl.model.reduction import reduced

    return reduced(model)


@dataclass(repr=False)
class Problem:
    """Made by `odectl.load`."""

    name: str
    description: str
    text: str
    source: str
    _folder: str  # as text, since a Path does not unpickle on another system or Python
    settings: Layer  # the file's own
    reading: Reading
    overrides: dict[str, Item] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()  # warnings of those, and of what an SBML file leaves open
    variables: tuple[Key, ...] = ()  # by which the model has sensitivities
    transform: Callable[[Model], Model] | None = None  # in their place
    has_span: bool = True  # of its own; SBML has none
    aliases: Mapping[str, str] = field(default_factory=dict)  # for a let, the name that holds its initial value

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {len(self.model.dynamics.states)} states>"

    @cached_property
    def model(self) -> Model:
        """What is solved. It may have more states than the file, after the file's own."""
        model = _explicit(self.reading.model)
        if not self.variables:
            return self.transform(model) if self.transform else model
        assert not self.transform
        from odectl.model.tangents import Source, with_sensitivities

        first = 1 + max((int(x.where) for x in ordered(nodes_in(model.values)) if x.kind == "varied"), default=-1)
        sources = []
        for group in self._independent_variables():
            lines = overrides.varied([*[None] * first, *(self.variables[j] for j in group)])
            sources.append(Source(_explicit(self.reading.with_lines(lines).model).values, first, group))
        return with_sensitivities(model, self.variables, sources)

    def _independent_variables(self) -> list[list[int]]:
        """Groups of their numbers. One that reads other names is alone, since it must go on following those."""
        definitions, groups = self.definitions, [list[int]()]
        for j, key in enumerate(self.variables):
            rules = definitions.initial if key in definitions.states else definitions.named
            if any(term.kind in ("name", "call") for term in rules.rule_for(key).term.walk()):
                groups.append([j])
            else:
                groups[0].append(j)
        return list(filter(None, groups))

    @cached_property
    def kept(self) -> dict[object, Any]:
        """What the solver has made of it lately."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if name != "kept"}

    @property
    def folder(self) -> Path:
        return Path(self._folder)

    @property
    def definitions(self) -> Definitions:
        return self.reading.definitions

    @property
    def states(self) -> list[str]:
        return list(self.model.dynamics.states.labels)

    @property
    def warnings(self) -> list[str]:
        return [*self.remarks, *self.definitions.warnings, *self.unused.values()]

    @cached_property
    def unused(self) -> dict[str, str]:
        """A warning for each parameter that nothing reads, by its name."""
        reading, definitions = self.reading, self.definitions
        used = reading.used_by_dynamics | reading.used_by_values
        if not (unused := {key.name: key for key, _ in definitions.parameters.families if key.name not in used}):
            return {}
        settings = [
            str(reading.sections[key].plain())
            for key in ("solver", "output", "reference", "fit")
            if key in reading.sections
        ]
        mentioned = set(re.findall(r"\w+", " ".join(settings)))
        if is_true(reading.sections, "allow_unused", False):
            mentioned |= unused.keys() - {re.split(r"\W", name)[0] for name in self.overrides}
        return {
            name: f"The parameter {name} ({definitions.named.rule_for(key.at(0)).item.place()}) is unused: "
            "nothing reads it."
            for name, key in unused.items()
            if name not in mentioned
        }

    def own_name(self, name: str) -> str:
        """Of what is set or varied."""
        return self.aliases.get(name, name)

    def with_values(self, given: Mapping[str, Item]) -> Problem:
        """As if the file had these parameters or initial values."""
        if not given:
            return self
        given = {self.own_name(name): item for name, item in given.items()}
        reading = self.reading.with_lines(lines := overrides.written(given, self.model.time))
        is_reshaped = len(reading.definitions.states) != len(self.definitions.states) or any(
            not line.right.is_list and reading.is_shaping(Key(line.head.name)) for line in lines
        )
        misfits = overrides.misfits(lines, reading.definitions, None if is_reshaped else self.definitions)
        remarks = (*self.remarks, *misfits, *overrides.guesses(lines, Scope(reading.definitions)))
        return replace(self, reading=reading, overrides={**self.overrides, **given}, remarks=remarks)

    def with_varied(self, keys: Sequence[Key | None]) -> Problem:
        """Likewise, with the values that each member of a sweep will give."""
        return replace(self, reading=self.reading.with_lines(overrides.varied(keys)))
