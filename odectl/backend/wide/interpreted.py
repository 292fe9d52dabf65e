"""A run at many digits begins in Python, so that a short one waits for no compiler."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from odectl.arithmetic import MOST_COMPILED_DIGITS, Arithmetic
from odectl.backend import cache as store
from odectl.backend import native
from odectl.backend.provisional import Provisional
from odectl.backend.wide.code import WideCode, can_link
from odectl.backend.wide.format import Format
from odectl.errors import KernelError, ProblemError
from odectl.kernel import Record

COMPILING, FOR_A_NODE, FOR_A_PRODUCT = 0.8, 2.5e-4, 5e-3  # seconds that it takes; the last for each pair of limbs
MOST_NODES = 100_000  # the addresses of their inputs lie on the stack
FORESIGHT = 3  # times the seconds so far, to which a forecast of the rest is believed
# Lost time is written down when it has grown by so many seconds and by this share, since a write takes a millisecond
WORTH_BOOKING, SHARE_WORTH_BOOKING = 0.02, 0.25
SLOWNESS = 2  # times limbs^4, of a step over one in doubles: a product grows as their square, and so does a series


class FirstInPython(Provisional):
    """A note in the cache says that the code is there, so that no run loads LLVM only to look."""

    slowness = math.inf

    def __init__(self, root: Record, entries: Sequence[str], arithmetic: Arithmetic, compiles_at_once: bool) -> None:
        super().__init__(lambda name: getattr(root, name)())
        self._tailored, self._limbs = WideCode(root, entries, arithmetic), Format(arithmetic.bits).limbs
        self._may_change = arithmetic.decimals <= MOST_COMPILED_DIGITS and self._tailored.nodes <= MOST_NODES
        self._booked = 0.0
        if self._may_change and store.read(f"made-{self._account}"):
            self._change_to(self._tailored.find)
        # A job that comes again may lose as much again.
        if self._may_change and (compiles_at_once or 2 * self._lost_before >= self._cost):
            self._compile()

    def improve(self, seconds_to_go: float) -> None:
        if not self._may_change:
            return
        lost = self._lost_before + self._spent
        will_lose_the_cost = lost + min(seconds_to_go, FORESIGHT * self._spent) >= self._cost
        is_nearly_over = seconds_to_go < self._cost and lost < self._cost
        if will_lose_the_cost and not is_nearly_over:
            self._compile()
        elif self._spent - self._booked > WORTH_BOOKING + SHARE_WORTH_BOOKING * self._booked:
            self._book(lost)
            self._booked = self._spent

    def _compile(self) -> None:
        if self._change_to(self._tailored.get):
            store.write(f"made-{self._account}", b"yes")
        self._book(0.0)
        self._may_change = False

    def _change_to(self, make: Callable[[], Callable[[str], int] | None]) -> bool:
        """Python goes on where no machine code is allowed; and with what the compiler refuses, unless checks are on."""
        try:
            code = make() if can_link() else None
        except ProblemError as error:
            if isinstance(error, KernelError) and native.checks_are_on():
                raise
            return False
        if code:
            self._code, self.slowness, self._may_change = code, SLOWNESS * self._limbs**4, False
        return bool(code)

    @property
    def _cost(self) -> float:
        return COMPILING + FOR_A_NODE * self._tailored.nodes + FOR_A_PRODUCT * self._limbs**2

    @property
    def _account(self) -> str:
        return self._tailored.name
