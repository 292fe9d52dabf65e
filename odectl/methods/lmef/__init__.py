"""Runs any method that the LMEF constructor builds: sum(a_j y_{n-j}) = h sum(b_j f_{n-j})."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from odectl import polynomials
from odectl.arithmetic import DOUBLES
from odectl.errors import ProblemError
from odectl.expr.evaluate import evaluate
from odectl.integrate.abilities import Need
from odectl.integrate.method import Method, Option, Written, if_finite
from odectl.integrate.outcome import Outcome
from odectl.integrate.policies import Policy
from odectl.integrate.segments import PowerSeries, increment
from odectl.integrate.series import Series, reach
from odectl.integrate.system import System
from odectl.kernel import INF, NAN, Array, Real, Record, fused, minimum, outlined, peak, unroll
from odectl.linear.lu import Factors
from odectl.linear.newton import Newton, ToRoundOff, Verdict
from odectl.linear.numbers import Reals
from odectl.methods.lmef import constructor
from odectl.methods.lmef.scheme import KINDS, Scheme
from odectl.model.settings import Settings
from odectl.model.setup import Setup, require_finite

SERIES_DEGREE, SHORT_DEGREE = 24, 8
MOST_SUBSTEPS = 10**6  # of the starter in one step
PATIENCE = 4  # iterations with one Jacobian


def _scheme(options: Mapping[str, Any]) -> Scheme:
    fit = ["trig"] if options["frequency"] and options["fit"] is None else options["fit"] or None
    return constructor.build(options["kind"], options["a"], options["steps"], options["preset"], fit)


def _hermite(points: int) -> Array:
    """From y and hf at s = 1, 0, -1, ... to the coefficients of the polynomial through them."""
    powers = range(2 * points)
    rows = [[Fraction(1 - j) ** p for p in powers] for j in range(points)]
    rows += [[p * Fraction(1 - j) ** max(p - 1, 0) for p in powers] for j in range(points)]
    return polynomials.solve(rows, np.eye(2 * points, dtype=int) * Fraction(1))


class Corrector(Record):
    """Solves shift (change - known) = f(t, y + change) to round-off."""

    def __init__(self, system: System) -> None:
        arithmetic, self.system, self.jacobian = system.arithmetic, system, system.jacobian()
        self.newton = Newton(Factors(self.jacobian, Reals(), arithmetic), ToRoundOff(arithmetic.eps, ulps=4))
        self.most_iterations, self.tiny = arithmetic.bits // 2, arithmetic.tiny
        self.change, self.inverse, self.new = (arithmetic.zeros(system.n) for _ in range(3))
        self.shift = arithmetic.zeros(1)

    def solve(self, t: Real, y: Array, known: Array, shift: Real, f: Array) -> bool:
        """From the guess in `change`."""
        self.inverse[:] = 1 / (abs(y) + abs(self.change) + abs(known) + 1e-3 * peak(y) + self.tiny)
        self.shift[0] = shift
        return self.newton.solve(self, self.most_iterations, t, y, known, f) == Verdict.CONVERGED

    @fused
    def residual(self, out: Array, iteration: int, t: Real, y: Array, known: Array, f: Array) -> None:
        self.new[:] = y + self.change
        self.system.rhs(t, self.new, f)
        if iteration == 1 or iteration > PATIENCE:
            self.jacobian.update(t, self.new)
            self.newton.factors.factor(self.shift)
        out[:, 0] = f - self.shift[0] * (self.change - known)

    def correct(self, correction: Array, *_: Any) -> Real:
        self.change += correction[:, 0]
        return peak(correction[:, 0] * self.inverse)


class Lmef(Method):
    name = "lmef"
    summary = "Linear multistep methods with a fixed step, fitted to a known frequency or growth rate."
    citation = (
        "D. S. Vlachos and T. E. Simos, Algorithm 901: LMEF, a program for the construction of linear multistep "
        "methods with exponential fitting, ACM Transactions on Mathematical Software (2010)."
    )
    order = "any"
    needs = (Need.RATES, Need.JACOBIAN_IF_IMPLICIT, Need.JET_TO_START)
    policies = ("fixed",)
    paper_is_fixed = True
    options = {
        "kind": Option("Default: implicit.", KINDS),
        "steps": Option("Adams, or BDF, with this many steps. Default: 4.", range(1, constructor.MOST_STEPS + 1)),
        "a": Option("The a_j, newest first, in place of steps: [1, -1, 1, -1].", Written.TEXT),
        "preset": Option("One of the paper's methods.", tuple(constructor.PRESETS)),
        "fit": Option(
            "A list of TYPE[:RATIO[:LEVEL]], with TYPE trig, exp or hyp. Default with a frequency: trig.", Written.TEXT
        ),
        "frequency": Option(
            "ω, an expression that may use lets and states. For `odectl stability`: v.", Written.EXPRESSION
        ),
    }

    v: Real = 0.0  # that the coefficients are for
    wanted: Real = 0.0
    widest: Real = 0.0
    h: Real = 0.0  # of the last step
    unit: Real = 0.0
    by_starter: bool = True

    def __init__(self, system: System, policy: Policy, options: Mapping[str, Any]) -> None:
        super().__init__(system, policy, options)
        arithmetic, n, scheme = system.arithmetic, system.n, options["scheme"]
        self._scheme, self.k = scheme, scheme.steps
        self.c = arithmetic.array(scheme.classical)
        self.frequency = system.formula(system.equations.adopt(options["frequency"].nodes)) if scheme.fits else None
        terms = np.array(scheme.series(SERIES_DEGREE if scheme.fits else 0))
        self.even = not terms[1::2].any()
        self.terms = arithmetic.table(terms[::2] if self.even else terms)
        self.reaches = [self._reach(terms, degree) for degree in (SHORT_DEGREE, SERIES_DEGREE)]
        self.corrector = Corrector(system) if scheme.kind != "explicit" else None
        self.extrapolation = arithmetic.table([(-1) ** j * math.comb(self.k, j + 1) for j in range(self.k)])
        self.points = min(self.k + 1, (self.k + 5) // 2)
        self.hermite = arithmetic.table(_hermite(self.points))
        self.degree = max(16, arithmetic.bits // 3)
        self.series, self.jet = Series(system, self.degree), arithmetic.zeros(self.degree + 1, n)
        self.segment: PowerSeries = PowerSeries(arithmetic, n, max(self.degree, 2 * self.points - 1))
        self.Y, self.F = arithmetic.zeros(self.k + 1, n), arithmetic.zeros(self.k + 1, n)  # newest first
        self.f, self.poly, self.one = arithmetic.zeros(n), arithmetic.zeros(2 * self.points, n), arithmetic.zeros(1)

    def _reach(self, terms: Array, degree: int) -> float:
        """The |v| up to which the series, cut at this degree, is right to round-off."""
        sizes = {s: max(abs(terms[s])) for s in (degree - 1, degree) if s < len(terms)}
        return min([0.5, *(float((self.eps / size) ** (1 / s)) for s, size in sizes.items() if size)])

    @classmethod
    def resolve(cls, options: dict[str, Any], settings: Settings, setup: Setup) -> dict[str, Any]:
        scheme, frequency = _scheme(options), options["frequency"]
        if not scheme.fits:
            return {"scheme": scheme, "frequency": None}
        if not frequency:
            raise ProblemError("lmef: a fit needs a frequency. Add --option frequency=EXPR, or options.frequency.")
        if not frequency.nodes[0].varies and setup.varied is None:
            h = settings.step if settings.end >= settings.start else -settings.step
            omega = require_finite(setup.evaluate(frequency.nodes)[0], "lmef: frequency", None)
            constructor.checked_values(scheme, omega * h, settings.arithmetic)
        return {"scheme": scheme, "frequency": frequency}

    def prepare(self) -> None:
        self.v, self.widest = NAN, 0

    def assist(self) -> None:
        self.c[:], self.v = constructor.checked_values(self._scheme, self.wanted, self.system.arithmetic), self.wanted

    def report(self) -> tuple[dict[str, Any], list[str]]:
        scheme = self._scheme
        details = {"kind": scheme.kind, "steps": scheme.steps, "order": scheme.order}
        return details | ({"fit": " ".join(map(str, scheme.fits))} if scheme.fits else {}), constructor.cautions(
            scheme, self.widest
        )

    def start(self, t: Real, y: Array, h: Real) -> Real:
        self.Y[0], self.unit = y, h
        self.system.rare_rhs(t, y, self.F[0])
        return h

    @outlined
    def _expand(self, t: Real, y: Array) -> Real:
        """The starter's jet at t, in a new `unit`. Returns the share of that to which it holds to round-off."""
        jet = self.jet
        self.unit, obstacle = self.series.expand_anew(t, y, self.unit, self.degree, jet)
        self.meet(obstacle)
        return 0.8 * reach(jet, self.degree, self.eps * (abs(y) + 1e-3 * (peak(y) + peak(jet[1]))) + self.tiny)

    @outlined
    def _start_step(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        """By Taylor steps."""
        new[:] = y
        left = h
        for _ in range(MOST_SUBSTEPS):
            s = self._expand(t + (h - left), new)
            if self.obstacle != Outcome.FINE:
                return NAN
            new += increment(self.jet, self.degree, minimum(s, left / self.unit))
            if s >= left / self.unit:
                self.system.rare_rhs(t + h, new, self.f)
                return if_finite(self.f, 0.0)
            self.unit *= s
            left -= self.unit
        return self.meet(Outcome.DIVERGED)

    def _fit(self, t: Real, y: Array, h: Real) -> None:
        self.frequency(t, y, self.one)  # type: ignore[misc]
        v = self.one[0] * h
        if v == self.v:
            return
        self.widest = max(self.widest, abs(v))
        if abs(v) <= self.reaches[0]:
            self._sum_series(v, SHORT_DEGREE)
        elif self.reaches[1] < abs(v) < INF:
            self.wanted = v
            self.meet(Outcome.ASSIST)
        else:
            self._sum_series(v, SERIES_DEGREE)

    @fused
    def _sum_series(self, v: Real, degree: int) -> None:
        x, last = (v * v, degree // 2) if self.even else (v, degree)
        evens = self.terms[last].copy()  # two chains, which the processor runs side by side
        odds = self.terms[last - 1].copy()
        for s in unroll(last - 2, 0, -2):
            evens, odds = evens * (x * x) + self.terms[s], odds * (x * x) + self.terms[s - 1]
        self.c[:], self.v = self.terms[0] + x * (evens * x + odds), v

    @fused
    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        k, Y = self.k, self.Y
        self.by_starter = self.stepping.taken < k - 1 or h != self.stepping.h
        if self.by_starter:
            return self._start_step(t, y, h, new)
        if self.frequency is not None:
            self._fit(t, y, h)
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
        m, unit = self.points, self.unit
        if self.by_starter:  # one of its Taylor steps at a time
            reached = start + self._expand(start, self.state.y) * self.unit
            is_inside = self.request.ahead(end, reached) > 0 and reached != start
            self.segment.take(self.jet, self.degree)
            self.segment.cover(start, reached if is_inside else end, self.unit)
            self.unit = unit
            return
        self.poly[:] = self.hermite[:, :m] @ (self.Y[:m] - self.Y[1]) + self.h * (self.hermite[:, m:] @ self.F[:m])
        self.poly[0] = self.Y[1]
        self.segment.take(self.poly, 2 * m - 1)
        self.segment.cover(start, end, self.h)

    @classmethod
    def amplification(cls, z: Array, options: Mapping[str, Any]) -> Array:
        scheme, frequency = _scheme(options), options["frequency"]
        if frequency and frequency.nodes[0].depends:
            raise ProblemError("lmef: for a region of stability, the frequency is the number v.")
        v = require_finite(evaluate(frequency.nodes)[0], "lmef: frequency", None) if frequency else 0
        a, b = np.split(constructor.checked_values(scheme, v, DOUBLES), 2)
        characteristic = a - z[:, None] * b
        companion = np.tile(np.eye(scheme.steps, k=-1, dtype=complex), (len(z), 1, 1))
        companion[:, 0] = -characteristic[:, 1:] / characteristic[:, :1]
        return companion

    @classmethod
    def orders(cls) -> list[tuple[dict[str, Any], int]]:
        fitted = {"kind": "explicit", "steps": 4, "frequency": "1"}
        return [({}, 5), ({"kind": "explicit", "steps": 3}, 3), ({"kind": "bdf", "steps": 4}, 4), (fitted, 4)]


METHOD = Lmef
