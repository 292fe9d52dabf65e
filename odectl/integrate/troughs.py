"""States that sink below atol, where they have no digit left: one may grow back from an error, or turn negative."""

from __future__ import annotations

from odectl.integrate.system import System
from odectl.kernel import Array, Real, Record, outlined, peak, where

# In units of atol
SINKING = 4.0  # a state that falls from here has no digit left
REBOUND = 1e3  # at this size, the error made down there has grown with it
SHALLOWEST = 0.1  # a dip below zero that is worth a restart
DEEPEST = 10  # one that is still the error of a few steps

MOST_SHARING = 100  # states, in whose mean square one may use up all the tolerance
LIFT = 1e-3  # of its depth: far below what the tolerance can tell from zero
BACK_SOON = 50  # steps, within which a state that is below zero again is lifted by as much less
LINKS = 3  # small states through which a cause is followed
UNFORCED = 1e-3  # of a state's growth: what it would have without the sunken states


class Troughs(Record):
    must_lift: bool = False  # the accepted step has left positive states below zero, and they are sinking further
    share: Real = 1.0

    def __init__(self, system: System) -> None:
        state = system.state
        self.system, self.request, self.position, self.stepping = system, state.request, state.position, state.stepping
        self.depths = state.depths
        self.deepest = DEEPEST * min(system.n, MOST_SHARING) ** 0.5
        self.f, self.moved, self.path = (system.arithmetic.zeros(system.n) for _ in range(3))

    def begin(self) -> None:
        depths, y, self.share = self.depths, self.position.y, 1.0
        if not self.request.resumed:
            depths.sunk[:] = 0.0
        depths.sunk[:] = where((abs(y) < self.request.atol) | (depths.sunk > 0), SINKING, 0.0)
        depths.has_regrown[:] = 0.0
        depths.is_positive[:] = where(y >= 0, 1.0, 0.0)

    def next_share(self) -> Real:
        """Of its depth, to which a state is lifted."""
        self.share = LIFT * (self.share if self.stepping.taken < BACK_SOON else 1.0)
        return self.share

    def watch(self, t: Real, h: Real) -> None:
        """After each accepted step."""
        depths, atol, new = self.depths, self.request.atol, self.stepping.new
        is_sinking = (abs(new) < abs(self.position.y)) & (abs(new) < SINKING * atol)
        depths.sunk[:], self.must_lift = where(is_sinking, SINKING, depths.sunk), False
        risen = where(abs(new) > depths.sunk * atol, depths.sunk, 0.0)
        if peak(risen + where(new < -SHALLOWEST * atol, depths.is_positive, 0.0)) > 0:
            self._judge(t, h)

    @outlined
    def _judge(self, t: Real, h: Real) -> None:
        y = self.stepping.new
        self.system.uncounted_rhs(t, y, self.f)
        self._judge_dips(t, y, h)
        self._judge_rises(t, y, h)

    def _judge_dips(self, t: Real, y: Array, h: Real) -> None:
        """Where the equations cannot take a state through zero, an error has; and from there it may run away."""
        depths, atol = self.depths, self.request.atol
        depths.is_positive[:] = where(y < -self.deepest * atol, 0.0, depths.is_positive)
        for _ in range(LINKS):
            if peak(where(y < -SHALLOWEST * atol, depths.is_positive, 0.0)) == 0:
                return
            self.path[:] = where((y < 0) & (depths.is_positive > 0), 0.0, y)
            self.system.uncounted_rhs(t, self.path, self.moved)
            depths.is_positive[:] = where((y < 0) & (h * self.moved < 0), 0.0, depths.is_positive)
        self.must_lift = peak(where((y < -SHALLOWEST * atol) & (h * self.f < 0), depths.is_positive, 0.0)) > 0

    def _judge_rises(self, t: Real, y: Array, h: Real) -> None:
        """A state that others fill has their accuracy. One that has grown by itself has none."""
        depths, path, atol = self.depths, self.path, self.request.atol
        has_risen = where(abs(y) > depths.sunk * atol, depths.sunk, 0.0)
        if peak(has_risen) == 0:
            return
        path[:] = where(depths.sunk > 0, 0.0, y)
        for _ in range(LINKS):
            self.system.uncounted_rhs(t, path, self.moved)
            path += where(depths.sunk > 0, h * self.moved, 0.0)
        is_filled = where(abs(path) < UNFORCED * abs(h * self.f), 0.0, has_risen)
        if peak(is_filled) == 0:  # else the rest may be further down a chain, and are judged after the next step
            is_lost = (has_risen > 0) & (abs(y) > REBOUND * atol) & (h * self.f * y > 0)
            depths.has_regrown[:] = where(is_lost, 1.0, depths.has_regrown)
            depths.sunk[:] = where(has_risen > 0, REBOUND, depths.sunk)
        depths.sunk[:] = where(is_filled + depths.has_regrown > 0, 0.0, depths.sunk)
