"""Turns the methods of a record into machine code, through the cache."""

from __future__ import annotations

import ctypes
import hashlib
import sys
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np

from odectl.backend import cache as store
from odectl.backend.layout import Block, describe, records
from odectl.kernel import Record

on_compile: Callable[[], None] = lambda: None  # noqa: E731  (the command line says so; the library is silent)
_PACKAGE = Path(__file__).parent.parent
_loaded: dict[str, tuple[Any, int]] = {}
_lock = Lock()


@cache
def _llvm() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


@cache
def _host() -> tuple[str, str, str]:
    llvm = _llvm()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _machine() -> Any:
    triple, cpu, features = _host()
    return _llvm().Target.from_triple(triple).create_target_machine(cpu, features, opt=2, jit=True)


@cache
def _toolchain() -> bytes:
    import llvmlite

    sources = [
        _PACKAGE / "kernel.py",
        *(p for part in ("expr", "backend", "integrate") for p in (_PACKAGE / part).glob("*.py")),
    ]
    return repr((llvmlite.__version__, _host())).encode() + b"".join(map(_source, sorted(sources)))


@cache
def _source(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest()


def _key(root: Record, entries: Sequence[str]) -> str:
    classes = {base for record in records(root) for base in type(record).__mro__[:-1]}
    files = sorted({file for cls in classes if (file := getattr(sys.modules[cls.__module__], "__file__", None))})
    text = f"{entries}{describe(root)}".encode()
    return hashlib.sha256(_toolchain() + b"".join(_source(Path(file)) for file in files) + text).hexdigest()[:40]


def _compile(root: Record, entries: Sequence[str], blocks: Sequence[Block]) -> bytes:
    """The size of the scratch block, then the object file."""
    from odectl.backend.compiler import Compiler

    on_compile()
    compiler = Compiler(blocks)
    for name in entries:
        compiler.export(name, getattr(root, name))
    llvm, machine = _llvm(), _machine()
    module = llvm.parse_assembly(str(compiler.module))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    # Kernels arrive inlined, unrolled and in vectors, so LLVM's slow searches for those have nothing to find.
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = tuning.slp_vectorization = False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return compiler.scratch_size.to_bytes(8, "little") + machine.emit_object(module)


def _load(content: bytes) -> tuple[Any, int]:
    llvm = _llvm()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(content[8:]))
    engine.finalize_object()
    return engine, int.from_bytes(content[:8], "little")


class Machine:
    """The methods `entries` of `root` as machine code. They take no arguments and release Python's lock."""

    def __init__(self, root: Record, entries: Sequence[str]) -> None:
        self.block = Block(root)
        self.blocks = list(dict.fromkeys(vars(record)["_block"] for record in records(root)))
        key = _key(root, entries)
        with _lock:
            if key not in _loaded:
                content = store.read(key)
                if content is None:
                    content = _compile(root, entries, self.blocks)
                    store.write(key, content)
                _loaded[key] = _load(content)
            engine, scratch_size = _loaded[key]
            addresses = {name: engine.get_function_address(name) for name in entries}
        self.scratch = np.zeros(scratch_size + 8)
        pointers = [
            *(block.address for block in self.blocks),
            self.scratch.ctypes.data + -self.scratch.ctypes.data % 64,
        ]
        signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(pointers))
        self.entries = {name: partial(signature(at), *map(ctypes.c_void_p, pointers)) for name, at in addresses.items()}
