"""How large each state is, by its own past."""

from __future__ import annotations

from odectl.arithmetic import Arithmetic
from odectl.kernel import Array, Record, maximum, where

DEPTH = 1e-30  # of its peak, down to which a state that keeps its sign keeps its digits; or of 1, from a start at zero
FADING = 0.98  # of an oscillation's level in each step, so that it follows a damped one but not each zero
CLEARLY = 1e3  # times atol: a change of sign that is no noise


class Levels(Record):
    """The arrays may have a last axis of lanes."""

    def __init__(self, arithmetic: Arithmetic, *shape: int) -> None:
        self.first, self.peak, self.recent = (arithmetic.zeros(*shape) for _ in range(3))
        self.swings = arithmetic.zeros(*shape)  # 1 for a state that goes through zero

    def begin(self, y: Array) -> None:
        self.first[:], self.peak[:], self.recent[:], self.swings[:] = y, abs(y), abs(y), 0.0

    def begin_lane(self, lane: int, y: Array) -> None:
        self.first[:, lane], self.peak[:, lane], self.recent[:, lane], self.swings[:, lane] = y, abs(y), abs(y), 0.0

    def note(self, y: Array) -> None:
        self.peak[:] = maximum(abs(y), self.peak)

    def note_jump(self, i: int, value: float) -> None:
        self.first[i] = value

    def follow(self, old: Array, new: Array, atol: Array) -> None:
        self.recent[:] = maximum(abs(new), FADING * self.recent)
        self.swings[:] = where((old * new < 0) & (abs(new) > CLEARLY * atol), 1.0, self.swings)

    def give_up_depth(self, sizes: Array) -> None:
        """From here on, no state is followed far below its peak, nor below these."""
        self.recent[:], self.swings[:] = maximum(sizes, self.peak), 1.0

    def floors(self) -> Array:
        """The size below which each state's error need not shrink with it."""
        return maximum(self.swings * self.recent, DEPTH * where(self.first == 0, maximum(self.peak, 1.0), self.peak))
