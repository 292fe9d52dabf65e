"""Taylor's method, on coefficients from the graph's recurrences."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from odectl.arithmetic import log10
from odectl.integrate.controllers import Proposed
from odectl.integrate.method import Method, Option
from odectl.integrate.series import Series, increment, reach
from odectl.integrate.state import NO_DERIVATIVE
from odectl.integrate.system import System
from odectl.kernel import NAN, Array, Real, finite, maximum, minimum, peak, rough_power

if TYPE_CHECKING:
    from odectl.spec.problem import Constants
    from odectl.spec.settings import Settings

USUAL_CAPACITY = 22  # in doubles, one compiled jet serves every order up to this
SAFETY = 0.85
GROWTH = 1e4  # of a step over the last, where the series says nothing against it


def order_for(rtol: Real, in_doubles: bool) -> int:
    """Jorba and Zou's -ln(tol)/2 is best where a step costs order^2. In registers it costs less, so go higher."""
    nats = -log10(rtol) * math.log(10)
    return min(USUAL_CAPACITY, math.ceil(0.5 * nats) + 5) if in_doubles else math.ceil(0.5 * nats) + 3


def advance(c: Array, order: int, s: Real, carry: Array, new: Array, new_carry: Array, slope: Array) -> None:
    """The polynomial at s, summed with compensation, and its derivative by s."""
    value = c[order].copy()
    derivative = c[order] * 0.0
    for k in range(order - 1, 0, -1):
        derivative = derivative * s + value
        value = value * s + c[k]
    slope[:] = derivative * s + value
    change = value * s + carry
    new[:] = c[0] + change
    new_carry[:] = change - (new - c[0])


def defect(ahead: Array, slope: Array, s: Real, stretch: Real, weights: Array, eps: Real) -> Real:
    """The step's error, judged by how far the polynomial's slope at its end is from f there.

    The last coefficients cannot see a kink, or a solution that is flatter than the order where the step began.
    """
    f = ahead[1] * stretch
    return peak((f - slope) * s / (4 * weights + 1024 * eps * (abs(ahead[0]) + abs(f * s))))


def interval(order: int) -> Real:
    """Of stability on the real axis."""
    return 0.372 * order + 1.35


def looks_stiff(c: Array, order: int, s: Real, weights: Array) -> bool:
    """A stiff mode rules the last coefficients, whose ratio is then its eigenvalue."""
    return (order * s) ** 2 * peak(c[order] / weights) >= 0.4 * interval(order) ** 2 * peak(c[order - 2] / weights)


class Taylor(Method):
    name = "taylor"
    summary = "Taylor series of high order; the fastest on smooth problems, and the choice for many digits."
    citation = (
        "À. Jorba and M. Zou, A software package for the numerical integration of ODEs by means of high-order "
        "Taylor methods, Experimental Mathematics 14 (2005) 99-117."
    )
    order = "any"
    needs = "a Taylor jet"
    options = {"order": Option("The degree of the series. Default: from the tolerance.", range(2, 20_001))}

    degree: int = 0
    now: int = 0  # which of the two jets is at the start of the step
    t: Real = 0.0  # where the last step began, and its unit
    last_unit: Real = 0.0
    unit: Real = 0.0
    next_unit: Real = 0.0
    usable: bool = True

    def __init__(self, system: System, policy: str, options: Mapping[str, Any]) -> None:
        super().__init__(system, policy, options)
        zeros = system.arithmetic.zeros
        self._order, self.capacity = options["order"], options["capacity"]
        self.controller: Proposed = Proposed(self.state)
        self.series = Series(system, self.capacity)
        self.c = zeros(2, self.capacity + 1, system.n)
        self.carry, self.new_carry, self.slope = zeros(system.n), zeros(system.n), zeros(system.n)

    @classmethod
    def resolve(cls, options: dict[str, Any], settings: Settings, constants: Constants) -> dict[str, Any]:
        if settings.arithmetic.digits:  # with room for the tighter run that estimates the error
            return options | {"capacity": options["order"] or order_for(settings.arithmetic.eps, False) + 8}
        if (options["order"] or 0) > 60:
            from odectl.errors import ProblemError

            raise ProblemError("taylor: an order above 60 gains nothing in doubles. Lower it, or add --digits.")
        return options | {"capacity": options["order"] or USUAL_CAPACITY}

    def prepare(self, settings: Settings) -> None:
        self.degree = self._order or min(self.capacity, order_for(settings.rtol, not settings.arithmetic.digits))

    def report(self) -> tuple[dict[str, Any], list[str]]:
        return {"order": self.degree}, []

    def start(self, t: Real, y: Array, h: Real) -> Real:
        self.now, self.usable = 0, True
        self.carry[:] = 0.0
        self.unit = self.series.expand_anew(t, y, h, self.degree, self.c[0])
        return self.unit * minimum(SAFETY * reach(self.c[0], self.degree, self._weights(self.c[0])), GROWTH)

    def _weights(self, c: Array) -> Array:
        """With c[1] in them, so that a state that starts from zero has a weight under atol = 0 too."""
        return self.state.weights(c[0], 1e-3 * c[1])

    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        state, here, ahead = self.state, self.c[self.now], self.c[1 - self.now]
        if not self.usable:
            state.status = NO_DERIVATIVE
            return NAN
        s = h * (1 / self.unit)
        advance(here, self.degree, s, self.carry, new, self.new_carry, self.slope)
        # The next jet is made now: its first coefficient checks this step, and its last ones size the next.
        self.next_unit = h if abs(s) > 1e-3 else self.unit * 1e-3
        self.series.expand(t + h, new, self.next_unit, self.degree, ahead)
        if self.policy == "fixed":
            return 0.0 * peak(ahead[1])
        error = defect(ahead, self.slope, s, self.unit / self.next_unit, state.weights(y, new), state.eps)
        if error <= 1:
            ratio = minimum(SAFETY * reach(ahead, self.degree, self._weights(ahead)), 2.0 if state.retried else GROWTH)
            self.controller.factor = ratio * (self.next_unit / h)
        else:
            self.controller.factor = minimum(maximum(0.8 * rough_power(error, -1 / self.degree), 0.1), 0.5)
        return error

    def accept(self, t: Real, y: Array, h: Real) -> None:
        self.t, self.last_unit, self.unit = self.state.t, self.unit, self.next_unit
        self.now = 1 - self.now
        self.carry[:] = self.new_carry
        if not finite(peak(self.c[self.now, self.degree] + self.c[self.now, self.degree - 1])):
            self.usable = False
            self.controller.factor = 1.0

    def interpolate(self, t: Real, out: Array) -> None:
        c = self.c[1 - self.now]
        out[:] = c[0] + increment(c, self.degree, (t - self.t) / self.last_unit)

    def stability_interval(self) -> Real:
        return interval(self.degree)

    def may_be_stiff(self) -> bool:
        c = self.c[self.now]
        return looks_stiff(c, self.degree, self.state.h / self.unit, self._weights(c))

    @classmethod
    def amplification(cls, z: Array, options: Mapping[str, Any]) -> Array:
        total = np.ones_like(z)
        for k in range(options["order"] or order_for(1e-9, True), 0, -1):
            total = 1 + total * z / k
        return total[:, None, None]


METHOD = Taylor
