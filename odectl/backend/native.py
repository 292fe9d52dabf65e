"""Turns the methods of a record into machine code, through the cache."""

from __future__ import annotations

import ctypes
import json
import os
from collections.abc import Callable, Sequence
from functools import cache, partial
from threading import Lock, Thread
from typing import Any, NamedTuple

import numpy as np

from odectl.backend import cache as store
from odectl.backend import host
from odectl.backend.dependencies import Dependencies, Step
from odectl.backend.layout import ALIGNMENT, Block, records
from odectl.backend.sources import PACKAGE, own_digest
from odectl.digests import digest
from odectl.errors import KernelError, Place
from odectl.kernel import Record
from odectl.version import VERSION

HEARING = 0.1  # seconds; on Windows no signal ends a wait
on_compile: Callable[[], None] = lambda: None  # noqa: E731  (the command line says so; the library is silent)
meanwhile: list[Callable[[], object]] = []  # work for another core, for when LLVM next keeps this one busy


class _Notes(NamedTuple):
    """What is stored beside an object file."""

    scratch_size: int
    dependencies: list[Step]
    faults: list[tuple[Place, str]]


_loaded: dict[str, list[tuple[_Notes, Any]]] = {}  # with the engine that holds the code, which must never be freed
_lock = Lock()


def _target() -> Any:
    triple, cpu, features = host.processor()
    return (
        host.llvm()
        .Target.from_triple(triple)
        .create_target_machine(cpu, features, opt=2 if _optimises() else 0, jit=True)
    )


@cache
def _toolchain() -> str:
    """The compiler itself, with all that it knows of the graph's operations."""
    import llvmlite

    folders = [next(os.walk(PACKAGE)), *os.walk(PACKAGE + "expr"), *os.walk(PACKAGE + "backend")]
    sources = sorted(
        os.path.join(folder, name) for folder, _, names in folders for name in names if name.endswith(".py")
    )
    return repr((VERSION, llvmlite.__version__, host.processor(), list(map(own_digest, sources))))


def checks_are_on() -> bool:
    return os.environ.get("ODECTL_CHECKS", "0") not in ("", "0")


def _optimises() -> bool:
    return os.environ.get("ODECTL_OPTIMISE") != "0"


def _run_passes(module: Any, target: Any) -> None:
    llvm = host.llvm()
    # Kernels arrive inlined, unrolled and in vectors, so LLVM's slow searches for those have nothing to find.
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = tuning.slp_vectorization = False
    passes = llvm.create_pass_builder(target, tuning)
    if not _optimises():
        few = llvm.create_new_module_pass_manager()
        few.add_sroa_pass()
        few.add_simplify_cfg_pass()
        few.run(module, passes)
        return
    # Nor has the rest of the module's pipeline, which would add half to the time.
    for function in module.functions:
        if not function.is_declaration:
            passes.getFunctionPassManager().run(function, passes)


def _compile(dependencies: Dependencies, entries: Sequence[str], blocks: Sequence[Block]) -> tuple[_Notes, bytes]:
    from odectl.backend.compiler.statements import call_entry
    from odectl.backend.compiler.unit import Unit

    on_compile()
    unit = Unit(blocks, dependencies, checks_are_on())
    for name in entries:
        unit.export(f"entry.{name}", partial(call_entry, unit, dependencies.attribute(dependencies.records[0], name)))
    object_file = _interruptibly(partial(_object_file, str(unit.module)))
    return _Notes(unit.scratch_size, dependencies.steps, unit.module.faults), object_file


def _interruptibly(work: Callable[[], bytes]) -> bytes:
    """Python hears no signal while its thread is inside LLVM, so another one goes there."""
    found: list[bytes | Exception] = []

    def attempt() -> None:
        try:
            found.append(work())
        except Exception as error:
            found.append(error)

    (helper := Thread(target=attempt)).start()
    while not found:
        helper.join(HEARING)
    if isinstance(found[0], Exception):
        raise found[0]
    return found[0]


def _object_file(assembly: str) -> bytes:
    llvm, target = host.llvm(), _target()
    module = llvm.parse_assembly(assembly)
    module.triple, module.data_layout = target.triple, str(target.target_data)
    module.verify()
    _run_passes(module, target)
    while meanwhile:
        Thread(target=meanwhile.pop()).start()
    return target.emit_object(module)


def _engine(object_file: bytes) -> Any:
    llvm = host.llvm()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    return engine


def _code(dependencies: Dependencies, entries: Sequence[str], blocks: Sequence[Block]) -> tuple[_Notes, Any]:
    """From this process, from the cache, or compiled now."""
    key = digest(f"{_toolchain()}{checks_are_on()}{_optimises()}{entries}{dependencies.layout()}".encode())
    for notes, engine in _loaded.setdefault(key, []):
        if dependencies.still_hold(notes.dependencies):
            return notes, engine
    header, _, object_file = (store.read(key) or b"").partition(b"\n")
    if not header or not dependencies.still_hold((notes := _Notes(*json.loads(header))).dependencies):
        notes, object_file = _compile(dependencies, entries, blocks)
        store.write(key, json.dumps(notes).encode() + b"\n" + object_file)
    _loaded[key].append((notes, _engine(object_file)))
    return _loaded[key][-1]


class MachineCode:
    """The methods `entries` of `root`. They take no arguments, return a whole number, and release Python's lock."""

    def __init__(self, root: Record, entries: Sequence[str]) -> None:
        Block(root)
        found = records(root)
        self._blocks = list(dict.fromkeys(vars(record)["_block"] for record in found))
        with _lock:
            notes, engine = _code(Dependencies(found), entries, self._blocks)
            addresses = {name: engine.get_function_address(f"entry.{name}") for name in entries}
        self._faults, self._fault = notes.faults, ctypes.c_int64()
        self._scratch = np.zeros(notes.scratch_size + ALIGNMENT)
        scratch = self._scratch.ctypes.data + -self._scratch.ctypes.data % (8 * ALIGNMENT)
        pointers = [*(block.address for block in self._blocks), ctypes.addressof(self._fault), scratch]
        signature = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * len(pointers))
        self._entries = {
            name: partial(signature(at), *map(ctypes.c_void_p, pointers)) for name, at in addresses.items()
        }

    def __call__(self, entry: str) -> int:
        result = self._entries[entry]()
        if self._fault.value:
            (place, message), self._fault.value = self._faults[self._fault.value - 1], 0
            raise KernelError(f"{message}.", Place(*place))
        return result
