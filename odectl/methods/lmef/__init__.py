"""Runs any method that the LMEF constructor builds: sum(a_j y_{n-j}) = h sum(b_j f_{n-j})."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from odectl.arithmetic import DOUBLES
from odectl.errors import ProblemError
from odectl.expr.evaluate import evaluate
from odectl.integrate.abilities import Need
from odectl.integrate.method import Option, Written
from odectl.integrate.outcome import Outcome
from odectl.integrate.policies import Policy
from odectl.integrate.system import System
from odectl.kernel import INF, NAN, Array, Real, fused, unroll
from odectl.methods._multistep import LinearMultistep, TaylorStarter, companion
from odectl.methods.lmef import constructor
from odectl.methods.lmef.scheme import KINDS, Scheme
from odectl.model.settings import Settings
from odectl.model.setup import Setup, require_finite

SERIES_DEGREE, SHORT_DEGREE = 24, 8


def _scheme(options: Mapping[str, Any]) -> Scheme:
    fit = ["trig"] if options["frequency"] and options["fit"] is None else options["fit"] or None
    return constructor.build(options["kind"], options["a"], options["steps"], options["preset"], fit)


class Lmef(LinearMultistep):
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

    def __init__(self, system: System, policy: Policy, options: Mapping[str, Any]) -> None:
        super().__init__(system, policy, options)
        arithmetic, scheme = system.arithmetic, options["scheme"]
        self._scheme = scheme
        self.set_formula(scheme.classical, TaylorStarter(system), is_implicit=scheme.kind != "explicit")
        self.frequency = system.formula(system.equations.adopt(options["frequency"].nodes)) if scheme.fits else None
        terms = np.array(scheme.series(SERIES_DEGREE if scheme.fits else 0))
        self.even = not terms[1::2].any()
        self.terms = arithmetic.table(terms[::2] if self.even else terms)
        self.reaches = [self._reach(terms, degree) for degree in (SHORT_DEGREE, SERIES_DEGREE)]
        self.one = arithmetic.zeros(1)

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

    def steady_order(self) -> int | None:
        return self._scheme.order

    def adapt(self, t: Real, y: Array, h: Real) -> None:
        if self.frequency is None:
            return
        self.frequency(t, y, self.one)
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

    @classmethod
    def amplification(cls, z: Array, options: Mapping[str, Any]) -> Array:
        scheme, frequency = _scheme(options), options["frequency"]
        if frequency and frequency.nodes[0].depends:
            raise ProblemError("lmef: for a region of stability, the frequency is the number v.")
        v = require_finite(evaluate(frequency.nodes)[0], "lmef: frequency", None) if frequency else 0
        return companion(constructor.checked_values(scheme, v, DOUBLES), z)

    @classmethod
    def orders(cls) -> list[tuple[dict[str, Any], int]]:
        fitted = {"kind": "explicit", "steps": 4, "frequency": "1"}
        return [({}, 5), ({"kind": "explicit", "steps": 3}, 3), ({"kind": "bdf", "steps": 4}, 4), (fitted, 4)]


METHOD = Lmef
