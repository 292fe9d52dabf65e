"""Turns the methods of a record into machine code, through the cache."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache, cached_property, partial
from itertools import accumulate, pairwise
from threading import Lock
from typing import TYPE_CHECKING, Any, NamedTuple

from odectl.backend import cache as store
from odectl.backend import host, objects
from odectl.backend.dependencies import Dependencies, Step
from odectl.backend.layout import Block, records
from odectl.backend.objects import Entries
from odectl.backend.sources import PACKAGE, own_digest
from odectl.digests import digest
from odectl.errors import Place
from odectl.kernel import Record
from odectl.version import VERSION

if TYPE_CHECKING:
    from odectl.backend.compiler.ir import Module
    from odectl.backend.compiler.unit import Unit

on_compile: Callable[[], AbstractContextManager[Any]] = nullcontext  # the command line shows it; the library is silent


class Notes(NamedTuple):
    """What is stored beside the object files."""

    scratch_size: int
    places: int
    dependencies: list[Step]
    faults: list[tuple[Place, str]]
    sizes: list[int]


_loaded: dict[str, list[tuple[Notes, Any]]] = {}  # with the engine that holds the code
lock = Lock()  # for LLVM, and so that two threads do not compile the same


def toolchain(*folders: str) -> str:
    """The compiler itself, with all that it knows of the graph's operations; and these parts of the package."""
    return f"{_sources('expr', 'backend', *folders)}{checks_are_on()}{objects.optimises()}"


@cache
def _sources(*folders: str) -> str:
    import llvmlite

    found = [next(os.walk(PACKAGE)), *(each for name in folders for each in os.walk(PACKAGE + name))]
    paths = sorted(os.path.join(folder, name) for folder, _, names in found for name in names if name.endswith(".py"))
    return repr((VERSION, llvmlite.__version__, host.processor(), list(map(own_digest, paths))))


def checks_are_on() -> bool:
    return os.environ.get("ODECTL_CHECKS", "0") not in ("", "0")


class MachineCode:
    """The methods `entries` of `root`, in code that is tailored to it."""

    def __init__(self, root: Record, entries: Sequence[str]) -> None:
        self._names, self._dependencies = entries, Dependencies(records(root))
        self._lay_out()

    @cached_property
    def key(self) -> str:
        return digest(f"{toolchain()}{self.name}".encode())

    @cached_property
    def name(self) -> str:
        """It tells one problem from another, and is known without LLVM."""
        return digest(f"{self._names}{self._dependencies.layout()}".encode())

    def _lay_out(self) -> None:
        Block(self._dependencies.records[0])
        self._blocks = list(dict.fromkeys(vars(record)["_block"] for record in self._dependencies.records))

    def _unit(self) -> Unit:
        from odectl.backend.compiler.unit import Unit

        return Unit(self._blocks, self._dependencies, checks_are_on())

    def _compile(self) -> tuple[Notes, bytes]:
        from odectl.backend.compiler.statements import call_entry

        unit, dependencies = self._unit(), self._dependencies
        for name in self._names:
            unit.export(
                f"entry.{name}", partial(call_entry, unit, dependencies.attribute(dependencies.records[0], name))
            )
        files = self._object_files(unit.module)
        return Notes(
            unit.scratch_size, unit.places, dependencies.steps, unit.module.faults, list(map(len, files))
        ), b"".join(files)

    def _object_files(self, module: Module) -> list[bytes]:
        return [objects.object_file(str(module))]

    def find(self) -> Entries | None:
        """In this process, or in the cache."""
        with lock:
            return self._find()

    def get(self) -> Entries:
        with lock:
            if found := self._find():
                return found
            with on_compile():
                notes, code = self._compile()
            store.write(self.key, json.dumps(notes).encode() + b"\n" + code)
            return self._load(notes, code)

    def _find(self) -> Entries | None:
        for notes, engine in _loaded.setdefault(self.key, []):
            if self._dependencies.still_hold(notes.dependencies):
                return self._entries(notes, engine)
        header, _, code = (store.read(self.key) or b"").partition(b"\n")
        if header and self._dependencies.still_hold((notes := Notes(*json.loads(header))).dependencies):
            return self._load(notes, code)
        return None

    def _load(self, notes: Notes, code: bytes) -> Entries:
        files = (code[start:end] for start, end in pairwise(accumulate(notes.sizes, initial=0)))
        _loaded[self.key].append((notes, engine := objects.engine_for(*files)))
        return self._entries(notes, engine)

    def _entries(self, notes: Notes, engine: Any) -> Entries:
        addresses = [block.address for block in self._blocks]
        return Entries(engine, self._names, addresses, notes.scratch_size, notes.faults, self._blocks)
