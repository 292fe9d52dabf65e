"""Gives each state without an atol one from its own size, so that no unit is assumed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from odectl.expr.derivatives import roundings
from odectl.integrate.method import Method
from odectl.kernel import Array, Real, Record, finite, maximum, minimum, outlined, peak, positions, where
from odectl.model.names import Stride

if TYPE_CHECKING:
    from odectl.integrate.consistency import Consistency

# Of a large family's level, below which its elements are not followed each on its own. The tail of a front falls by
# decades from cell to cell, and would set the steps.
IN_A_FIELD = 1e-6
ROUNDINGS, OF_RTOL = 10, 0.1  # of a rate, by which an error estimate may be off; but never a large share of rtol
SECOND_ROUNDINGS = 2  # for a second run, which must be the better one even where noise sets the floors
LINKS = 2  # states through which one's noise is followed to another
STEPS_BETWEEN = 16  # two measurements of the noise, unless a step is rejected
SHRUNK = 100  # or a state has become so many times smaller, and its noise with it
SLOPE_OF_NOISE = 4  # times an algebraic state's noise, which a polynomial through its stages may show as an error
IN_A_TANGENT = 1000  # roundings of its state, which is all that one holds whose terms cancel
COLLAPSE = 1e6  # shortest steps: a rejection below this means a start or an arrival that is not smooth


class Floors(Record):
    def __init__(self, method: Method, fields: Sequence[Stride], consistency: Consistency | None) -> None:
        state, system = method.state, method.system
        self.system, self.method, self.fields = system, method, positions(np.reshape(fields, (-1, 3)))
        self.request, self.position, self.stepping = state.request, state.position, state.stepping
        self.levels, self.rounding = state.levels, system.formula(roundings(system.equations.rates))
        self.noise, self.measured_at, self.damping, self.floor = (system.arithmetic.zeros(system.n) for _ in range(4))
        self.directions = state.sizes.directions
        self.states = system.n // (1 + self.directions)
        self.consistency = None if system.mass is None else consistency
        self.left_open = system.arithmetic.zeros(system.n if self.consistency else 0)  # by algebraic equations
        self.blur, self.f, self.moved = (system.arithmetic.zeros(system.n) for _ in range(3))

    @outlined
    def restart(self) -> None:
        self.levels.note(self.position.y)
        self.noise[:] = 0.0
        if self.consistency is not None:
            self.left_open[:] = 0.0
        self._set(0.0)

    def before_move(self, t: Real, y: Array) -> None:
        self.levels.follow(self.position.y, y, self.request.atol)
        has_shrunk = peak(where(SHRUNK * self.levels.present < self.measured_at, 1.0, 0.0)) > 0
        if has_shrunk or self.stepping.taken % STEPS_BETWEEN == 1:
            self._measure_noise(t, y, abs(t - self.position.t))
        self._set(abs(t - self.position.t))

    def after_rejection(self, size: Real, shortest: Real, meets_zero: bool) -> None:
        if meets_zero or size < COLLAPSE * shortest:
            change = abs(self.stepping.new - self.position.y) / self.request.given_atol
            self.levels.give_up_depth(where(finite(change), minimum(change, 1.0), 0.0))
        self._measure_noise(self.position.t, self.position.y, size)
        self._set(size)

    @outlined
    def _set(self, size: Real) -> None:
        request, floor = self.request, self.floor
        floor[:] = self.levels.floors()
        for k in range(len(self.fields)):
            self._raise_in_field(self.fields[k, 0], self.fields[k, 1], self.fields[k, 2])
        floor[:] = maximum(self.noise * self._memory(size), request.given_atol * floor)
        request.set_floors(floor)
        if self.consistency is not None:
            request.raise_floors(self.left_open)
        if self.directions:
            self._raise_for_tangents(size)

    def _raise_for_tangents(self, size: Real) -> None:
        request, n = self.request, self.states
        share = minimum(IN_A_TANGENT * request.eps, request.rtol)
        self.floor[:] = self.noise * self._memory(size)
        for i in range(n):
            self.floor[i] = 0.0
            for j in range(self.directions):
                k = n + i * self.directions + j
                self.floor[k] = maximum(share * self.levels.present[i] / request.variable_sizes[j], self.floor[k])
        request.raise_floors(self.floor)

    def _raise_in_field(self, start: int, stop: int, step: int) -> None:
        count, level = (stop - start + step - 1) // step, 0.0
        for i in range(count):
            level = maximum(self.levels.recent[start + i * step], level)
        for i in range(count):
            self.floor[start + i * step] = maximum(self.floor[start + i * step], IN_A_FIELD * level)

    def _memory(self, size: Real) -> Array:
        """For how long, in a step, each state gathers what disturbs its rate."""
        return size / (1 + size * self.damping) if self.method.stiff else size + 0 * self.damping

    @outlined
    def _measure_noise(self, t: Real, y: Array, size: Real) -> None:
        """In the rates. No error can be held below what it adds up to."""
        request, noise, blur = self.request, self.noise, self.blur
        self.measured_at[:] = abs(y)
        self.method.damping(self.damping)
        self.rounding(t, y, noise)
        allowed = SECOND_ROUNDINGS if request.is_second else ROUNDINGS
        unit = maximum(minimum(allowed * request.eps, OF_RTOL * request.rtol), request.eps)
        noise[:] = where(finite(noise), unit * noise, 0.0)
        if self.consistency is not None and self.system.mass is not None:
            self.consistency.respond(t, y, self.consistency.stages - 1, self.left_open)
            self.left_open *= SLOPE_OF_NOISE * unit
            noise *= self.system.mass
        for link in range(LINKS):
            blur[:] = noise * self._memory(size)
            blur[:] = where(blur > request.rtol * abs(y), blur, 0.0)  # where it rules the state
            if peak(blur) == 0:
                return
            if link == 0:
                self.system.uncounted_rhs(t, y, self.f)
            self.system.uncounted_rhs(t, y + blur, self.moved)
            noise[:] = where(blur == 0, maximum(abs(self.moved - self.f), noise), noise)
