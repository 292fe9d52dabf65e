"""Runs any method that the LMEF constructor builds: sum(a_j y_{n-j}) = h sum(b_j f_{n-j})."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from odectl import polynomials
from odectl.arithmetic import DOUBLES
from odectl.errors import ProblemError
from odectl.fitting import constructor
from odectl.fitting.scheme import KINDS, Scheme
from odectl.integrate.lu import Factors, Reals
from odectl.integrate.method import Method, Option, has_settled
from odectl.integrate.series import Series, increment, reach
from odectl.integrate.state import ASSIST, DIVERGED, RUNNING
from odectl.integrate.system import System
from odectl.kernel import INF, NAN, Array, Real, finite, minimum, outlined, peak, unroll
from odectl.spec.numbers import constant
from odectl.spec.scope import Rule
from odectl.spec.syntax import parse_expression

if TYPE_CHECKING:
    from odectl.spec.problem import Constants
    from odectl.spec.settings import Settings

SERIES_DEGREE, SHORT_DEGREE = 24, 8
MOST_SUBSTEPS = 10**6  # of the starter in one step


def _scheme(options: Mapping[str, Any]) -> Scheme:
    written = {key: options[key].plain() if options[key] else None for key in ("a", "fit")}
    fit = written["fit"] or (["trig"] if options["frequency"] and written["fit"] is None else None)
    return constructor.build(options["kind"], written["a"], options["steps"], options["preset"], fit)


def _hermite(points: int) -> Array:
    """From y and hf at s = 0, -1, ... to the coefficients of the polynomial through them."""
    powers = range(2 * points)
    rows = [[Fraction(-j) ** p for p in powers] for j in range(points)]
    rows += [[p * Fraction(-j) ** max(p - 1, 0) for p in powers] for j in range(points)]
    return polynomials.solve(rows, np.eye(2 * points, dtype=int) * Fraction(1))


class Lmef(Method):
    name = "lmef"
    summary = "Linear multistep methods with a fixed step, fitted to a known frequency or growth rate."
    citation = (
        "D. S. Vlachos and T. E. Simos, Algorithm 901: LMEF, a program for the construction of linear multistep "
        "methods with exponential fitting, ACM Transactions on Mathematical Software (2010)."
    )
    order = "any"
    needs = "f, the Jacobian if implicit, a Taylor jet to start"
    policies = ("fixed",)
    paper_is_fixed = True
    options = {
        "kind": Option("Default: implicit.", KINDS),
        "steps": Option("Adams, or BDF, with this many steps. Default: 4.", range(1, constructor.MOST_STEPS + 1)),
        "a": Option("The a_j, newest first, in place of steps: [1, -1, 1, -1].", None),
        "preset": Option("One of the paper's methods.", tuple(constructor.PRESETS)),
        "fit": Option(
            "A list of TYPE[:RATIO[:LEVEL]], with TYPE trig, exp or hyp. Default with a frequency: trig.", None
        ),
        "frequency": Option("ω, an expression that may use lets and states. For `odectl stability`: v.", None),
    }

    v: Real = 0.0  # that the coefficients are for
    wanted: Real = 0.0
    widest: Real = 0.0
    t: Real = 0.0  # where the last step ended, and its length
    h: Real = 0.0
    unit: Real = 0.0
    by_starter: bool = True
    dense: bool = False

    def __init__(self, system: System, policy: str, options: Mapping[str, Any]) -> None:
        super().__init__(system, policy, options)
        arithmetic, n, scheme = system.arithmetic, system.n, options["scheme"]
        self._scheme, self.k = scheme, scheme.steps
        self.c = arithmetic.array(scheme.classical)
        self.frequency = system.formula([options["frequency"]]) if scheme.fits else None
        terms = np.array(scheme.series(SERIES_DEGREE if scheme.fits else 0))
        self.even = not terms[1::2].any()
        self.terms = arithmetic.table(terms[::2] if self.even else terms)
        self.reaches = [self._reach(terms, degree) for degree in (SHORT_DEGREE, SERIES_DEGREE)]
        self.factors = Factors(system, Reals()) if scheme.kind != "explicit" else None
        self.most_iterations = arithmetic.bits // 2
        self.extrapolation = arithmetic.table([(-1) ** j * math.comb(self.k, j + 1) for j in range(self.k)])
        self.points = min(self.k + 1, (self.k + 5) // 2)
        self.hermite = arithmetic.table(_hermite(self.points))
        self.degree = max(16, arithmetic.bits // 3)
        self.series, self.jet = Series(system, self.degree), arithmetic.zeros(self.degree + 1, n)
        self.Y, self.F = arithmetic.zeros(self.k + 1, n), arithmetic.zeros(self.k + 1, n)  # newest first
        self.f, self.poly, self.one = arithmetic.zeros(n), arithmetic.zeros(2 * self.points, n), arithmetic.zeros(1)

    def _reach(self, terms: Array, degree: int) -> float:
        """The |v| up to which the series, cut at this degree, is right to round-off."""
        sizes = {s: max(abs(terms[s])) for s in (degree - 1, degree) if s < len(terms)}
        return min([0.5, *(float((self.state.eps / size) ** (1 / s)) for s, size in sizes.items() if size)])

    @classmethod
    def resolve(cls, options: dict[str, Any], settings: Settings, constants: Constants) -> dict[str, Any]:
        scheme, item = _scheme(options), options["frequency"]
        if not scheme.fits:
            return {"scheme": scheme, "frequency": None}
        if not item:
            raise ProblemError("lmef: a fit needs a frequency. Add --option frequency=EXPR, or options.frequency.")
        rule = Rule(parse_expression(item, "frequency", juxtapose=True), item)
        frequency = constants.problem.model.scope.resolve(rule)
        if not frequency.varies and not constants.given:
            h = settings.step if settings.end >= settings.start else -settings.step
            constructor.checked_values(scheme, constants.checked([rule], "frequency")[0] * h, settings.arithmetic)
        return {"scheme": scheme, "frequency": frequency}

    def prepare(self, settings: Settings) -> None:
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
    def _start_step(self, t: Real, y: Array, h: Real, new: Array) -> None:
        """Taylor steps held to round-off."""
        state, jet = self.state, self.jet
        new[:] = y
        left = h
        for _ in range(MOST_SUBSTEPS):
            unit = self.series.expand_anew(t + (h - left), new, self.unit, self.degree, jet)
            if state.status != RUNNING:
                return
            s = 0.8 * reach(jet, self.degree, state.eps * (abs(new) + 1e-3 * (peak(new) + peak(jet[1]))) + state.tiny)
            new += increment(jet, self.degree, minimum(s, left / unit))
            if s >= left / unit:
                return
            self.unit = unit * s
            left -= self.unit
        state.status = DIVERGED

    def _fit(self, t: Real, y: Array, h: Real) -> None:
        self.frequency(t, y, self.one)  # type: ignore[misc]
        v = self.one[0] * h
        if v == self.v:
            return
        self.widest = max(self.widest, abs(v))
        if abs(v) <= self.reaches[0]:
            self._sum_series(v, SHORT_DEGREE)
        elif self.reaches[1] < abs(v) < INF:
            self.wanted, self.state.status = v, ASSIST
        else:
            self._sum_series(v, SERIES_DEGREE)

    def _sum_series(self, v: Real, degree: int) -> None:
        x, last = (v * v, degree // 2) if self.even else (v, degree)
        evens = self.terms[last]  # two chains, which the processor runs side by side
        odds = self.terms[last - 1]
        for s in unroll(last - 2, 0, -2):
            evens, odds = evens * (x * x) + self.terms[s], odds * (x * x) + self.terms[s - 1]
        self.c[:], self.v = self.terms[0] + x * (evens * x + odds), v

    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        state, k, Y = self.state, self.k, self.Y
        self.by_starter = state.taken < k - 1 or h != state.h
        if self.by_starter:
            self._start_step(t, y, h, new)
            self.system.rare_rhs(t + h, new, self.f)
            return 0 * peak(self.f)
        if self.frequency is not None:
            self._fit(t, y, h)
            if state.status != RUNNING:
                return NAN
        a, b = self.c[: k + 1], self.c[k + 1 :]
        known = (h * (b[1:] @ self.F[:k]) - a[2:] @ (Y[1:k] - y)) * (
            1 / a[0]
        )  # as a change of y, since the a add up to 0
        if self.factors is not None:
            return self._newton(t + h, y, known, a[0] / (h * b[0]), new)
        new[:] = y + known
        self.system.rhs(t + h, new, self.f)
        return 0 * peak(self.f)

    def _newton(self, t: Real, y: Array, known: Array, shift: Real, new: Array) -> Real:
        """Solves shift (y_new - y - known) = f(y_new)."""
        state, factors = self.state, self.factors
        assert factors is not None
        change = self.extrapolation @ (self.Y[: self.k] - y)
        inverse = 1 / (abs(y) + abs(change) + abs(known) + 1e-3 * peak(y) + state.tiny)
        self.one[0] = shift
        before = INF
        for iteration in range(self.most_iterations):
            new[:] = y + change
            self.system.rhs(t, new, self.f)
            if iteration == 0 or iteration > 3:
                factors.update(t, new)
                factors.factor(self.one)
            factors.row[:, 0] = self.f - shift * (change - known)
            factors.solve()
            change += factors.row[:, 0]
            size = peak(factors.row[:, 0] * inverse)
            if has_settled(size, before, iteration, 4 * state.eps, state.eps):
                new[:] = y + change
                return 0.0
            if not finite(size):
                break
            before = size
        state.status = DIVERGED
        return NAN

    def accept(self, t: Real, y: Array, h: Real) -> None:
        for j in unroll(self.k, 0, -1):
            self.Y[j], self.F[j] = self.Y[j - 1], self.F[j - 1]
        self.Y[0], self.F[0] = y, self.f
        self.t, self.h, self.dense = t, h, False

    @outlined
    def interpolate(self, t: Real, out: Array) -> None:
        m = self.points
        if self.by_starter:
            self._start_step(self.t - self.h, self.Y[1], t - (self.t - self.h), out)
            return
        if not self.dense:
            self.poly[:] = self.hermite[:, :m] @ (self.Y[:m] - self.Y[0]) + self.h * (self.hermite[:, m:] @ self.F[:m])
            self.dense = True
        out[:] = self.Y[0] + increment(self.poly, 2 * m - 1, (t - self.t) / self.h)

    @classmethod
    def amplification(cls, z: Array, options: Mapping[str, Any]) -> Array:
        scheme = _scheme(options)
        v = constant(options["frequency"], "frequency") if options["frequency"] else 0
        a, b = np.split(constructor.checked_values(scheme, v, DOUBLES), 2)
        characteristic = a - z[:, None] * b
        companion = np.tile(np.eye(scheme.steps, k=-1, dtype=complex), (len(z), 1, 1))
        companion[:, 0] = -characteristic[:, 1:] / characteristic[:, :1]
        return companion


METHOD = Lmef
