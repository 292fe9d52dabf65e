"""Keeps the tangents orthonormal by Gram and Schmidt's method, and adds up the logarithms of their growth.

After Benettin, Galgani, Giorgilli and Strelcyn. It acts whenever the method starts anew, and makes it do so before the
vectors have grown so far apart that the weakest is lost in the errors of the strongest.
"""

from __future__ import annotations

from odectl.integrate.saltation import Saltation
from odectl.integrate.system import System
from odectl.kernel import INF, Array, Real, Record, log, maximum, minimum, outlined, sqrt, where

# Its parameters: until when the norm follows the states' sizes; when it last acted; then each vector's growth so far,
# and each state's unit in the norm
SETTLES_AT, ACTED_AT, GROWTH = range(3)
OF_THE_DIGITS = 1 / 3  # of the tolerance, by which the vectors may grow apart between two times
TOGETHER = 5  # times as much, all may grow or shrink
MOST_STEPS, MOST_STEPS_ALONE = 8, 64  # between two times, since a burst may come without warning
COLLAPSED = 1e-11  # of a vector, left after a jump: it is rounding, and the jump has merged neighbouring solutions


def room(states: int, vectors: int) -> int:
    return GROWTH + vectors + states


def prepare(parameters: Array, start: Real, settled: Real, units: Array, vectors: int) -> None:
    """Its own, for a run."""
    parameters[SETTLES_AT], parameters[ACTED_AT] = settled, start
    parameters[GROWTH + vectors : room(len(units), vectors)] = units


class Frame(Record):
    longest: Real = INF  # between two times

    def __init__(self, system: System, saltation: Saltation | None) -> None:
        state, tangents, zeros = system.state, system.equations.tangents, system.arithmetic.zeros
        assert tangents and tangents.frame is not None
        self.system, self.request, self.position, self.stepping = system, state.request, state.position, state.stepping
        self.levels, self.saltation = state.levels, saltation
        self.n, self.size, self.first = tangents.states, tangents.size, tangents.frame
        self.first_unit = self.first + GROWTH + self.size
        self.vectors, self.growth = zeros(self.size, self.n), zeros(self.size)

    def _elapsed(self) -> Real:
        return abs(self.position.t - self.position.parameters[self.first + ACTED_AT])

    def _units(self) -> Array:
        return self.position.parameters[self.first_unit : self.first_unit + self.n]

    def limited(self, h: Real) -> Real:
        return self.request.direction * minimum(abs(h), self.longest)

    def is_due(self) -> bool:
        most = MOST_STEPS if self.size > 1 else MOST_STEPS_ALONE
        return self.stepping.taken >= most or self._elapsed() + abs(self.stepping.h) > self.longest

    @outlined
    def act(self) -> None:
        position, has_jumped = self.position, self.saltation is not None and self.saltation.is_under_way()
        for j in range(self.size):
            for i in range(self.n):
                self.vectors[j, i] = position.y[self.n + i * self.size + j] / self._units()[i]
        self._orthonormalise(COLLAPSED if has_jumped else 0.0)
        self._plan(has_jumped)
        if self.request.ahead(position.parameters[self.first + SETTLES_AT], position.t) >= 0:
            for i in range(self.n):
                size = self.levels.peak[i]
                position.set_parameter(self.first_unit + i, size if size > 0 else self._units()[i])
        for j in range(self.size):
            k = self.first + GROWTH + j
            position.set_parameter(k, position.parameters[k] + self.growth[j])
            for i in range(self.n):
                position.set_state(self.n + i * self.size + j, self.vectors[j, i] * self._units()[i])
        position.set_parameter(self.first + ACTED_AT, position.t)
        self.system.refresh()

    def _orthonormalise(self, least: Real) -> None:
        for j in range(self.size):
            vector = self.vectors[j]
            whole = maximum(sqrt(vector @ vector), 1.0)
            for k in range(j):
                vector -= (self.vectors[k] @ vector) * self.vectors[k]
            length = sqrt(vector @ vector)
            is_left = length > least * whole
            vector[:] = where(is_left, vector / length, 0.0)
            self.growth[j] = log(length) if is_left else -INF

    def _plan(self, has_jumped: bool) -> None:
        """The time to the next, from how the vectors have grown since the last."""
        most, least = -INF, INF
        for j in range(self.size):
            if self.growth[j] > -INF:
                most, least = maximum(self.growth[j], most), minimum(self.growth[j], least)
        apart, allowed = maximum(most - least, abs(most) / TOGETHER), -OF_THE_DIGITS * log(self.request.rtol)
        self.longest = minimum(2 * self.longest, self.request.longest)
        if not has_jumped and self._elapsed() > 0 and most > -INF:
            self.longest = minimum(self._elapsed() * allowed / apart, self.longest)
