"""How large each state is, by its own past."""

from __future__ import annotations

from odectl.arithmetic import Arithmetic
from odectl.kernel import Array, Record, maximum, minimum, where

# Of its peak, down to which a state keeps its digits; or of 1, from a start at zero. Each decade costs steps, and
# this many hold one molecule in a tonne.
DEPTH = 1e-30
DEPTH_IN_DIGITS = "1e-500"  # for a state that does not start at zero: beyond doubles, which is a reason to ask for them
FADING = 0.98  # of a level in each step: slow enough to bridge a zero, which the shortest steps pass in some dozens
ABOVE_PRESENT = 30  # times its present size, for the level at most, since long steps follow a decay in very few
CLEARLY = 1e3  # times atol: a change of sign that is no noise


class Levels(Record):
    """The arrays may have a last axis of lanes."""

    def __init__(self, arithmetic: Arithmetic, *shape: int) -> None:
        self.depth = DEPTH if arithmetic.is_double else arithmetic.number(DEPTH_IN_DIGITS)
        self.first, self.peak, self.recent = (arithmetic.zeros(*shape) for _ in range(3))
        self.swings = arithmetic.zeros(*shape)  # 1 for a state that goes through zero
        self.present = arithmetic.zeros(*shape)  # its size; on the way through zero, that of the step
        self.least = arithmetic.zeros(*shape)  # for a while, where the steps could not follow a state further down

    def begin(self, y: Array) -> None:
        self.first[:], self.peak[:], self.recent[:], self.swings[:] = y, abs(y), abs(y), 0.0
        self.least[:], self.present[:] = 0.0, abs(y)

    def begin_lane(self, lane: int, y: Array) -> None:
        self.first[:, lane], self.peak[:, lane], self.recent[:, lane], self.swings[:, lane] = y, abs(y), abs(y), 0.0

    def note_jumps(self, lane: int, y: Array, is_set: Array) -> None:
        self.first[:, lane] = where(is_set > 0, y, self.first[:, lane])

    def note(self, y: Array) -> None:
        self.peak[:] = maximum(abs(y), self.peak)

    def note_jump(self, i: int, value: float) -> None:
        self.first[i], self.present[i] = value, abs(value)

    def follow(self, old: Array, new: Array, atol: Array) -> None:
        self.recent[:], self.least[:] = maximum(abs(new), FADING * self.recent), FADING * self.least
        self.present[:] = where(old * new < 0, abs(new - old), abs(new))
        self.swings[:] = where((old * new < 0) & (abs(new) > CLEARLY * atol), 1.0, self.swings)

    def give_up_depth(self, sizes: Array) -> None:
        """No state is followed far below its peak, nor below these."""
        self.least[:], self.swings[:] = maximum(sizes, self.peak), 1.0

    def floors(self) -> Array:
        """The size below which each state's error need not shrink with it."""
        deepest = where(self.first == 0, DEPTH * maximum(self.peak, 1.0), self.depth * self.peak)
        amplitude = self.swings * minimum(self.recent, ABOVE_PRESENT * self.present)
        return maximum(maximum(amplitude, self.least), deepest)
