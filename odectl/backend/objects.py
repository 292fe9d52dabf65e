"""From the compiler's text to functions that Python can call."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import partial
from threading import Thread
from typing import Any

import numpy as np

from odectl.backend import host
from odectl.backend.layout import ALIGNMENT
from odectl.errors import KernelError, Place

HEARING = 0.1  # seconds; on Windows no signal ends a wait
meanwhile: list[Callable[[], object]] = []  # work for another core, for when LLVM next keeps this one busy
STAGES = ("translating", "optimising", "writing machine code")
stage = 0  # of the compilation in hand, for a display


class Effort(IntEnum):
    """That LLVM spends. The bits of the results are the same."""

    NONE, TIDYING, SOME, ALL = range(4)


def _target(effort: Effort) -> Any:
    triple, cpu, features = host.processor()
    return (
        host.llvm()
        .Target.from_triple(triple)
        .create_target_machine(cpu, features, opt=max(effort - Effort.TIDYING, 0), jit=True)
    )


def optimises() -> bool:
    return os.environ.get("ODECTL_OPTIMISE") != "0"


def _run_passes(module: Any, target: Any, effort: Effort) -> None:
    llvm = host.llvm()
    # Kernels arrive inlined, unrolled and in vectors, so LLVM's slow searches for those have nothing to find.
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = tuning.slp_vectorization = False
    passes = llvm.create_pass_builder(target, tuning)
    if effort < Effort.ALL:
        few = llvm.create_new_module_pass_manager()
        few.add_sroa_pass()
        few.add_simplify_cfg_pass()
        few.run(module, passes)
        return
    # Nor has the rest of the module's pipeline, which would add half to the time.
    for function in module.functions:
        if not function.is_declaration:
            passes.getFunctionPassManager().run(function, passes)


def object_file(assembly: str, effort: Effort = Effort.ALL) -> bytes:
    return _interruptibly(partial(_object_file, assembly, effort if optimises() else min(effort, Effort.TIDYING)))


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


def _object_file(assembly: str, effort: Effort) -> bytes:
    global stage
    llvm, target, stage = host.llvm(), _target(effort), 1
    module = llvm.parse_assembly(assembly)
    module.triple, module.data_layout = target.triple, str(target.target_data)
    module.verify()
    if effort > Effort.NONE:
        _run_passes(module, target, effort)
    while meanwhile:
        Thread(target=meanwhile.pop()).start()
    stage = 2
    made, stage = target.emit_object(module), 0
    return made


def engine_for(*object_files: bytes) -> Any:
    """It holds the code, and must never be freed."""
    llvm = host.llvm()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target(Effort.NONE))
    for each in object_files:
        engine.add_object_file(llvm.ObjectFileRef.from_data(each))
    engine.finalize_object()
    return engine


class Entries:
    """They take no arguments, return a whole number, and release Python's lock."""

    def __init__(
        self,
        engine: Any,
        names: Sequence[str],
        blocks: Sequence[int],
        scratch_size: int,
        faults: Sequence[Any],
        owner: object,
    ) -> None:
        self._owner = owner  # of the blocks
        self._faults, self._fault = faults, ctypes.c_int64()
        self._scratch = np.zeros(scratch_size + ALIGNMENT)
        scratch = self._scratch.ctypes.data + -self._scratch.ctypes.data % (8 * ALIGNMENT)
        pointers = list(map(ctypes.c_void_p, [*blocks, ctypes.addressof(self._fault), scratch]))
        signature = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * len(pointers))
        self._entries = {
            name: partial(signature(engine.get_function_address(f"entry.{name}")), *pointers) for name in names
        }

    def __call__(self, entry: str) -> int:
        result = self._entries[entry]()
        if self._fault.value:
            (place, message), self._fault.value = self._faults[self._fault.value - 1], 0
            raise KernelError(f"{message}.", Place(*place))
        return result
