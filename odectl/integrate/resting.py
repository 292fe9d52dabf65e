"""States that reach zero in finite time, as under a root. No step can follow that to its end."""

from __future__ import annotations

from odectl.integrate.system import System
from odectl.integrate.troughs import SINKING
from odectl.kernel import Record, outlined, peak, total, where

NEARER = 1024  # times as near to zero, the rate is looked at again
SUBLINEAR = 2  # times what a line would give there: such a rate reaches zero
LONGEST_CHAIN = 16  # of small states that feed each other; beside a longer one, none is put to rest


class Resting(Record):
    def __init__(self, system: System) -> None:
        self.system, self.request, self.position = system, system.state.request, system.state.position
        self.at_rest, self.f, self.nearer = (system.arithmetic.zeros(system.n) for _ in range(3))

    def is_due(self) -> bool:
        """Whether a state is within atol of such a zero. `at_rest` then has it there."""
        y = self.position.y
        self.at_rest[:] = where(abs(y) < SINKING * self.request.atol, 0.0, y)
        before = 0.0
        for _ in range(LONGEST_CHAIN):  # those that are left must pass alone too, or another may have been feeding them
            count = total(where(self.at_rest != y, 1.0, 0.0))
            if count == 0 or count == before:
                return count > 0
            before = count
            self._keep_those_that_arrive()
        return False

    @outlined
    def _keep_those_that_arrive(self) -> None:
        """Their rate falls slower than they do, and vanishes with them."""
        t, y, at_rest = self.position.t, self.position.y, self.at_rest
        self.system.uncounted_rhs(t, y, self.f)
        self.system.uncounted_rhs(t, at_rest + (y - at_rest) / NEARER, self.nearer)
        is_drawn = (self.request.direction * self.f * (y - at_rest) < 0) & (self.nearer * self.f > 0)
        arrives = where(is_drawn & (abs(self.nearer) > SUBLINEAR * abs(self.f) / NEARER), 1.0, 0.0)
        if peak(arrives) > 0:
            self.system.uncounted_rhs(t, at_rest, self.f)
        at_rest[:] = where((arrives > 0) & (self.f == 0), 0.0, y)
