"""A run at many digits begins in Python, so that a short one waits for no compiler."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

from odectl.arithmetic import Arithmetic
from odectl.backend.provisional import Provisional
from odectl.backend.wide.code import WideCode, can_link
from odectl.backend.wide.format import Format
from odectl.errors import ProblemError
from odectl.kernel import Record

MOST_DIGITS = 300  # beyond, the time goes into GMP's products, and machine code gains too little
COMPILING, FOR_A_NODE = 1.0, 2e-4  # seconds that it takes, roughly
FORESIGHT = 3  # times the seconds so far, to which a forecast of the rest is believed
WORTH_BOOKING = 0.02  # seconds


class InPython(Provisional):
    slowness = math.inf

    def __init__(self, root: Record, entries: Sequence[str], arithmetic: Arithmetic) -> None:
        super().__init__(lambda name: getattr(root, name)())
        self._tailored, self._limbs = WideCode(root, entries, arithmetic), Format(arithmetic.bits).limbs
        self._is_final, self._booked = arithmetic.decimals > MOST_DIGITS, 0.0
        if not self._is_final and self._lost_before == math.inf:
            self._change_to(self._tailored.find)
            if self.slowness == math.inf:  # it has left the cache, or was made by another release
                self._is_final, self._lost_before = False, 0.0

    def improve(self, seconds_to_go: float) -> None:
        if self._is_final:
            return
        lost = self._lost_before + self._spent
        if lost + min(seconds_to_go, FORESIGHT * self._spent) >= self._cost and max(lost, seconds_to_go) >= self._cost:
            self._change_to(self._tailored.get)
            self._book(math.inf)
        elif self._spent > 1.25 * self._booked + WORTH_BOOKING:
            self._book(lost)
            self._booked = self._spent

    def _change_to(self, make: Callable[[], Callable[[str], int] | None]) -> None:
        """Python can run what the compiler refuses, and where no machine code is allowed."""
        with suppress(ProblemError):
            if can_link() and (code := make()):
                self._code, self.slowness = code, 2 * self._limbs**4
        self._is_final = True

    @property
    def _cost(self) -> float:
        return COMPILING + FOR_A_NODE * self._tailored.nodes

    @property
    def _account(self) -> str:
        return self._tailored.name
