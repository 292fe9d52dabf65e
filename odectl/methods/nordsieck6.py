"""The second-derivative Adams pair of order 6 in Nordsieck form. The state is N_k = h^k y^(k)/k!, k = 0..6."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction as F
from math import comb
from typing import Any

import numpy as np

from odectl.errors import ProblemError
from odectl.expr.derivatives import along_flow
from odectl.integrate.abilities import Need
from odectl.integrate.controllers import Controller, Predictive
from odectl.integrate.method import Method, Option, rms
from odectl.integrate.outcome import Outcome
from odectl.integrate.policies import Policy
from odectl.integrate.segments import Polynomial
from odectl.integrate.series import Series
from odectl.integrate.state import State
from odectl.integrate.system import System
from odectl.kernel import NAN, Array, Real, finite, fused, maximum, minimum, peak, rough_power, sqrt, total, unroll
from odectl.methods._nordsieck6_starter import RungeKuttaStarter
from odectl.model.settings import Settings
from odectl.model.setup import Setup

T1 = [F(101, 240), 1, 0, F(-23, 12), F(-33, 16), F(-17, 20), F(-1, 8)]
T2 = [F(-13, 240), 0, F(1, 2), 1, F(13, 16), F(3, 10), F(1, 24)]
MILNE = 105  # the correction over the local error
PEC_LIMIT = 0.13  # of |h| times the spectral radius; PEC is stable to 0.167
HARMLESS = 150  # tolerances that may pile up unestimated, as they do in some turns of an orbit
MOST_HEED = 50  # times its size, that such an error counts for in a long run: this about doubles the steps


class PaperSteps(Controller):
    def __init__(self, state: State, safety: float) -> None:
        super().__init__(state)
        self.safety = safety

    def accepted(self, h: Real, error: Real) -> Real:
        return minimum(self.safety * error ** (-1 / 7), 2.0) if error > 0 else 2.0


class Steps(Predictive):
    def accepted(self, h: Real, error: Real) -> Real:
        # A constant ratio above 1.76 is not zero-stable.
        most = 1.0 if self.stepping.retried or self.stepping.taken <= 2 else 1.5
        return minimum(maximum(self.predict(h, error, 7, 0.75), 0.2), most)

    def rejected(self, h: Real, error: Real) -> Real:
        return minimum(maximum(0.75 * rough_power(error, -1 / 5), 0.2), 0.7)


class Nordsieck6(Method):
    name = "nordsieck6"
    summary = "Second-derivative Adams predictor-corrector in Nordsieck form; about one evaluation a step."
    citation = (
        "B. Talebi and A. "
        "Abdi, Nordsieck representation of high order predictor-corrector Obreshkov methods and their implementation."
    )
    order = "6"
    needs = (Need.RATES, Need.SECOND_DERIVATIVE, Need.JET_TO_START)
    policies = ("adaptive", "fixed", "paper")
    interval = 0.74
    is_universal = True
    options = {
        "mode": Option(
            "Evaluate once or twice a step. Default: pec for paper, pece for fixed, else as stability asks. "
            "`solved`, the corrector solved exactly, is for `odectl stability` only.",
            ("pec", "pece", "solved"),
        ),
        "norm": Option("The error norm of the paper policy.", ("max", "euclidean"), "max"),
        "safety": Option("The safety factor of the paper policy.", float, 0.9),
        "starter": Option(
            "What gives the derivatives above y''. runge-kutta is the paper's section 3.1. "
            "Default: zeros for paper, else the exact series.",
            ("series", "runge-kutta", "zeros"),
        ),
    }

    h: Real = 0.0  # of the last step
    error: Real = 0.0  # of the last attempt, in tolerances
    radius: Real = 0.0  # spectral, as the last second evaluation saw it
    frequency: Real = 0.0  # as much of that as belongs to an oscillation
    correction: Real = 0.0  # of the last attempt, in tolerances
    error_share: Real = 0.0  # of a correction, that counts as the error
    piled_up: Real = 0.0  # of errors that were not counted, in units of HARMLESS

    def __init__(self, system: System, policy: Policy, options: Mapping[str, Any]) -> None:
        super().__init__(system, policy, options)
        arithmetic, equations = system.arithmetic, system.equations
        self.mode = options["mode"] or ("pec" if policy.follows_paper else None if policy.controls_error else "pece")
        self.euclidean = options["norm"] == "euclidean"
        self.controller = PaperSteps(self.state, options["safety"]) if policy.follows_paper else Steps(self.state)
        self.t1, self.t2 = arithmetic.table(T1), arithmetic.table(T2)
        self.both = system.formula(equations.rates, along_flow(equations.rates, equations.rates))
        starter = options["starter"] or ("zeros" if policy.follows_paper else "series")
        self.series = Series(system, 7) if starter == "series" else None
        self.starter = RungeKuttaStarter(system, self.both) if starter == "runge-kutta" else None
        self.N, self.Z = arithmetic.zeros(8, system.n), arithmetic.zeros(7, system.n)
        self.f, self.g = arithmetic.zeros(system.n), arithmetic.zeros(system.n)
        self.segment: Polynomial = Polynomial(arithmetic, system.n, centres=(0, 1, 1, 1, 1, 1))

    @classmethod
    def resolve(cls, options: dict[str, Any], settings: Settings, setup: Setup) -> dict[str, Any]:
        if options["mode"] == "solved":
            raise ProblemError("nordsieck6: the mode `solved` is for `odectl stability` only. Use pec or pece.")
        return options

    def report(self) -> tuple[dict[str, Any], list[str]]:
        return {"last_error": float(self.error)} if self.policy.follows_paper else {}, []

    def _evaluate(self, t: Real, y: Array) -> None:
        self.counters.count_derivatives()
        self.both(t, y, self.f, self.g)

    def prepare(self) -> None:
        self.error_share, self.piled_up = 1 / MILNE, 0.0

    def start(self, t: Real, y: Array, h: Real) -> Real:
        state, N = self.state, self.N
        self.radius, self.frequency = 0.0, 0.0
        if self.series is not None:
            self.h, obstacle = self.series.expand_anew(t, y, h, 7, N)
            self.meet(obstacle)
            size = 0.7 * abs(self.h) * rough_power(rms(N[7] / state.weights(y, y)), -1 / 7)
            return self.request.direction * minimum(size, 1e4 * abs(self.h))
        self.h = h if h != 0 else self.request.direction * 1e-3
        self._evaluate(t, y)
        N[0], N[1], N[2] = y, self.h * self.f, self.h * self.h / 2 * self.g
        N[3:] = 0.0
        if not finite(peak(self.g)):
            self.meet(Outcome.NO_DERIVATIVE if finite(peak(self.f)) else Outcome.NOT_FINITE)
        return self.h

    @fused
    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        state, Z = self.state, self.Z
        if self.starter is not None and self.stepping.taken == 0:  # for each try, as its step may be too long too
            self.starter.fill(t, h, self.h, self.N)
            self.h = h
        ratio = h / self.h
        square = ratio * ratio
        cube = square * ratio
        powers = (1, ratio, square, cube, square * square, square * cube, cube * cube)
        for k in unroll(7):
            Z[k] = self.N[k] * powers[k]
        for i in unroll(6):  # Pascal's triangle predicts
            for k in unroll(5, i - 1, -1):
                Z[k] += Z[k + 1]
        self._evaluate(t + h, Z[0])
        d = self.t1[0] * (h * self.f - Z[1]) + self.t2[0] * (h * h * self.g - 2 * Z[2])
        new[:] = Z[0] + d
        error = self._error(y, Z[0], d)
        self.error = error
        if not finite(peak(self.g)) and finite(peak(self.f)):
            return self.meet(Outcome.NO_DERIVATIVE)
        if (error <= 1 or not self.policy.controls_error) and self._evaluates_twice(h, new):
            predicted = self.g.copy()
            self._evaluate(t + h, new)
            if not finite(peak(self.g)):
                return NAN
            if peak(d) > 0:
                inverse = 1 / state.weights(y, new)
                self._note_eigenvalue(d * inverse, (self.g - predicted) * inverse)
        return error

    def _note_eigenvalue(self, d: Array, change: Array) -> None:
        """A change of y by d changes y'' by λ²d, which for a pure oscillation points straight against d."""
        size, effect, along = total(d * d) + self.tiny, total(change * change) + self.tiny, total(change * d)
        self.radius = sqrt(sqrt(effect / size))
        self.frequency = self.radius * (along / size * (along / effect)) ** 2 if along < 0 else 0.0

    def _error(self, y: Array, predicted: Array, d: Array) -> Real:
        state = self.state
        if self.policy.follows_paper:
            scaled = d / (self.request.atol + self.tiny)
            return (sqrt(total(scaled * scaled)) if self.euclidean else peak(scaled)) / MILNE
        # From exact Taylor coefficients, the predictor is far better than the error constants assume.
        self.correction = rms(d * (1 / state.weights(y, predicted)))
        return self.correction * (self.error_share if self.stepping.taken else 1 / 2)

    def _evaluates_twice(self, h: Real, new: Array) -> bool:
        if self.mode is not None:
            return self.mode == "pece"
        if abs(h) * self.radius > PEC_LIMIT or self.stepping.retried or self.stepping.taken % 16 == 0:
            return True
        return peak(minimum(new * self.Z[0], 0.0)) > 0  # across zero, the corrected value may be out of f's domain

    @fused
    def accept(self, t: Real, y: Array, h: Real) -> None:
        Z = self.Z
        d1, d2 = h * self.f - Z[1], h * h * self.g - 2 * Z[2]
        self.N[0], self.N[1], self.N[2] = y, h * self.f, h * h / 2 * self.g
        for k in unroll(3, 7):
            self.N[k] = Z[k] + self.t1[k] * d1 + self.t2[k] * d2
        self.h = h
        if self.frequency > 0 and self.policy.controls_error and not self.policy.follows_paper:
            self._heed_oscillation(abs(h))

    def _heed_oscillation(self, h: Real) -> None:
        """Milne's estimate omits what the predictor's error does through f, and an oscillation keeps all of that."""
        omitted = self.t1[0] * h * self.frequency
        self.piled_up += omitted * self.correction * (1 / HARMLESS)
        if self.piled_up > 1:
            self.error_share = 1 / MILNE + omitted * minimum((self.piled_up**2) ** 2 - 1, MOST_HEED)

    def build_segment(self, start: Real, end: Real) -> None:
        """The sum of N_k s^k, divided by s + 1 so that it is measured from the step's start and exact at both ends."""
        c = self.segment.c
        c[0], c[1], c[6] = self.state.y, self.N[0] - self.state.y, self.N[6]
        for k in unroll(5, 1, -1):
            c[k] = self.N[k] - c[k + 1]
        self.segment.cover(start, end, self.h)

    def may_be_stiff(self) -> bool:
        return self.mode == "pec" or abs(self.h) * self.radius > 0.4 * self.interval

    @classmethod
    def amplification(cls, z: Array, options: Mapping[str, Any]) -> Array:
        t1, t2, z = np.array(T1, float)[:, None], np.array(T2, float)[:, None], z[:, None, None]
        Z = np.array([[comb(j, k) for j in range(7)] for k in range(7)], float)

        def corrected(y: Array) -> Array:
            return Z + t1 * (z * y - Z[1]) + t2 * (z * z * y - 2 * Z[2])

        once = corrected(Z[0])
        if options["mode"] == "solved":
            return corrected(corrected(0 * Z[0])[:, :1] / (1 - t1[0] * z - t2[0] * z * z))
        if options["mode"] == "pec":
            return once
        return np.concatenate([once[:, :1], corrected(once[:, :1])[:, 1:]], axis=1)

    @classmethod
    def coefficients(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        from odectl.methods._nordsieck6_derivation import listed

        return listed()


METHOD = Nordsieck6
