"""Turns the methods of a record into machine code at many digits."""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Sequence
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import gmpy2

from odectl.arithmetic import Arithmetic
from odectl.backend import host, native, objects
from odectl.backend.objects import Effort, Entries
from odectl.backend.routine import Routine
from odectl.backend.wide.format import LIMB, Format
from odectl.backend.wide.mirror import Mirror
from odectl.digests import digest
from odectl.expr.functions import PARTIALS
from odectl.kernel import IN_MPFR, Record

if TYPE_CHECKING:
    from odectl.backend.compiler.ir import Module
    from odectl.backend.compiler.unit import Unit

_OF_MPFR = ("add", "sub", "mul", "div", "sum", "get_d", "get_si", *PARTIALS, *IN_MPFR.values())


@cache
def can_link() -> bool:
    """Makes the MPFR inside gmpy2 known to LLVM, where it is built as the machine code takes it to be."""
    library = ctypes.CDLL(gmpy2.gmpy2.__file__)
    fits = 8 * ctypes.sizeof(ctypes.c_long) == gmpy2.mp_limbsize() == LIMB and sys.byteorder == "little"
    if not (fits and hasattr(library, "mpfr_buildopt_tls_p") and library.mpfr_buildopt_tls_p()):
        return False
    for name in _OF_MPFR:
        if function := getattr(library, f"mpfr_{name}", None):
            host.llvm().add_symbol(f"mpfr_{name}", ctypes.cast(function, ctypes.c_void_p).value)
    return True


class WideCode(native.MachineCode):
    """Only where `can_link`. The records stay as they are, and Python may go on with them at any time."""

    def __init__(self, root: Record, entries: Sequence[str], arithmetic: Arithmetic) -> None:
        self._arithmetic = arithmetic
        super().__init__(root, entries)

    @cached_property
    def name(self) -> str:
        return digest(f"{self._arithmetic.bits} {super().name}".encode())

    @cached_property
    def nodes(self) -> int:
        return sum(len(record) for record in self._dependencies.records if isinstance(record, Routine))

    def _lay_out(self) -> None:
        """Each piece of loaded code gets a mirror of its own."""

    def _mirror(self, places: int = 0) -> Mirror:
        return Mirror(self._dependencies.records, Format(self._arithmetic.bits), places)

    def _unit(self) -> Unit:
        from odectl.backend.wide.builder import WideUnit

        return WideUnit(self._mirror(), self._arithmetic, self._dependencies, native.checks_are_on())

    def _object_files(self, module: Module) -> list[bytes]:
        """The time goes into the arithmetic. The rest is calls of that, by the thousand, and gains little."""
        return list(map(objects.object_file, module.apart(), (Effort.ALL, Effort.NONE)))

    def _entries(self, notes: native.Notes, engine: Any) -> Entries:
        return _Mirrored(engine, self._names, self._mirror(notes.places), notes)


class _Mirrored(Entries):
    def __init__(self, engine: Any, names: Sequence[str], mirror: Mirror, notes: native.Notes) -> None:
        self._mirror, scratch = mirror, notes.scratch_size * mirror.format.words
        super().__init__(engine, names, [mirror.memory.ctypes.data], scratch, notes.faults, mirror)

    def __call__(self, entry: str) -> int:
        self._mirror.write()
        try:
            return super().__call__(entry)
        finally:
            self._mirror.read()
