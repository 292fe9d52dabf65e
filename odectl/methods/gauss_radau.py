"""Everhart's collocation of order 15 on Gauss-Radau nodes, for any first-order system.

With D_j = f(node j) - f_0, the stages are y + h (c f_0 + D A). All seven are formed at once and evaluated in
lanes; the eighth lane is the step's end. A state whose rate is another state is integrated twice from that one's D.
The paper's sweep integrates every state once instead, and renews the D of p before it evaluates the rates of q.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from odectl import polynomials
from odectl.arithmetic import DOUBLES, working
from odectl.errors import ProblemError
from odectl.expr.elements import picked
from odectl.integrate.abilities import DONE_BY_THE_DRIVER, Feature
from odectl.integrate.controllers import Controller
from odectl.integrate.method import Method, Option, first_step, if_finite
from odectl.integrate.outcome import Outcome
from odectl.integrate.policies import Policy
from odectl.integrate.segments import Polynomial
from odectl.integrate.system import System
from odectl.kernel import (
    INF,
    NAN,
    Array,
    Real,
    Record,
    constant,
    finite,
    fused,
    maximum,
    minimum,
    outlined,
    peak,
    positions,
    rough_power,
    unroll,
)
from odectl.linear.newton import has_settled
from odectl.model.settings import Settings
from odectl.model.setup import Setup

REJECTED = 2.0**7  # a last coefficient this far over its aim would halve the step
# The dense output is off by about h/100 times what the nodes did not foresee. Hold that to 10 tolerances, of at least
BETWEEN_NODES, FINEST_ROWS = 1 / 1000, 1000  # so many eps, so that the finest runs keep the paper's steps
LARGEST_UNROLLED = 8  # states


def _nodes() -> list[Any]:
    legendre = polynomials.shifted_legendre
    return polynomials.roots((np.append(legendre(7), 0) + legendre(8))[1:])


@cache
def _tables(digits: int | None) -> list[Array]:
    """The lanes' θ and θ²/2; the maps from D to its first and second integrals there, and to its coefficients;
    and the polynomial that is 0 at every node and 1 at the end."""
    import gmpy2

    arithmetic = working(digits)
    with arithmetic.finer():
        # For the nodes as rounded, so that the tables agree with the stages that are really formed.
        lanes = [gmpy2.mpfr(x) + 0 for x in [*arithmetic.array(_nodes()), 1]]
        basis = polynomials.lagrange([0 * lanes[0], *lanes[:7]])[1:]
        once = list(map(polynomials.integral, basis))
        first, second = (
            arithmetic.array([[polynomials.value(poly, x) for x in lanes] for poly in polys])
            for polys in (once, map(polynomials.integral, once))
        )
        # Rounded weights that miss the integral of θ act as a friction, and the energy drifts. The smallest weight
        # has the finest spacing, so it takes up what the others leave.
        first[0, 7] = (0.5 - sum(gmpy2.mpfr(w) * x for w, x in zip(first[1:, 7], lanes[1:7], strict=True))) / lanes[0]
        last = polynomials.lagrange([0 * lanes[0], *lanes])[-1]
        return [arithmetic.table(part) for part in (lanes, [x * x / 2 for x in lanes], first, second, basis, last)]


def _p_and_q(n: int, pairs: Array) -> tuple[Array, Array]:
    """q are the states whose rate is another state; if there are none, the first half."""
    q = pairs[:, 0] if len(pairs) else np.arange(n // 2)
    return np.delete(np.arange(n), q), q


class LastCoefficient(Controller):
    def accepted(self, h: Real, error: Real) -> Real:
        return minimum(rough_power(error * REJECTED, -1 / 7), 2.0)

    def rejected(self, h: Real, error: Real) -> Real:
        return maximum(rough_power(error * REJECTED, -1 / 7), 0.1) if finite(error) else 0.3


class Turn(Record):
    """The states whose rates a sweep evaluates together."""

    def __init__(self, system: System, states: Array, driven: Array, table: Callable[[Any], Array]) -> None:
        self.states, self.rows = table(states), table(driven.searchsorted(states))
        self.rates = system.formula(picked(system.equations.rates, states), lanes=8)
        self.F = system.arithmetic.zeros(len(states), 8)

    def renew(self, times: Array, Y: Array, f: Array, D: Array) -> None:
        self.rates(times, Y, self.F)
        for m in range(len(self.states)):
            row = m if len(self.F) == len(D) else self.rows[m]  # the usual sweep is spared a look-up
            D[row] = self.F[m] - f[self.states[m]]


class GaussRadau(Method):
    name = "gauss-radau"
    summary = "Implicit collocation solved by iteration, as in IAS15; keeps long orbits at round-off."
    citation = (
        "E. Everhart, An efficient integrator that uses Gauss-Radau spacings, IAU Colloquium 83 (1985) 185-202; "
        "H. Rein and D. S. Spiegel, IAS15, Monthly Notices of the Royal Astronomical Society 446 (2015) 1424-1437."
    )
    order = "15"
    interval = 3.0  # where the iteration grows slow; solved exactly, the method is stable to 61
    supports = DONE_BY_THE_DRIVER | {Feature.CONSTRAINTS}
    coarse_dense_output = True
    iterates_to_tolerance = True
    options = {
        "iterations": Option(
            "A fixed number of sweeps after the first step. Default: until converged.", range(1, 1001), 0
        ),
        "sweep": Option(
            "All states at once, or as in the paper p and then q, each integrated once. "
            "q are the states whose rate is another state, or else the first half.",
            ("at-once", "p-then-q"),
            "at-once",
        ),
    }

    h: Real = 0.0  # of the last step
    aim: Real = 0.0  # for the last coefficient over f
    goal: Real = 0.0  # for the change in a sweep

    def __init__(self, system: System, policy: Policy, options: Mapping[str, Any]) -> None:
        super().__init__(system, policy, options)
        zeros, n, pairs = system.arithmetic.zeros, system.n, system.equations.pairs
        self.controller = LastCoefficient(self.state)
        self.iterations, self.most_sweeps = options["iterations"], 30 * system.arithmetic.bits // 53
        self.c, self.half_square, self.once, self.twice, self.to_poly, self.bump = _tables(system.arithmetic.digits)
        self.finest = 1 / (FINEST_ROWS * system.arithmetic.eps)
        self.at_end = constant(self.to_poly.sum(axis=1))
        self.is_unrolled = n <= LARGEST_UNROLLED
        table = constant if self.is_unrolled else positions
        p, q = _p_and_q(n, pairs)
        is_in_turn = options["sweep"] == "p-then-q"
        pairs = pairs[:0] if is_in_turn else pairs
        driven = np.delete(np.arange(n), pairs[:, 0])  # the states that have a row of D and b
        self.driven, self.pairs = table(driven), table(np.column_stack([pairs, driven.searchsorted(pairs[:, 1])]))
        self.first = Turn(system, p if is_in_turn else driven, driven, table)
        self.second = Turn(system, q, driven, table) if is_in_turn else None
        self.Y, self.D, self.b = zeros(n, 8), zeros(len(driven), 8), zeros(len(driven), 8)
        self.f, self.new_f, self.carry, self.change, self.old_f = (zeros(n) for _ in range(5))
        self.unforeseen = zeros(len(driven))
        self.segment: Polynomial = Polynomial(system.arithmetic, n, centres=[0] * 10)

    @classmethod
    def resolve(cls, options: dict[str, Any], settings: Settings, setup: Setup) -> dict[str, Any]:
        if options["sweep"] == "p-then-q" and len(setup.initial) < 2:
            raise ProblemError("gauss-radau: the sweep p-then-q needs two states or more. Leave out the option.")
        return options

    def prepare(self) -> None:
        self.aim = self.request.rtol ** (1 / 3)
        rough = self.request.rtol / 1000 if self.request.has_tolerance or self.policy.controls_error else 0.0
        self.goal = max(rough, self.eps / 2)

    def start(self, t: Real, y: Array, h: Real) -> Real:
        self.carry[:] = 0.0
        self.system.rare_rhs(t, y, self.f)
        if not finite(peak(self.f)):
            self.meet(Outcome.NOT_FINITE)
        return h if h != 0 else first_step(self.system, t, y, self.f, 15)

    @fused
    def _predict(self, h: Real) -> None:
        """From the last step's polynomial."""
        if self.stepping.taken == 0 or abs(h) > 8 * abs(self.h):
            self.D[:] = 0.0
            return
        theta = 1 + h / self.h * self.c
        for m in range(len(self.driven)):
            i = self.driven[m]
            value = self.b[m, 7] * theta
            for k in unroll(6, 0, -1):
                value = (value + self.b[m, k]) * theta
            self.D[m] = value + (self.old_f[i] - self.f[i])

    @fused
    def _stages(self, y: Array, h: Real) -> None:
        """Small terms first. `change` is the step without its leading term h f."""
        over = unroll if self.is_unrolled else range
        f, carry = self.f, self.carry
        for m in over(len(self.driven)):
            i = self.driven[m]
            rest = h * (self.D[m, :7] @ self.once) + carry[i]
            self.Y[i] = y[i] + (h * (f[i] * self.c) + rest)
            self.change[i] = rest[7]
        for p in over(len(self.pairs)):
            x, v, m = self.pairs[p, 0], self.pairs[p, 1], self.pairs[p, 2]
            small = h * (h * (self.D[m, :7] @ self.twice + f[v] * self.half_square) + carry[v] * self.c) + carry[x]
            self.Y[x] = y[x] + (h * (y[v] * self.c) + small)
            self.change[x] = small[7]

    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        self._predict(h)
        times = t + h * self.c
        is_counted = self.iterations > 0 and self.stepping.taken > 0
        floor = 1e-3 * minimum(self.request.atol / self.request.rtol, peak(y)) + self.tiny
        before = INF
        last = self.change.copy()
        for sweep in range(self.most_sweeps + self.iterations):
            self._stages(y, h)
            moved = peak((self.change - last) / (abs(y) + abs(h * self.f + self.change) + floor)) if sweep else INF
            is_settled = sweep >= 2 and has_settled(moved, before, sweep, self.goal, self.eps)
            is_done = sweep == self.iterations if is_counted else is_settled
            if is_done:
                return self._finish(t, y, h, new)
            if sweep > 0 and not finite(moved):
                return NAN
            before, last[:] = moved, self.change
            self.first.renew(times, self.Y, self.f, self.D)
            if self.second is not None:
                self._stages(y, h)
                self.second.renew(times, self.Y, self.f, self.D)
            self.counters.count_rates(7)
        return self.meet(Outcome.DIVERGED)

    @fused
    def _finish(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        new[:] = y + (h * self.f + self.change)
        last, between = 0.0, 0.0
        size = 1 / (self.aim * abs(h))  # a coefficient that cannot move y by a tolerance does not count
        for m in range(len(self.driven)):
            i = self.driven[m]
            inverse = 1 / (self.request.atol[i] + self.tiny + self.request.rtol * maximum(abs(y[i]), abs(new[i])))
            unforeseen = self.D[m, 7] - self.D[m, :7] @ self.at_end  # what happens after the last node
            self.unforeseen[m] = unforeseen
            between = maximum(
                between, abs(unforeseen) * minimum(inverse, self.finest / (abs(new[i]) + abs(y[i]) + self.tiny))
            )
            last = maximum(last, maximum(abs(self.D[m, :7] @ self.to_poly[:, 7]), abs(unforeseen)) * inverse)
            size = maximum(size, maximum(abs(self.f[i]), abs(self.f[i] + self.D[m, 6])) * inverse)
        error = last / (size * self.aim * REJECTED) if self.policy.controls_error else 0.0
        if self.policy.controls_error:
            error = maximum(BETWEEN_NODES * abs(h) * between / REJECTED, error)
        if error <= 1:
            self.system.rhs(t + h, new, self.new_f)
            return if_finite(self.new_f, error)
        return error

    @fused
    def accept(self, t: Real, y: Array, h: Real) -> None:
        old = self.state.y
        self.carry[:] = (h * self.f - (y - old)) + self.change
        for m in range(len(self.driven)):
            self.b[m] = self.D[m, :7] @ self.to_poly
        self.old_f[:] = self.f
        self.f[:], self.h = self.new_f, h

    @outlined
    def build_segment(self, start: Real, end: Real) -> None:
        c, h, b = self.segment.c, self.h, self.b
        c[0], c[1], c[10] = self.state.y, h * self.old_f, 0.0
        for m in range(len(self.driven)):
            i = self.driven[m]
            for k in unroll(1, 9):  # f at the step's end gives the dense output one more order
                c[k + 1, i] = h * ((b[m, k] if k < 8 else 0) + self.unforeseen[m] * self.bump[k]) / (k + 1)
        for m in range(len(self.pairs)):
            x, v = self.pairs[m, 0], self.pairs[m, 1]
            for k in unroll(10):
                c[k + 1, x] = h * c[k, v] / (k + 1)
        self.segment.cover(start, end, h)

    @classmethod
    def amplification(cls, z: Array, options: Mapping[str, Any]) -> Array:
        c, _, once, *_ = _tables(DOUBLES.digits)
        a = np.vstack([np.zeros(8), np.column_stack([c - once.sum(axis=0), once.T])])
        return polynomials.collocation_growth(a[:8], a[8], z)


METHOD = GaussRadau
