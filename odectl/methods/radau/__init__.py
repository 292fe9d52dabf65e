"""Radau IIA of orders 5, 9 and 13, after Hairer and Wanner.

The stages Z = Y - y lie side by side in eight lanes; a spare lane evaluates f(t, y). In the eigenvectors of the
Runge-Kutta matrix, Newton's system splits into one real and up to three complex ones, which are solved in lanes too.
So a step of order 13 costs little more than one of order 5.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from odectl.arithmetic import DOUBLES
from odectl.integrate.abilities import DONE_BY_THE_DRIVER, Feature, Need
from odectl.integrate.controllers import Predictive
from odectl.integrate.method import Method, Option, first_step, if_finite, rms
from odectl.integrate.outcome import Outcome
from odectl.integrate.policies import Policy
from odectl.integrate.segments import Polynomial
from odectl.integrate.state import State
from odectl.integrate.system import System
from odectl.kernel import (
    NAN,
    Array,
    Real,
    finite,
    fused,
    maximum,
    minimum,
    peak,
    positions,
    rough_power,
    unroll,
    where,
)
from odectl.linear.krylov import factors_for
from odectl.linear.lu import Factors
from odectl.linear.newton import Newton, ToRoundOff, ToTolerance, Verdict
from odectl.linear.numbers import FourComplex
from odectl.linear.repeated import Repeated
from odectl.methods.radau.tables import runge_kutta, tables
from odectl.methods.radau.unstable import MOST_LENGTHENING, Unstable

FRESH_FACTORS = 1e-3  # a slower contraction than this calls for them
# So does a state whose damping has fallen by this factor: its corrections would be too small, and feign convergence.
RELAXED = 2
# Roundings of the size atol/rtol, down to which a small state's iteration is followed. Further down, the rounding of
# the large states keeps it from converging; so below an rtol of about 2e-10, atol is as far as it goes.
ABOVE_NOISE = 1e6
RAISE_ORDER, LOWER_ORDER = 0.03, 0.4  # contractions below and above which the order changes
CALM_STEPS = 4  # before it may
FOR_ORDER_9, FOR_ORDER_13 = 1e-3, 1e-6  # tolerances below which it starts with these
TOO_LONG_FOR_GROWTH = 2.0  # the error that such a step counts as
LONGEST_RETRY = 0.95  # of a rejected step. After a quick iteration the safety factor is above 1
LINEAR_ACCURACY = 1e-3  # of a correction, where the factors are not exact


class Steps(Predictive):
    """The method tells it the order, how hard the iteration was, and whether it has factors worth keeping."""

    stages: int = 3
    safety: Real = 0.9
    reusable: bool = False

    def __init__(self, state: State, unstable: Unstable) -> None:
        super().__init__(state)
        self.unstable = unstable

    def accepted(self, h: Real, error: Real) -> Real:
        factor = self.predict(h, error, self.stages + 1, self.safety)
        factor = minimum(maximum(factor, 0.2), 1.0 if self.stepping.retried else MOST_LENGTHENING)
        return minimum(1.0 if self.reusable and 1 <= factor < 1.2 else factor, self.unstable.longest / abs(h))

    def rejected(self, h: Real, error: Real) -> Real:
        if not finite(error):
            return 0.4
        factor = maximum(self.safety * rough_power(error, -1 / (self.stages + 1)), 0.2) if self.stepping.taken else 0.1
        return minimum(minimum(factor, LONGEST_RETRY), self.unstable.longest / abs(h))


class Radau(Method):
    name = "radau"
    summary = "Implicit Runge-Kutta (Radau IIA) with the exact sparse Jacobian; for stiff problems of any size."
    citation = (
        "E. Hairer and G. Wanner, Stiff differential equations solved by Radau methods, "
        "Journal of Computational and Applied Mathematics 111 (1999) 93-111."
    )
    order = "5, 9, 13"
    needs = (Need.RATES, Need.JACOBIAN)
    supports = DONE_BY_THE_DRIVER | {Feature.DELAYS, Feature.CONSTRAINTS, Feature.ALGEBRAIC}
    stiff = takes_nudges = True
    is_universal = True
    options = {"order": Option("Keep to one order. Default: chosen as it runs; 5 with a fixed step.", ("5", "9", "13"))}

    level: int = 0  # 0, 1, 2 for 3, 5, 7 stages
    h: Real = 0.0  # of the last step
    factored: Real = 0.0  # the step that the factors are for; 0 if there are none
    needs_factors: bool = True
    jacobian_is_fresh: bool = False  # it is the one at the step's start
    jacobian_is_ahead: bool = False  # at its end
    judges_tangents: bool = False
    calm: int = 0  # steps since the order changed or the iteration failed

    def __init__(self, system: System, policy: Policy, options: Mapping[str, Any]) -> None:
        super().__init__(system, policy, options)
        zeros, n = system.arithmetic.zeros, system.n
        self.variable = policy.controls_error and not options["order"]
        self.given_level = int(options["order"] or 5) // 4 - 1
        found = tables(system.arithmetic.digits)
        self.c, self.shifts, self.from_f, self.from_z, self.back, self.to_poly, *slopes = found
        self.to_slope, self.to_inner_slope = slopes
        self.most_iterations = 7 + system.arithmetic.bits // 50 if policy.controls_error else system.arithmetic.bits
        self.jacobian = system.jacobian(has_tangents=False)
        self.mass = None if system.mass is None else system.mass.copy()
        if policy.controls_error and self.mass is None:  # it can shorten a step where an iteration fails
            self.factors = factors_for(self.jacobian, system.arithmetic)
        else:
            self.factors = Factors(self.jacobian, FourComplex(), system.arithmetic)
        self.unstable = Unstable(system, self.jacobian, self.factors, policy.controls_error)
        self.controller: Steps = Steps(self.state, self.unstable)
        # The tangents' equations have the states' own Jacobian, and Newton's iteration does without the rest.
        directions, diagonal = system.state.sizes.directions, self.jacobian.diagonal()
        self.solver = Repeated(self.factors, directions, system.arithmetic) if directions else self.factors
        self.diagonal = positions(np.append(diagonal, diagonal.repeat(directions)))
        if self.mass is not None:  # the rows and the numbers of the entries that tie algebraic states together
            _, rows, columns = self.jacobian.pattern
            entries = np.flatnonzero(self.mass[rows] + self.mass[columns] == 0)
            self.algebraic = positions(np.column_stack([rows[entries], entries]))
        self.is_tangent = (np.arange(n) >= len(diagonal)) * 1.0 if directions else 0.0
        self.has_tangents = directions > 0
        self.goal = ToTolerance()
        self.newton = Newton(self.solver, self.goal if policy.controls_error else ToRoundOff(self.eps, ulps=2))
        self.segment: Polynomial = Polynomial(system.arithmetic, n, centres=(0, 1, 1, 1, 1, 1, 1))
        self.rates = system.formula(system.equations.rates, lanes=8)
        self.Z, self.Y, self.F, self.poly = (zeros(n, 8) for _ in range(4))
        self.inverse, self.error, self.filtered, self.last_slope = (zeros(n) for _ in range(4))
        self.factored_damping, self.relaxation = zeros(n), zeros(n)

    def prepare(self) -> None:
        self.unstable.begin()
        self.jacobian.values[:] = 0.0

    def steady_order(self) -> int | None:
        return None if self.variable else 4 * self.given_level + 5

    def start(self, t: Real, y: Array, h: Real) -> Real:
        by_tolerance = int(self.request.rtol < FOR_ORDER_9) + int(self.request.rtol < FOR_ORDER_13)
        self.level, self.calm = by_tolerance if self.variable else self.given_level, 0
        self.needs_factors, self.jacobian_is_fresh = True, False
        self.goal.forget()
        self.unstable.restart()
        self.system.rare_rhs(t, y, self.last_slope)
        if not finite(peak(self.last_slope)):
            self.meet(Outcome.NOT_FINITE)
        return h if h != 0 else first_step(self.system, t, y, self.last_slope, 4)

    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        stages = 3 + 2 * self.level
        self._renew_factors(t, y, h)
        self._predict(h)
        self._weigh(y)
        self.counters.count_rates(1)
        verdict = self._iterate(t + h * self.c[self.level], y, h)
        if verdict != Verdict.CONVERGED:
            if self.variable and self.stepping.retried and self.level:
                self.level, self.calm = self.level - 1, 0
            return NAN if verdict == Verdict.UNDEFINED and self.policy.controls_error else self.meet(Outcome.DIVERGED)
        new[:] = y + self.Z[:, stages - 1]
        error = self._judge(t, y, h, new) if self.policy.controls_error else 0.0
        if error <= 1 and self.policy.controls_error and self._has_feigned(t + h, new, h):
            return self.meet(Outcome.DIVERGED)
        if error <= 1 and self.unstable.is_due(t + h, h):
            is_allowed = self.unstable.allows(t + h, new, h, self.Z[:, stages - 1].copy(), self.shifts[self.level])
            self.factored, self.jacobian_is_fresh, self.jacobian_is_ahead = self.unstable.factored, False, False
            self.damping(self.factored_damping)
            return error if is_allowed else TOO_LONG_FOR_GROWTH
        return error

    def _iterate(self, times: Array, y: Array, h: Real) -> Verdict:
        """The tangents' equations move with the states, so their corrections count only once those have converged."""
        verdict = Verdict.UNDECIDED
        for turn in range(2 if self.has_tangents else 1):
            if self.has_tangents:
                self.judges_tangents = turn > 0
            verdict = self.newton.solve(self, self.most_iterations + 2 * self.level, times, y, h)
            if verdict != Verdict.CONVERGED:
                break
        return verdict

    def _renew_factors(self, t: Real, y: Array, h: Real) -> None:
        if not self.jacobian_is_fresh:
            self.jacobian.update_finite(t, y)
        if self.needs_factors or not abs(h - self.factored) < 1e-6 * abs(h) or self._has_relaxed(h):
            self.factors.factor(self.shifts[self.level], h)
            self.factored = h
            self.damping(self.factored_damping)
        self.needs_factors, self.jacobian_is_fresh, self.jacobian_is_ahead = False, True, False

    def _has_relaxed(self, h: Real) -> bool:
        """Sets `relaxation`: how many times too small the factors make a state's corrections, by the Jacobian now."""
        self.damping(self.relaxation)
        mass = 1 if self.mass is None else self.mass + self.tiny
        self.relaxation[:] = (mass + abs(h) * self.factored_damping) / (mass + abs(h) * self.relaxation)
        return peak(self.relaxation) > RELAXED

    def _has_feigned(self, end: Real, new: Array, h: Real) -> bool:
        """Convergence, in a state that relaxes within the step. The next step needs this Jacobian anyway."""
        self.jacobian.update_finite(end, new)
        self.jacobian_is_fresh, self.jacobian_is_ahead = False, True
        if not self._has_relaxed(h):
            return False
        left = self.Y[:, 2 + 2 * self.level] * self.inverse * where(self.relaxation > RELAXED, self.relaxation, 0.0)
        return peak(left) > 1

    def _judge(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        stages = 3 + 2 * self.level
        most = self.most_iterations
        self.controller.stages, self.controller.safety = (
            stages,
            0.9 * (2 * most + 3) / (2 * most + self.newton.iterations),
        )
        return self._estimate(t, y, h, new)

    @fused
    def _predict(self, h: Real) -> None:
        """From the last step's polynomial."""
        if self.stepping.taken == 0:
            self.Z[:] = 0.0
            return
        u = 1 + 2 * h / self.h * self.c[self.level]
        for i in range(len(self.Z)):
            value = self.poly[i, 7] + 0 * u
            for k in unroll(6, -1, -1):
                value = value * u + self.poly[i, k]
            self.Z[i] = where(u > 1, value - value[7], 0.0)

    @fused
    def residual(self, out: Array, iteration: int, times: Array, y: Array, h: Real) -> None:
        """Of the stages' equations, in the eigenvectors."""
        self.Y[:] = y[:, None] + self.Z
        self.rates(times, self.Y, self.F)
        self.counters.count_rates(3 + 2 * self.level)
        if self.mass is None:
            self.Y[:] = h * self.F - self.Z[:, :7] @ self.from_z[self.level, :7]
        else:
            self.Y[:] = h * self.F - self.mass[:, None] * (self.Z[:, :7] @ self.from_z[self.level, :7])
        out[:] = self.Y[:, :7] @ self.from_f[self.level, :7]

    def correct(self, correction: Array, times: Array, y: Array, h: Real) -> Real:
        self.Y[:] = correction @ self.back[self.level]
        self.Z += self.Y
        if self.stepping.taken == 0 or not self.policy.controls_error:
            self._weigh(y)
        if self.has_tangents and not self.judges_tangents:
            return peak(peak(self.Y * (self.inverse * (1 - self.is_tangent))[:, None]))
        return peak(peak(self.Y * self.inverse[:, None]))

    @fused
    def _weigh(self, y: Array) -> None:
        """What the corrections are measured against."""
        change = self.Z[:, 2 + 2 * self.level]
        if self.policy.controls_error:
            request, weights = self.request, self.state.weights(y, y + change)
            # A state below a given atol must converge too, or it strays to a root that is not the solution's.
            own = maximum(abs(y), abs(y + change)) + ABOVE_NOISE * self.eps / request.rtol * weights
            self.inverse[:] = 1 / (
                where(request.is_own + self.is_tangent > 0, weights, minimum(own, weights)) + 16 * self.eps * abs(y)
            )
            self.solver.aim(self.inverse, LINEAR_ACCURACY)
        else:
            self.inverse[:] = 1 / (abs(y) + abs(change) + 1e-3 * peak(y) + self.tiny)

    @fused
    def _estimate(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        """The polynomial's defect at the step's start, filtered through the real system so that it is bounded."""
        state, x = self.state, self.filtered
        slope = self.Z @ self.to_slope[self.level] * (1 / h)
        inverse = 1 / (state.weights(y, new) + 64 * self.eps * abs(y))
        self.error[:] = self.F[:, 7]
        error = 0.0
        for again in range(2):
            x[:] = h * (self.error - (slope if self.mass is None else self.mass * slope))
            self.solver.solve_first(x)
            error = rms(x * inverse)
            if error <= 1 or again or (self.stepping.taken and not self.stepping.retried):
                break
            self.system.rare_rhs(t, y + x, self.error)  # filtered twice, it vanishes for very stiff modes
        # The filter hides how well a stiff state is interpolated; the kink between two polynomials shows it.
        stages = 3 + 2 * self.level
        if self.mass is not None and self.stepping.taken == 0:
            self.last_slope[:] = where(self.mass > 0, self.last_slope, self._slopes_by_fewer_stages(h))
        error = maximum(rms((self.last_slope - slope) * inverse) * abs(h) / (stages * stages), error)
        if error <= 1 and peak(minimum(new * y, 0.0)) > 0:  # across zero, the last iterate may be out of f's domain
            self.system.rare_rhs(t + h, new, self.error)
            return if_finite(self.error, error)
        return error

    def _slopes_by_fewer_stages(self, h: Real) -> Array:
        """At the step's start, by the stages alone. After a restart, an algebraic state has no other to compare."""
        return self.Z @ self.to_inner_slope[self.level] * (1 / h)

    def accept(self, t: Real, y: Array, h: Real) -> None:
        self.poly[:] = self.Z[:, :7] @ self.to_poly[self.level, :7]
        self.last_slope[:] = self.Z @ self.from_z[self.level, :, 2 + 2 * self.level] / h
        self.h, contraction = h, self.goal.contraction
        self.needs_factors = not self.policy.controls_error or (
            contraction > FRESH_FACTORS and self.newton.iterations > 1
        )
        self.jacobian_is_fresh = self.jacobian_is_ahead
        self.controller.reusable = not self.needs_factors
        self.calm += 1
        if self.variable and self.calm > CALM_STEPS:
            if contraction < RAISE_ORDER and self.level < 2:
                self.level, self.calm, self.factored = self.level + 1, 0, 0.0
            elif contraction > LOWER_ORDER and self.level:
                self.level, self.calm, self.factored = self.level - 1, 0, 0.0

    def damping(self, out: Array) -> None:
        for i in range(len(out)):
            out[i] = abs(self.jacobian.values[self.diagonal[i]])
        if self.mass is not None:  # an algebraic equation has no diagonal that means more than its other entries
            out *= self.mass
            for k in range(len(self.algebraic)):
                out[self.algebraic[k, 0]] += abs(self.jacobian.values[self.algebraic[k, 1]])

    def build_segment(self, start: Real, end: Real) -> None:
        self._fill_segment(self.poly)
        self.segment.cover(start, end, self.h / 2)

    def draft_segment(self, t: Real, h: Real) -> None:
        self.Y[:] = self.Z[:, :7] @ self.to_poly[self.level, :7]
        self._fill_segment(self.Y)
        self.segment.cover(t, t + h, h / 2)

    def _fill_segment(self, poly: Array) -> None:
        """With the factor u + 1 taken out, so that it is exact at the step's start."""
        c = self.segment.c
        c[0], c[7] = self.state.y, poly[:, 7]
        for k in unroll(6, 0, -1):
            c[k] = poly[:, k] - c[k + 1]

    @classmethod
    def amplification(cls, z: Array, options: Mapping[str, Any]) -> Array:
        from odectl import polynomials

        with DOUBLES.finer():
            a = DOUBLES.array(runge_kutta((int(options["order"] or 5) + 1) // 2)[1])
        return polynomials.collocation_growth(a, a[-1], z)

    @classmethod
    def orders(cls) -> list[tuple[dict[str, Any], int]]:
        return [({"order": order}, order) for order in (5, 9, 13)]


METHOD = Radau
