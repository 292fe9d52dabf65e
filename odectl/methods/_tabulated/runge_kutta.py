"""Runs a Butcher tableau, explicit or implicit. With `bhat` it can choose its steps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import gmpy2
import numpy as np

from odectl import polynomials
from odectl.arithmetic import DOUBLES
from odectl.integrate.abilities import DONE_BY_THE_DRIVER, Feature, Need
from odectl.integrate.controllers import Elementary
from odectl.integrate.method import first_step, if_finite, rms
from odectl.integrate.outcome import Outcome
from odectl.integrate.policies import Policy
from odectl.integrate.segments import PowerSeries
from odectl.integrate.system import System
from odectl.kernel import Array, Real, combination, finite, fused, peak, unroll
from odectl.methods._tabulated import tableau
from odectl.methods._tabulated.conditions import Condition
from odectl.methods._tabulated.family import Entries, Tabulated
from odectl.methods._tabulated.hermite import Bootstrap
from odectl.methods._tabulated.stages import Stages, Substeps


class RungeKutta(Tabulated):
    supports = DONE_BY_THE_DRIVER | {Feature.CONSTRAINTS}

    def __init__(self, system: System, policy: Policy, options: Mapping[str, Any]) -> None:
        super().__init__(system, policy, options)
        b, order = self.entries["b"], int(self.order)
        self.e = system.arithmetic.table(b - self.entries.get("bhat", b))
        self.estimate_order = min(order, self.findings.properties["embedded_order"] or order) + 1
        self.controller = Elementary(self.state, self.estimate_order, safety=0.9, least=0.2, most=5.0)
        self.slope = system.arithmetic.zeros(system.n)
        # Of the dense output. One less than the order keeps the order; a tolerance asks for the accuracy of a step.
        self.degree = order if policy.controls_error else order - 1

    def start(self, t: Real, y: Array, h: Real) -> Real:
        self.system.rare_rhs(t, y, self.slope)
        if not finite(peak(self.slope)):
            self.meet(Outcome.NOT_FINITE)
        return h if h != 0 else first_step(self.system, t, y, self.slope, self.estimate_order)

    def error(self, y: Array, h: Real, new: Array, k: Array) -> Real:
        if not self.policy.controls_error:
            return 0.0
        return rms(h * combination(self.e, k) / self.state.weights(y, new))

    @staticmethod
    def conditions(entries: Entries, weights: str) -> Iterator[Condition]:
        return tableau.conditions(entries["A"], entries[weights], weights)

    @staticmethod
    def qualities(entries: Entries, slack: float) -> dict[str, Any]:
        a, b = entries["A"], entries["b"]
        return {"a_stable": tableau.is_a_stable(a, b, slack), "symplectic": tableau.is_symplectic(a, b, slack)}


class Explicit(RungeKutta):
    summary = "An explicit Runge-Kutta method."

    def __init__(self, system: System, policy: Policy, options: Mapping[str, Any]) -> None:
        super().__init__(system, policy, options)
        arithmetic, a, b = system.arithmetic, self.entries["A"], self.entries["b"]
        self.ends_on_result = bool(np.array_equal(a[-1], b))  # its last stage is the next step's first
        self.s = len(b) - self.ends_on_result
        self.a, self.b, self.c = arithmetic.table(a), arithmetic.table(b[: self.s]), arithmetic.table(a.sum(axis=1))
        self.k, self.dense = arithmetic.zeros(self.s + 1, system.n), Bootstrap(system, self.degree)
        self.segment = self.dense.segment
        self.limit = tableau.real_interval(a, b)

    @fused
    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        k, a, s = self.k, self.a, self.s
        k[0] = self.slope
        for i in unroll(1, s):
            stage = y + h * combination(a[i, : i - 1], k[: i - 1]) + h * a[i, i - 1] * k[i - 1]  # the newest last
            self.system.rhs(t + self.c[i] * h, stage, k[i])
        new[:] = y + h * combination(self.b, k[:s])
        if self.ends_on_result:
            self.system.rhs(t + h, new, k[s])
        error = self.error(y, h, new, k[: len(self.e)])
        if not error <= 1:
            return error
        if not self.ends_on_result:
            self.system.rhs(t + h, new, k[s])
        return if_finite(k[s], error)

    def accept(self, t: Real, y: Array, h: Real) -> None:
        self.slope[:] = self.k[self.s]

    def build_segment(self, start: Real, end: Real) -> None:
        self.dense.build(start, end, self.state.y, self.stepping.new, self.k[0], self.slope)

    def stability_interval(self) -> Real:
        return self.limit

    @classmethod
    def amplification(cls, z: Array, options: Mapping[str, Any]) -> Array:
        return tableau.explicit_growth(cls.entries["A"], cls.entries["b"], z)[:, None, None]


class Implicit(RungeKutta):
    summary = "An implicit Runge-Kutta method."
    needs = (Need.RATES, Need.JACOBIAN)

    def __init__(self, system: System, policy: Policy, options: Mapping[str, Any]) -> None:
        super().__init__(system, policy, options)
        self.stages = Stages(system, self.entries["A"], self.entries["b"], to_tolerance=policy.controls_error)
        self.dense = Substeps(self.stages, max(self.degree, min(int(self.order), 2)))
        self.segment: PowerSeries = PowerSeries(system.arithmetic, system.n, self.dense.degree)

    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        if not self.stages.solve(t, y, h):
            return self.meet(Outcome.DIVERGED)
        new[:] = y + self.stages.change
        return self.error(y, h, new, self.stages.k)

    def accept(self, t: Real, y: Array, h: Real) -> None:
        """Nothing is kept."""

    def build_segment(self, start: Real, end: Real) -> None:
        self.dense.build(self.segment, start, end, self.state.y, self.stepping.new)

    @classmethod
    def amplification(cls, z: Array, options: Mapping[str, Any]) -> Array:
        """As a quotient, which unlike the stages' system loses nothing far out and may be taken at a pole."""
        with DOUBLES.finer():
            a, b = (np.frompyfunc(gmpy2.mpfr, 1, 1)(cls.entries[key]) for key in ("A", "b"))
            p, q = tableau.stability_function(a, b, DOUBLES.eps)
        return (polynomials.value(list(map(float, p)), z) / polynomials.value(list(map(float, q)), z))[:, None, None]
