"""Compiles for samples of a record, so that the code serves any other record of their kind.

What is the same in all samples is built in, as usual. What differs is read from a table: numbers, the lengths and the
addresses of arrays, the lengths of lists, and whether something is None. A `Schema` says how to fill that table.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from odectl.backend.compiler.ir import Kind, Operand, Refusal, Value, kind_of, natural, widest
from odectl.backend.compiler.unit import Unit, Unknown, UnknownList
from odectl.backend.compiler.views import Storage, View, contiguous
from odectl.backend.dependencies import Dependencies
from odectl.backend.layout import Emitter, fields
from odectl.backend.schema import LEAST_GRAIN, Entry, Role, Schema, class_name, constant_name, member, stand_in
from odectl.kernel import Positions, Record

MEMORY, TABLE = "%block0", "%block1"


@dataclass(eq=False, repr=False)
class Samples:
    """The records that have one role, by sample."""

    records: list[list[Any]]
    number: int
    entries: dict[str, tuple[Entry, Any]] = field(default_factory=dict)  # each with what is known of its attribute

    @property
    def first(self) -> Any:
        return next(record for records in self.records for record in records)

    @property
    def is_listed(self) -> bool:
        return any(len(records) > 1 for records in self.records)


class UniversalUnit(Unit):
    """Addresses are counted from its first block, and the second is the table."""

    def __init__(self, samples: Sequence[Record], checks: bool) -> None:
        super().__init__([MEMORY, TABLE], Dependencies(samples[:1]), checks)
        self._roles: dict[object, Samples] = {}
        self._slots = 1  # the first has the grain of scratch memory
        self.root = Unknown(self._role([[sample] for sample in samples]))

    def schema(self) -> Schema:
        roles = [
            Role(class_name(each.first), each.is_listed, [entry for entry, _ in each.entries.values()])
            for each in self._roles.values()
        ]
        return Schema(roles, self._slots, self.scratch_size)

    def _role(self, records: Sequence[Sequence[Any]]) -> Samples:
        distinct = [list({id(x): x for x in sample if x is not None}.values()) for sample in records]
        if len(names := {class_name(x) for sample in distinct for x in sample}) > 1:
            raise Refusal(f"the samples differ in a class: {sorted(names)}")
        key = tuple(id(x) for sample in distinct for x in sample)
        return self._roles.setdefault(key, Samples(distinct, len(self._roles)))

    # Temporaries lie in scratch memory, whose grain is the longest length of all

    def temporary(self, shape: Sequence[Operand], kind: Kind = "real") -> View:
        known = [size for size in shape if isinstance(size, int)]
        if len(known) == len(shape):
            return super().temporary(shape, kind)
        if len(known) < len(shape) - 1:
            raise Refusal("in universal code a temporary may have only one axis that is not known")
        return self._in_scratch(shape, kind, math.prod(known) * LEAST_GRAIN)

    def _in_scratch(self, shape: Sequence[Operand], kind: Kind, size: int) -> View:
        return super()._in_scratch(shape, kind, -(-size // LEAST_GRAIN))

    def _scratch_offset(self, start: int) -> Operand:
        code = self.code
        return start and code.once(code.top, ("scratch", start), lambda: code.mul(start, self._load(None, 0)))

    # The table

    def _load(self, owner: Unknown | None, slot: int, kind: Kind = "int") -> Value:
        """For the items of a list, a slot says where their column begins."""
        code = self.code
        if owner is None or owner.head is None:
            return code.once(code.top, slot, lambda: code.load(code.address(TABLE, slot), kind))
        position = lambda: code.add(self._load(None, slot), owner.index)  # noqa: E731
        return code.once(
            owner.head, ("item", slot, owner.index), lambda: code.load(code.address(TABLE, position()), kind)
        )

    def _entry(self, role: Samples, name: str) -> tuple[Entry, Any]:
        if name not in role.entries:
            by_sample = [[member(record, name) for record in records] for records in role.records]
            what, detail, count, known = self._classify(name, by_sample)
            is_optional = what != "same" and any(x is None for values in by_sample for x in values)
            role.entries[name] = Entry(name, what, detail, self._slots, is_optional), known
            self._slots += 1 + count  # the first says whether it exists
        return role.entries[name]

    def _classify(self, name: str, by_sample: list[list[Any]]) -> tuple[str, Any, int, Any]:
        """What an attribute is, the details for its entry, the slots that it needs, and what is known of it."""
        values = [x for sample in by_sample for x in sample]
        given = [x for x in values if x is not None]
        if not name:
            return "scalars", None, 1, None
        if len(descriptions := set(map(constant_name, values))) == 1 and None not in descriptions:
            return "same", descriptions.pop(), 0, values[0]
        if all(isinstance(x, Record) and not isinstance(x, Emitter) for x in given):
            role = self._role(by_sample)
            return "record", role.number, 0, role
        if all(isinstance(x, list) and all(isinstance(item, Record) for item in x) for x in given):
            role = self._role([[stand_in(item) for items in sample for item in items or ()] for sample in by_sample])
            return "list", role.number, 1, role
        if all(isinstance(x, np.ndarray) for x in given):
            shape = [
                sizes[0] if len(set(sizes)) == 1 else None for sizes in zip(*(x.shape for x in given), strict=True)
            ]
            if None not in shape:  # they agree by chance
                shape[0] = None
            is_natural = any(type(x) is Positions for x in given)
            _, storage = self._storages.setdefault(id(given[0]), ("", Storage(natural=is_natural)))
            return "array", [given[0].dtype.kind, shape, is_natural], 1 + len(shape), storage
        if all(isinstance(x, int | float) for x in values):
            kind = widest(*map(kind_of, values))
            return kind, kind == "int" and min(values) >= 0, 1, None
        raise Refusal(f"the samples differ in `{name}`, and no table can hold it")

    def attribute_of(self, owner: Unknown, name: str) -> object:
        role: Samples = owner.role
        if hasattr(kind := type(role.first), name) and not any(name in vars(x) for xs in role.records for x in xs):
            found = getattr(kind, name)
            return MethodType(self._admitted(kind, name), owner) if isinstance(found, FunctionType) else found
        (_, what, detail, slot, is_optional), known = self._entry(role, name)
        exists = self._load(owner, slot, "bool") if is_optional else True
        match what:
            case "same":
                return self.adopt(known)
            case "record":
                return Unknown(known, *((owner.index, owner.head) if known.is_listed else (0, None)), exists)
            case "list":
                return UnknownList(known, natural(self._load(owner, slot + 1)))
            case "array":
                shape = [natural(self._load(owner, slot + 2 + i)) if x is None else x for i, x in enumerate(detail[1])]
                elements: Kind = "real" if detail[0] == "f" else "int"
                view = contiguous(self.code, known, MEMORY, shape, elements, self._load(owner, slot + 1))
                return replace(view, exists=exists)
        number = self._load(owner, slot + 1, what)  # type: ignore[arg-type]
        return natural(number) if detail else number

    def _admitted(self, kind: type, name: str) -> Any:
        """A method, as one through which the compiler may look names up."""
        return self.dependencies.attribute(self.dependencies.function(kind), name)

    def field(self, record: object, name: str) -> View | None:
        if not isinstance(record, Unknown) or name not in (scalars := fields(record.role.first)):
            return None
        position, kind = scalars[name]
        start = self._load(record, self._entry(record.role, "")[0].slot + 1)
        return contiguous(self.code, Storage(), MEMORY, (), kind, self.code.add(start, position))
