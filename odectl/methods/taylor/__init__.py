"""Taylor's method, on coefficients from the graph's recurrences."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from odectl.errors import ProblemError
from odectl.integrate.abilities import DONE_BY_THE_DRIVER, Feature, Need
from odectl.integrate.controllers import Proposed
from odectl.integrate.method import Method, Option, if_finite
from odectl.integrate.outcome import Outcome
from odectl.integrate.policies import Policy
from odectl.integrate.segments import PowerSeries
from odectl.integrate.series import Series, reach
from odectl.integrate.system import System
from odectl.kernel import Array, Real, finite, maximum, minimum, peak, rough_power
from odectl.methods.taylor.steps import (
    A_LITTLE,
    GROWTH,
    SAFETY,
    USUAL_CAPACITY,
    advance,
    advance_by_powers,
    defect,
    interval,
    looks_stiff,
    order_for,
)
from odectl.model.settings import Settings
from odectl.model.setup import Setup


class Taylor(Method):
    name = "taylor"
    summary = "Taylor series of high order; the fastest on smooth problems, and the choice for many digits."
    citation = (
        "À. Jorba and M. Zou, A software package for the numerical integration of ODEs by means of high-order "
        "Taylor methods, Experimental Mathematics 14 (2005) 99-117."
    )
    order = "any"
    needs = (Need.JET,)
    supports = DONE_BY_THE_DRIVER | {Feature.CONSTRAINTS}
    is_universal = True
    options = {"order": Option("The degree of the series. Default: from the tolerance.", range(2, 20_001))}

    degree: int = 0
    now: int = 0  # which of the two jets is at the start of the step
    last_unit: Real = 0.0  # of the jets at the last step's start, at this one's, and at its end
    unit: Real = 0.0
    next_unit: Real = 0.0
    usable: bool = True

    def __init__(self, system: System, policy: Policy, options: Mapping[str, Any]) -> None:
        super().__init__(system, policy, options)
        zeros = system.arithmetic.zeros
        self.given_order, self.capacity = options["order"], options["capacity"]
        self.in_doubles = system.arithmetic.is_double
        self.controller: Proposed = Proposed(self.state)
        self.series = Series(system, self.capacity)
        self.c = zeros(2, self.capacity + 1, system.n)
        self.segment: PowerSeries = PowerSeries(system.arithmetic, system.n, self.capacity)
        self.carry, self.new_carry, self.slope = zeros(system.n), zeros(system.n), zeros(system.n)

    @classmethod
    def resolve(cls, options: dict[str, Any], settings: Settings, setup: Setup) -> dict[str, Any]:
        if not settings.arithmetic.is_double:  # with room for the tighter run that estimates the error
            return options | {"capacity": options["order"] or order_for(settings.arithmetic.eps, False) + 8}
        if (options["order"] or 0) > 60:
            raise ProblemError("taylor: an order above 60 gains nothing in doubles. Lower it, or add --digits.")
        return options | {"capacity": options["order"] or USUAL_CAPACITY}

    def prepare(self) -> None:
        self.degree = self.given_order or min(self.capacity, order_for(self.request.rtol, self.in_doubles))

    def report(self) -> tuple[dict[str, Any], list[str]]:
        return {"order": self.degree}, []

    def steady_order(self) -> int | None:
        return self.degree if self.given_order or not self.policy.controls_error else None

    def start(self, t: Real, y: Array, h: Real) -> Real:
        self.now, self.usable = 0, True
        self.carry[:] = 0.0
        self.unit, obstacle = self.series.expand_anew(t, y, h, self.degree, self.c[0])
        self.meet(obstacle)
        return self.unit * minimum(SAFETY * reach(self.c[0], self.degree, self._weights(self.c[0])), GROWTH)

    def _weights(self, c: Array) -> Array:
        return self.state.weights(c[0], A_LITTLE * c[1])

    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        state, here, ahead = self.state, self.c[self.now], self.c[1 - self.now]
        if not self.usable:
            return self.meet(Outcome.NO_DERIVATIVE)
        s = h * (1 / self.unit)
        summed = advance if self.in_doubles else advance_by_powers
        summed(here, self.degree, s, self.carry, new, self.new_carry, self.slope)
        # The next jet is made now: its first coefficient checks this step, and its last ones size the next.
        self.next_unit = h if abs(s) > A_LITTLE else self.unit * A_LITTLE
        self.series.expand(t + h, new, self.next_unit, self.degree, ahead)
        if not self.policy.controls_error:
            return if_finite(ahead[1], 0.0)
        error = defect(ahead, self.slope, s, self.unit / self.next_unit, state.weights(y, new), self.eps)
        if error <= 1:
            ratio = minimum(
                SAFETY * reach(ahead, self.degree, self._weights(ahead)), 2.0 if self.stepping.retried else GROWTH
            )
            self.controller.factor = ratio * (self.next_unit / h)
        else:
            self.controller.factor = minimum(maximum(0.8 * rough_power(error, -1 / self.degree), 0.1), 0.5)
        return error

    def accept(self, t: Real, y: Array, h: Real) -> None:
        self.last_unit, self.unit = self.unit, self.next_unit
        self.now = 1 - self.now
        self.carry[:] = self.new_carry
        if not finite(peak(self.c[self.now, self.degree] + self.c[self.now, self.degree - 1])):
            self.usable = False
            self.controller.factor = 1.0

    def build_segment(self, start: Real, end: Real) -> None:
        self.segment.take(self.c[1 - self.now], self.degree)
        self.segment.cover(start, end, self.last_unit)

    def stability_interval(self) -> Real:
        return interval(self.degree)

    def may_be_stiff(self) -> bool:
        c = self.c[self.now]
        return looks_stiff(c, self.degree, self.stepping.h / self.unit, self._weights(c))

    @classmethod
    def amplification(cls, z: Array, options: Mapping[str, Any]) -> Array:
        total = np.ones_like(z)
        for k in range(options["order"] or order_for(1e-9, True), 0, -1):
            total = 1 + total * z / k
        return total[:, None, None]

    @classmethod
    def orders(cls) -> list[tuple[dict[str, Any], int]]:
        return [({"order": order}, order) for order in (2, 5, 8)]

    @classmethod
    def lanes(cls) -> Any:
        from odectl.methods.taylor.lanes import TaylorLanes

        return TaylorLanes


METHOD = Taylor
