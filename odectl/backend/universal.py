"""Machine code that serves every record of one kind, so that a new problem waits for no compiler.

It gives the same bits as tailored code, only slower; so a run can change from one to the other at any pause.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

from odectl.backend import cache as store
from odectl.backend import native, objects
from odectl.backend.layout import Block
from odectl.backend.objects import Effort, Entries
from odectl.backend.provisional import Provisional
from odectl.backend.schema import Schema, Table
from odectl.digests import digest
from odectl.kernel import Record

WORTH_A_LOOK = 0.015  # seconds in universal code: about what a look into the cache takes
WORTH_COMPILING = 1.0  # seconds, over all commands: about what compiling takes

_loaded: dict[str, tuple[Schema, list[Any], Any]] = {}


def _compile(samples: Sequence[Record], entries: Sequence[str]) -> bytes:
    from odectl.backend.compiler.statements import call_entry
    from odectl.backend.compiler.universal import UniversalUnit

    for sample in samples:
        Block(sample)
    unit = UniversalUnit(samples, native.checks_are_on())
    for name in entries:
        unit.export(f"entry.{name}", partial(call_entry, unit, unit.attribute_of(unit.root, name)))
    # It is large, and most of it runs once a step or less. All of it optimised would take three times as long to make.
    busy, rest = map(objects.object_file, unit.module.apart(), (Effort.SOME, Effort.TIDYING))
    return json.dumps([unit.schema(), unit.module.faults, len(busy)]).encode() + b"\n" + busy + rest


def universal(root: Record, entries: Sequence[str], kind: str, samples: Callable[[], Sequence[Record]]) -> Entries:
    """`kind` names the samples, and all the source that their code is made of. Raises Unfit."""
    key = digest(f"{kind}{entries}".encode())

    def make() -> bytes:
        with native.on_compile():
            return _compile(samples(), entries)

    with native.lock:
        if key not in _loaded:
            stored = store.made_once(key, make)
            header, _, code = stored.partition(b"\n")
            schema, faults, split = json.loads(header)
            _loaded[key] = Schema(*schema), faults, objects.engine_for(code[:split], code[split:])
        schema, faults, engine = _loaded[key]
        origin = Block(root).address
        table = Table(schema, root, origin)
        blocks = [origin, table.words.ctypes.data]
        return Entries(engine, entries, blocks, schema.grains * table.grain, faults, (root, table))


class UntilWorthwhile(Provisional):
    """Runs universal code, until the time lost there would have paid for tailored code, `gain` times as fast."""

    slowness = 4

    def __init__(self, root: Record, entries: Sequence[str], code: Entries, gain: float) -> None:
        super().__init__(code)
        self._root, self._names, self._lost_share, self._next_look = root, entries, 1 - 1 / gain, WORTH_A_LOOK

    def improve(self, seconds_to_go: float) -> None:
        if self._spent < self._next_look:
            return
        self._next_look, lost = min(2 * self._spent, self._spent + WORTH_COMPILING / 4), self._lost_before
        lost += self._spent * self._lost_share
        if code := self._tailored.get() if lost > WORTH_COMPILING else self._tailored.find():
            self._code, self._next_look = code, float("inf")
        else:
            self._book(lost)

    @cached_property
    def _tailored(self) -> native.MachineCode:
        return native.MachineCode(self._root, self._names)

    @property
    def _account(self) -> str:
        return self._tailored.key
