"""A run at many digits begins in Python, so that a short one waits for no compiler."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

from odectl.arithmetic import MOST_COMPILED_DIGITS, Arithmetic
from odectl.backend.provisional import Provisional
from odectl.backend.wide.code import WideCode, can_link
from odectl.backend.wide.format import Format
from odectl.errors import ProblemError
from odectl.kernel import Record

COMPILING, FOR_A_NODE, FOR_A_PRODUCT = 0.7, 2.5e-4, 5e-3  # seconds that it takes; the last for each pair of limbs
MOST_NODES = 100_000  # each takes room on the stack
FORESIGHT = 3  # times the seconds so far, to which a forecast of the rest is believed
WORTH_BOOKING = 0.02  # seconds


class InPython(Provisional):
    """Its account is infinite once the code is in the cache, so no run loads LLVM only to look."""

    slowness = math.inf

    def __init__(self, root: Record, entries: Sequence[str], arithmetic: Arithmetic, compiles_at_once: bool) -> None:
        super().__init__(lambda name: getattr(root, name)())
        self._tailored, self._limbs = WideCode(root, entries, arithmetic), Format(arithmetic.bits).limbs
        self._is_final = arithmetic.decimals > MOST_COMPILED_DIGITS or self._tailored.nodes > MOST_NODES
        self._booked = 0.0
        if self._is_final:
            return
        if self._lost_before == math.inf and not self._change_to(self._tailored.find):
            self._lost_before = 0.0  # it has left the cache, or was made by another release
        foreseen = 2 * self._lost_before  # a job that comes again may lose as much again
        if not self._is_final and (compiles_at_once or foreseen >= self._cost):
            self._compile()

    def improve(self, seconds_to_go: float) -> None:
        if self._is_final:
            return
        lost = self._lost_before + self._spent
        if lost + min(seconds_to_go, FORESIGHT * self._spent) >= self._cost <= max(lost, seconds_to_go):
            self._compile()
        elif self._spent > 1.25 * self._booked + WORTH_BOOKING:
            self._book(lost)
            self._booked = self._spent

    def _compile(self) -> None:
        self._book(math.inf if self._change_to(self._tailored.get) else 0.0)
        self._is_final = True

    def _change_to(self, make: Callable[[], Callable[[str], int] | None]) -> bool:
        """Python goes on where no machine code is allowed, and with a plug-in that the compiler refuses."""
        with suppress(ProblemError):
            if can_link() and (code := make()):
                self._code, self.slowness, self._is_final = code, 2 * self._limbs**4, True
        return self._is_final

    @property
    def _cost(self) -> float:
        return COMPILING + FOR_A_NODE * self._tailored.nodes + FOR_A_PRODUCT * self._limbs**2

    @property
    def _account(self) -> str:
        return self._tailored.name
