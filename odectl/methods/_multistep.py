"""Runs a linear multistep method with a fixed step: sum(a_j y_{n-j}) = h sum(b_j f_{n-j}), with index 0 the newest."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from odectl import polynomials
from odectl.integrate.method import Method, if_finite
from odectl.integrate.outcome import Outcome
from odectl.integrate.segments import PowerSeries, increment
from odectl.integrate.series import Series, reach
from odectl.integrate.system import System
from odectl.kernel import NAN, Array, Real, Record, fused, minimum, outlined, peak, unroll
from odectl.linear.lu import Factors
from odectl.linear.newton import SMALLEST_SCALE, Newton, ToRoundOff, Verdict
from odectl.linear.numbers import Reals

MOST_SUBSTEPS = 10**6  # of the starter in one step


def companion(c: Array, z: Array) -> Array:
    """For the coefficients (a, b), the matrices that carry the past values over a step of y' = λy."""
    a, b = np.split(c, 2)
    characteristic = a - z[:, None] * b
    matrices = np.tile(np.eye(len(a) - 1, k=-1, dtype=complex), (len(z), 1, 1))
    matrices[:, 0] = -characteristic[:, 1:] / characteristic[:, :1]
    return matrices


def _interpolation(points: int, slopes: int) -> Array:
    """From y, and then hf, at s = 1, 0, -1, ... to the coefficients of the polynomial through them."""
    powers = range(points + slopes)
    rows = [[Fraction(1 - j) ** p for p in powers] for j in range(points)]
    rows += [[p * Fraction(1 - j) ** max(p - 1, 0) for p in powers] for j in range(slopes)]
    return polynomials.inverse(rows)


class Starter(Record):
    """A one-step method, for the first steps and for one that is cut short."""

    degree: Any  # of its segments

    def begin(self, h: Real) -> None:
        """Before the first step."""

    def step(self, t: Real, y: Array, h: Real, new: Array) -> Outcome:
        raise NotImplementedError

    def build(self, segment: PowerSeries, start: Real, end: Real) -> None:
        raise NotImplementedError


class TaylorStarter(Starter):
    """As many Taylor steps as round-off asks for."""

    unit: Real = 0.0
    obstacle: int = Outcome.FINE

    def __init__(self, system: System) -> None:
        arithmetic, self.state, self.degree = system.arithmetic, system.state, max(16, system.arithmetic.bits // 3)
        self.eps, self.tiny = arithmetic.eps, arithmetic.tiny
        self.series, self.jet = Series(system, self.degree), arithmetic.zeros(self.degree + 1, system.n)

    def begin(self, h: Real) -> None:
        self.unit = h

    @outlined
    def _expand(self, t: Real, y: Array) -> Real:
        """The jet at t, in a new `unit`. Returns the share of that to which it holds to round-off."""
        jet = self.jet
        self.unit, self.obstacle = self.series.expand_anew(t, y, self.unit, self.degree, jet)
        weights = self.eps * (abs(y) + SMALLEST_SCALE * (peak(y) + peak(jet[1]))) + self.tiny
        return 0.8 * reach(jet, self.degree, weights)

    @outlined
    def step(self, t: Real, y: Array, h: Real, new: Array) -> Outcome:
        new[:] = y
        left = h
        for _ in range(MOST_SUBSTEPS):
            s = self._expand(t + (h - left), new)
            if self.obstacle != Outcome.FINE:
                return self.obstacle  # type: ignore[return-value]
            new += increment(self.jet, self.degree, minimum(s, left / self.unit))
            if s >= left / self.unit:
                return Outcome.FINE
            self.unit *= s
            left -= self.unit
        return Outcome.DIVERGED

    def build(self, segment: PowerSeries, start: Real, end: Real) -> None:
        """One of its steps at a time."""
        unit = self.unit
        reached = start + self._expand(start, self.state.y) * self.unit
        is_inside = self.state.request.ahead(end, reached) > 0 and reached != start
        segment.take(self.jet, self.degree)
        segment.cover(start, reached if is_inside else end, self.unit)
        self.unit = unit


class Corrector(Record):
    """Solves shift (change - known) = f(t, y + change) to round-off."""

    def __init__(self, system: System) -> None:
        arithmetic, self.system, self.jacobian = system.arithmetic, system, system.jacobian()
        self.newton = Newton(Factors(self.jacobian, Reals(), arithmetic), ToRoundOff(arithmetic.eps, ulps=4))
        self.most_iterations, self.tiny = arithmetic.bits, arithmetic.tiny
        self.change, self.inverse, self.new = (arithmetic.zeros(system.n) for _ in range(3))
        self.shift = arithmetic.zeros(1)

    def solve(self, t: Real, y: Array, known: Array, shift: Real, f: Array) -> bool:
        """From the guess in `change`."""
        self.inverse[:] = 1 / (abs(y) + abs(self.change) + abs(known) + SMALLEST_SCALE * peak(y) + self.tiny)
        self.shift[0] = shift
        return self.newton.solve(self, self.most_iterations, t, y, known, f) == Verdict.CONVERGED

    @fused
    def residual(self, out: Array, iteration: int, t: Real, y: Array, known: Array, f: Array) -> None:
        self.new[:] = y + self.change
        self.system.rhs(t, self.new, f)
        if self.newton.goal.needs_jacobian(iteration):
            self.jacobian.update(t, self.new)
            self.newton.factors.factor(self.shift)
        out[:, 0] = f - self.shift[0] * (self.change - known)

    def correct(self, correction: Array, *_: Any) -> Real:
        self.change += correction[:, 0]
        return peak(correction[:, 0] * self.inverse)


class LinearMultistep(Method):
    h: Real = 0.0  # of the last step
    by_starter: bool = True

    def set_formula(self, c: Array, starter: Starter, is_implicit: bool, interpolates_f: bool = True) -> None:
        """`c` is a and then b. In a stiff state f magnifies each error, so its dense output is better without."""
        arithmetic, n, k = self.system.arithmetic, self.system.n, len(c) // 2 - 1
        self.k, self.c, self.starter = k, arithmetic.array(c), starter
        self.corrector = Corrector(self.system) if is_implicit else None
        self.extrapolation = arithmetic.table([(-1) ** j * math.comb(k, j + 1) for j in range(k)])
        enough = min(k + 1, (k + 5) // 2)  # for a degree above k + 2, the highest order of a stable method
        self.points, self.slopes = (enough, enough) if interpolates_f else (k + 1, 0)
        self.to_powers = arithmetic.table(_interpolation(self.points, self.slopes))
        self.segment: PowerSeries = PowerSeries(arithmetic, n, max(starter.degree, len(self.to_powers) - 1))
        self.Y, self.F = arithmetic.zeros(k + 1, n), arithmetic.zeros(k + 1, n)  # newest first
        self.f, self.poly = arithmetic.zeros(n), arithmetic.zeros(len(self.to_powers), n)

    def adapt(self, t: Real, y: Array, h: Real) -> None:
        """Before each step, for a method whose `c` is not constant."""

    def start(self, t: Real, y: Array, h: Real) -> Real:
        self.Y[0] = y
        self.starter.begin(h)
        self.system.rare_rhs(t, y, self.F[0])
        return h

    @fused
    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        k, Y = self.k, self.Y
        self.by_starter = self.stepping.taken < k - 1 or h != self.stepping.h
        if self.by_starter:
            obstacle = self.starter.step(t, y, h, new)
            if obstacle != Outcome.FINE:
                return self.meet(obstacle)
            self.system.rare_rhs(t + h, new, self.f)
            return if_finite(self.f, 0.0)
        self.adapt(t, y, h)
        if self.obstacle != Outcome.FINE:
            return NAN
        a, b = self.c[: k + 1], self.c[k + 1 :]
        # As a change of y, since the a add up to 0
        known = (h * (b[1:] @ self.F[:k]) - a[2:] @ (Y[1:k] - y)) * (1 / a[0])
        if self.corrector is None:
            new[:] = y + known
            self.system.rhs(t + h, new, self.f)
            return if_finite(self.f, 0.0)
        self.corrector.change[:] = self.extrapolation @ (Y[:k] - y)
        if not self.corrector.solve(t + h, y, known, a[0] / (h * b[0]), self.f):
            return self.meet(Outcome.DIVERGED)
        new[:] = y + self.corrector.change
        return 0.0

    def accept(self, t: Real, y: Array, h: Real) -> None:
        for j in unroll(self.k, 0, -1):
            self.Y[j], self.F[j] = self.Y[j - 1], self.F[j - 1]
        self.Y[0], self.F[0], self.h = y, self.f, h

    @outlined
    def build_segment(self, start: Real, end: Real) -> None:
        m = self.points
        if self.by_starter:
            self.starter.build(self.segment, start, end)
            return
        self.poly[:] = self.to_powers[:, :m] @ (self.Y[:m] - self.Y[1])
        if self.slopes:
            self.poly += self.h * (self.to_powers[:, m:] @ self.F[: self.slopes])
        self.poly[0] = self.Y[1]
        self.segment.take(self.poly, len(self.poly) - 1)
        self.segment.cover(start, end, self.h)
