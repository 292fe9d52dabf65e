"""LLVM, set up for the machine that this is."""

from __future__ import annotations

import ctypes
import math
import sys
from functools import cache
from typing import Any

from odectl.errors import ProblemError

# What LLVM may call for its own operations, beside the functions that Python has too
_MORE_OF_LIBM = ("exp2", "fma", "fmax", "fmin", "nearbyint", "rint", "round")


@cache
def llvm() -> Any:
    import llvmlite.binding as binding

    try:
        binding.check_jit_execution()
    except OSError:
        raise ProblemError(
            "this machine forbids executable memory (by SELinux, PaX or systemd's MemoryDenyWriteExecute), so no "
            "machine code can run. Ask for it to be allowed, or add --digits 17, which needs none and is slow."
        ) from None
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    if sys.platform == "win32":
        _use_pythons_libm(binding)
    return binding


def _use_pythons_libm(binding: Any) -> None:
    """Else LLVM takes each function from any library that has one of the name, such as the obsolete msvcrt."""
    library = ctypes.CDLL("ucrtbase")
    for name in (*dir(math), *_MORE_OF_LIBM):
        if not name.startswith("_") and (function := getattr(library, name, None)):
            binding.add_symbol(name, ctypes.cast(function, ctypes.c_void_p).value)


@cache
def processor() -> tuple[str, str, str]:
    """Its triple, name and features."""
    return llvm().get_process_triple(), llvm().get_host_cpu_name(), llvm().get_host_cpu_features().flatten()


@cache
def fuses() -> bool:
    """Whether it has an instruction for a*b + c."""
    triple, _, features = processor()
    return not triple.startswith("x86") or "+fma" in features.split(",")
