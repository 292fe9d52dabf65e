"""The variable-step hybrid block method.

From t, with spacing h, a block finds y at θ = 1, 3/2 and 2 by integrating the polynomial through f at θ = -2r, -r, 0
and those three, where r is the last block's spacing over this one's.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from odectl.arithmetic import DOUBLES, Arithmetic
from odectl.integrate.abilities import Need
from odectl.integrate.controllers import Controller, Elementary
from odectl.integrate.method import Method, Option, rms
from odectl.integrate.outcome import Outcome
from odectl.integrate.policies import Policy
from odectl.integrate.segments import PowerSeries, increment
from odectl.integrate.series import Series, reach
from odectl.integrate.state import State
from odectl.integrate.system import System
from odectl.kernel import INF, NAN, Array, Real, Record, finite, fused, minimum, outlined, peak, unroll
from odectl.linear.newton import has_settled
from odectl.methods._vshbm_formulas import NODES, POINTS, listed

STARTER = 16  # the order of the Taylor series that makes the first block
MOST_SWEEPS = 10
SETTLED = 0.1  # of the tolerance, for the change in a sweep


class Quadrature(Record):
    """For any r: the Lagrange basis on some of the nodes, each in a lane, and its integrals to the three points."""

    def __init__(self, nodes: Sequence[tuple[Any, int]], arithmetic: Arithmetic) -> None:
        size = self.size = len(nodes)
        others = np.array(
            [[[*nodes[:j], *nodes[j + 1 :]][m] for j in range(size)] for m in range(size - 1)], dtype=object
        )
        gaps = np.array(nodes, dtype=object) - others
        self.other, self.other_per_r = arithmetic.table(others[..., 0]), arithmetic.table(others[..., 1])
        self.gap, self.gap_per_r = arithmetic.table(gaps[..., 0]), arithmetic.table(gaps[..., 1])
        self.moments = arithmetic.table([[point ** (k + 1) / (k + 1) for k in range(size)] for point in POINTS])
        self.basis, self.weights = arithmetic.zeros(size, size), arithmetic.zeros(3, size)

    @fused
    def set_ratio(self, r: Real) -> None:
        basis = self.basis
        scale = self.gap[0] + r * self.gap_per_r[0]
        for m in unroll(1, self.size - 1):
            scale = scale * (self.gap[m] + r * self.gap_per_r[m])
        basis[0] = 1 / scale
        for m in unroll(self.size - 1):  # times (θ - another node)
            node = self.other[m] + r * self.other_per_r[m]
            basis[m + 1] = basis[m]
            for k in unroll(m, 0, -1):
                basis[k] = basis[k - 1] - node * basis[k]
            basis[0] = -node * basis[0]
        self.weights[:] = self.moments @ basis


class PaperSteps(Controller):
    def accepted(self, h: Real, error: Real) -> Real:
        doubles = error <= 0.4**6 and not self.stepping.retried  # 0.8 E^(-1/6) >= 2
        return 2.0 if doubles and self.stepping.taken > 1 else 1.0


class Steps(Elementary):
    def __init__(self, state: State) -> None:
        super().__init__(state, order=6, safety=0.8, least=0.2, most=2.0)

    def rejected(self, h: Real, error: Real) -> Real:
        return 0.5


class Vshbm(Method):
    name = "vshbm"
    summary = "Hybrid block method: two steps and an off-step point at a time. h is the spacing, ns counts blocks."
    citation = (
        "J. Sunday, A. Shokri and D. Marian, Variable step hybrid block method for the approximation of Kepler "
        "problem, Fractal and Fractional 6 (2022) 343."
    )
    order = "6"
    needs = (Need.RATES, Need.JET_TO_START)
    policies = ("adaptive", "fixed", "paper")
    stride = 2
    interval = 2.0  # where the iteration fails, in steps of 2h; solved exactly, the method is stable much further
    options = {
        "ratio": Option("For `odectl stability`: the step ratio r at which the coefficients are frozen.", Fraction, 1.0)
    }

    h: Real = 0.0  # the last block's spacing
    ratio: Real = 0.0
    unit: Real = 0.0

    def __init__(self, system: System, policy: Policy, options: Mapping[str, Any]) -> None:
        super().__init__(system, policy, options)
        arithmetic, n = system.arithmetic, system.n
        self.controller = PaperSteps(self.state) if policy.follows_paper else Steps(self.state)
        self.most_sweeps = MOST_SWEEPS * arithmetic.bits // 53 if policy.controls_error else 4 * arithmetic.bits
        self._has_ratio = options["ratio"] != 1
        self.points = arithmetic.table(POINTS)
        self.predictor, self.corrector = Quadrature(NODES[:3], arithmetic), Quadrature(NODES, arithmetic)
        self.lower = Quadrature(NODES[1:], arithmetic)
        self.series, self.c = Series(system, STARTER), arithmetic.zeros(STARTER + 1, n)
        self.F, self.Y = arithmetic.zeros(6, n), arithmetic.zeros(3, n)
        self.back, self.poly = arithmetic.zeros(3, n), arithmetic.zeros(7, n)
        self.segment: PowerSeries = PowerSeries(arithmetic, n, STARTER)

    def report(self) -> tuple[dict[str, Any], list[str]]:
        return {}, ["The option ratio is not used: a run takes the ratios that its steps make."] * self._has_ratio

    def start(self, t: Real, y: Array, h: Real) -> Real:
        state = self.state
        self.ratio = 0.0
        self.unit, obstacle = self.series.expand_anew(t, y, h, STARTER, self.c)
        self.meet(obstacle)
        if self.policy.follows_paper:
            return h if h != 0 else self.request.direction * peak(self.request.atol) ** (1 / 6)
        return self.unit * minimum(reach(self.c, 6, state.weights(y, y)), 1e4)

    def _evaluate(self, t: Real, h: Real) -> None:
        for j in unroll(3):
            self.system.rhs(t + self.points[j] * h, self.Y[j], self.F[3 + j])

    def _norm(self, x: Array, y: Array) -> Real:
        state = self.state
        if self.policy.follows_paper:
            return peak(x / (self.request.atol + self.tiny))
        if not self.policy.controls_error:
            return peak(x / (abs(y) + abs(self.Y[2]) + 1e-3 * peak(y) + self.tiny))
        return rms(x / state.weights(y, self.Y[2]))

    @outlined
    def _first_block(self, t: Real, h: Real) -> Real:
        c = self.c
        for j in range(3):
            self.Y[j] = c[0] + increment(c, STARTER, self.points[j] * h / self.unit)
            self.system.rare_rhs(t + self.points[j] * h, self.Y[j], self.F[3 + j])
        self.back[2] = c[1] / self.unit
        s = 2 * h / self.unit
        slope = STARTER * c[STARTER]
        for k in range(STARTER - 1, 0, -1):
            slope = slope * s + k * c[k]
        return self._norm((self.F[5] * self.unit - slope) * s / 4, c[0])  # the series' defect

    @fused
    def attempt(self, t: Real, y: Array, step: Real, new: Array) -> Real:
        F, Y, h = self.F, self.Y, step / 2
        if self.stepping.taken == 0:
            error = self._first_block(t, h)
            new[:] = Y[2]
            return self.meet(Outcome.DIVERGED) if error > 1 and not self.policy.controls_error else error
        if self.h / h != self.ratio:
            self.ratio = self.h / h
            for rule in (self.predictor, self.corrector, self.lower):
                rule.set_ratio(self.ratio)
        F[:3] = self.back
        Y[:] = y + h * (self.predictor.weights @ F[:3])
        before, is_settled = INF, False
        for sweep in range(self.most_sweeps + 1):
            self._evaluate(t, h)
            if is_settled:
                new[:] = Y[2]
                return self._norm(h * (self.corrector.weights[2] @ F - self.lower.weights[2] @ F[1:]), y)
            last = Y[2].copy()
            Y[:] = y + h * (self.corrector.weights @ F)
            change = self._norm(Y[2] - last, y)
            if not finite(change):
                return NAN if sweep == 0 else self.meet(Outcome.DIVERGED)
            is_settled = (
                change < SETTLED
                if self.policy.controls_error
                else has_settled(change, before, sweep, self.eps, self.eps)
            )
            before = change
        return self.meet(Outcome.DIVERGED)

    def accept(self, t: Real, y: Array, step: Real) -> None:
        self.back[0] = self.back[2]
        self.back[1], self.back[2] = self.F[3], self.F[5]
        self.h = step / 2

    @outlined
    def build_segment(self, start: Real, end: Real) -> None:
        if self.stepping.taken == 1:
            self.segment.take(self.c, STARTER)
            self.segment.cover(start, end, self.unit)
            return
        self.poly[0] = self.state.y
        for k in unroll(6):
            self.poly[k + 1] = self.h * (self.corrector.basis[k] @ self.F) / (k + 1)
        self.segment.take(self.poly, 6)
        self.segment.cover(start, end, self.h)

    @classmethod
    def amplification(cls, z: Array, options: Mapping[str, Any]) -> Array:
        """From y at θ = -2r, -r, 0 to y at θ = 0, 1, 2, with the corrector solved exactly."""
        corrector = Quadrature(NODES, DOUBLES)
        corrector.set_ratio(float(options["ratio"]))
        weights, last = z[:, None, None] * corrector.weights, np.array([0.0, 0, 1])
        block = np.linalg.solve(np.eye(3) - weights[..., 3:], last + weights[..., :3])
        return np.stack([last + 0 * block[:, 0], block[:, 0], block[:, 2]], axis=1)

    @classmethod
    def coefficients(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        return listed(Fraction(options["ratio"]))


METHOD = Vshbm
