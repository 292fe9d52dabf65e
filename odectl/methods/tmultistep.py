"""The T-function multistep method: the force is interpolated, at past steps, by cos, sin and a polynomial.

The paper interpolates by a polynomial alone, which is not exact on its own first problem. That is the option
`formulas: printed`. It takes x'' and x''' from the equation at every step, as the paper does at the first.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from odectl.arithmetic import Arithmetic
from odectl.errors import ProblemError
from odectl.integrate.equations import working_rates
from odectl.integrate.method import if_finite
from odectl.integrate.outcome import Outcome
from odectl.integrate.policies import Policy
from odectl.integrate.system import System
from odectl.kernel import NAN, Array, Real, Record, floor, fused, maximum, minimum, outlined, peak, rough_power
from odectl.methods._oscillators import OscillatorMethod, annihilate, oscillators
from odectl.methods._tfunctions import TFunctions
from odectl.model.settings import Settings
from odectl.model.setup import Setup

WIDEST_FIXED_ANGLE = 3  # of |βh|: on an even grid the fit is singular at π
TAIL = {"fitted": 0, "printed": 2}  # weights beyond the nodes' number: D² + β² leaves two of a polynomial
MOST_SWEEPS = 50
MOST_PARTS = 10**6


class ForceFit(Record):
    """The weights of C_0..C_{q-1} that take given values at given nodes."""

    def __init__(self, functions: TFunctions, arithmetic: Arithmetic, capacity: int) -> None:
        self.functions, self.table = functions, arithmetic.zeros(capacity, 3)

    @outlined
    @fused
    def __call__(self, nodes: Array, values: Array, first: int, q: int, b: Real, w: Array) -> None:
        """On nodes[first : first + q]. The basis is C_m, C_{m+1} and Newton's polynomials."""
        d, theta = self.table, nodes[first:]
        m = 0 if abs(b * (theta[0] - theta[q - 1])) >= q - 1 else q - 2
        for i in range(q):
            d[i, 0] = values[first + i]
            d[i, 1], d[i, 2] = self.functions.basis(m, b, theta[i]), self.functions.basis(m + 1, b, theta[i])
        for j in range(1, q):
            for i in range(q - 1, j - 1, -1):
                d[i] = (d[i] - d[i - 1]) / (theta[i] - theta[i - j])
        upper, lower = d[q - 2], d[q - 1]
        determinant = upper[1] * lower[2] - upper[2] * lower[1]
        lam, mu = (
            (upper[0] * lower[2] - upper[2] * lower[0]) / determinant,
            (upper[1] * lower[0] - upper[0] * lower[1]) / determinant,
        )
        w[:] = 0 * lam
        for j in range(q - 3, -1, -1):  # Horner's rule, on Taylor coefficients times n!
            for n in range(q - 3 - j, 0, -1):
                w[n] = n * w[n - 1] - theta[j] * w[n]
            w[0] = d[j, 0] - lam * d[j, 1] - mu * d[j, 2] - theta[j] * w[0]
        annihilate(w, b, q)
        w[m] += lam
        w[m + 1] += mu


class PolynomialFit(ForceFit):
    """The q + 2 weights of the polynomial through q values: the paper's Definitions 4 and 5."""

    def __call__(self, nodes: Array, values: Array, first: int, q: int, b: Real, w: Array) -> None:
        ForceFit.__call__(self, nodes, values, first, q, 0 * b, w)
        annihilate(w, b, q + 2)


class TMultistep(OscillatorMethod):
    name = "tmultistep"
    summary = "Multistep method for forced, damped oscillators; long steps when the linear part is fast or stiff."

    k: int = 2
    stored: int = 0
    parts: int = 1  # of the series step just taken; 0 if it was a multistep one
    even: bool = False  # the fits on the fixed grid are in `maps`

    def __init__(self, system: System, policy: Policy, options: Mapping[str, Any]) -> None:
        super().__init__(system, policy, options)
        zeros = system.arithmetic.zeros
        self.mode, self.most = options["mode"], options["most"]
        self.is_as_printed, self.tail = options["formulas"] == "printed", TAIL[options["formulas"]]
        self.fit = (PolynomialFit if self.is_as_printed else ForceFit)(self.functions, system.arithmetic, self.capacity)
        # Entry 0 is the step's end; then come the past values, newest first.
        self.times, self.nodes, self.values = zeros(self.most + 2), zeros(self.most + 2), zeros(self.m, self.most + 2)
        self.maps = None if policy.controls_error else zeros(2, self.m, self.most + 1, self.capacity)
        self.predicted, self.other, self.ratios = zeros(system.n), zeros(system.n), zeros(3)
        self.unit_values, self.kept = zeros(self.most + 2), zeros(self.m, self.capacity)

    @classmethod
    def resolve(cls, options: dict[str, Any], settings: Settings, setup: Setup) -> dict[str, Any]:
        options, angle = super().resolve(options, settings, setup), 0.0
        if settings.step and setup.varied is None and options["formulas"] == "fitted":
            found = oscillators(working_rates(setup.model.dynamics, settings.arithmetic), options)
            angle = max(setup.evaluate([each.beta for each in found])) * settings.step
        if angle > WIDEST_FIXED_ANGLE:
            raise ProblemError(
                f"tmultistep: beta * step = {float(angle):.3g} is above 3, and at pi the fit is singular. "
                f"Use a step under {float(3 * settings.step / angle):.3g}, or the T-function series."
            )
        most = options["order"] or min(30, max(12, (settings.arithmetic.digits or 0) // 2))
        return options | {"most": most, "capacity": max(options["capacity"], most + 2 + TAIL[options["formulas"]])}

    def prepare(self) -> None:
        self.q, self.count = self.adaptive_order() if self.policy.controls_error else self.most + 2, 0

    def report(self) -> tuple[dict[str, Any], list[str]]:
        return super().report()[0] | {"order": self.most, "mode": self.mode}, []

    def steady_order(self) -> int | None:
        return None if self.policy.controls_error else self.most + (self.mode != "explicit")

    def start(self, t: Real, y: Array, h: Real) -> Real:
        first = OscillatorMethod.start(self, t, y, h)
        self.k, self.stored, self.even = 2 if self.policy.controls_error else self.most, 0, False
        self.evaluate_force(t, y)
        self._store(t)
        return first

    def _store(self, t: Real) -> None:
        self.times[0], self.values[:, 0] = t, self.force
        self.stored = min(self.stored + 1, self.most)
        for j in range(self.stored, 0, -1):
            self.times[j], self.values[:, j] = self.times[j - 1], self.values[:, j - 1]

    @outlined
    def _by_series(self, t: Real, y: Array, h: Real, new: Array) -> None:
        """In parts, since a stiff linear part spoils a long series if F reads a state."""
        self.other[:] = y
        for part in range(self.parts):
            if self.obstacle == Outcome.FINE:
                self.series_step(t + part * h / self.parts, self.other, h / self.parts, True, new)
                self.other[:] = new

    def _map_even_grid(self, maps: Array, h: Real) -> None:
        """The fit is linear in F, and with a fixed step its nodes never change.

        It is mapped for F at the newest node and for the others' differences from that, which are small.
        """
        for first in range(2):
            for j in range(first, self.k + 1):
                self.unit_values[:] = self.functions.one if j == first else 0 * h
                self.unit_values[j] = self.functions.one
                for e in range(self.m):
                    self.fit(
                        self.nodes, self.unit_values, first, self.k + 1 - first, self.beta[e] * h, maps[first, e, j]
                    )
        self.even = True

    @outlined
    def _formula(self, first: int, k: int, new: Array) -> None:
        """On k past values: with first = 1 the predictor, with first = 0 the corrector."""
        self.count = k + 1 - first + self.tail
        for e in range(self.m):
            if self.maps is not None and self.even:
                newest, older = self.values[e, first], self.values[e, first + 1 : k + 1]
                self.w[e] = (
                    newest * self.maps[first, e, first] + (older - newest) @ self.maps[first, e, first + 1 : k + 1]
                )
            else:
                self.fit(self.nodes, self.values[e], first, k + 1 - first, self.beta[e] * self.h, self.w[e])
            if self.is_as_printed:  # x''' holds the true slope of F
                self.w[e, 1] = self.force_jet[1, e] * (self.h / self.unit)
        self.apply(new)

    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        k = self.k
        if self.stored < k or abs(h) < 1e-3 * abs(t - self.times[2]):
            self.parts = 1
            if self.policy.controls_error:
                return self.adaptive_series_step(t, y, h, new)
            if self.reads_state:
                self.parts = int(minimum(floor(abs(h) * self.pace()) + 1, MOST_PARTS))
            self._by_series(t, y, h, new)
            self.evaluate_force(t + h, new)
            return if_finite(self.force, 0.0)
        self.parts = 0
        self.begin_step(t, y, h, min(k + 2, self.most + 1) + self.tail)
        if self.is_as_printed:
            self.unit, obstacle = self.series.expand_anew(t, y, h, 2, self.jet, self.force_jet)
            if obstacle != Outcome.FINE:
                return self.meet(obstacle)
        self._place_nodes(t, h)
        if self.reads_state or self.mode == "explicit":  # else nothing looks at the prediction
            self._formula(1, k, self.predicted)
        self._evaluate(t + h, self.predicted)
        if self.mode == "explicit":
            new[:] = self.predicted
        else:
            self._formula(0, k, new)
        if self.mode == "implicit" and self.reads_state and not self._iterate(t + h, new):
            self.controller.factor = 0.5
            return self.meet(Outcome.DIVERGED)
        error = self._control(h, new) if self.policy.controls_error else 0.0
        if error <= 1 and self.mode != "explicit" and self.reads_state:
            self.evaluate_force(t + h, new)
        return if_finite(self.force, error)

    def _place_nodes(self, t: Real, h: Real) -> None:
        one = self.functions.one
        if self.maps is not None and self.even and h == self.stepping.h:
            return
        self.nodes[0] = one
        for j in range(1, self.stored + 1):
            self.nodes[j] = (self.times[j] - t) / h if self.policy.controls_error else (1 - j) * (self.stepping.h / h)
        self.even = False
        if self.maps is not None and h == self.stepping.h:
            self._map_even_grid(self.maps, h)

    def _evaluate(self, t: Real, y: Array) -> None:
        self.evaluate_force(t, y)
        self.values[:, 0] = self.force

    def _iterate(self, t: Real, new: Array) -> bool:
        state = self.state
        for _ in range(MOST_SWEEPS):
            self.other[:] = new
            self._evaluate(t, new)
            self._formula(0, self.k, new)
            allowed = 50 * self.eps * (maximum(abs(state.y), abs(new)) + peak(new)) + self.tiny
            if self.policy.controls_error:
                allowed = maximum(allowed, state.weights(state.y, new) / 100)
            if peak((new - self.other) / allowed) <= 1:
                return True
        return False

    def _control(self, h: Real, new: Array) -> Real:
        """Corrector less predictor, for k and its neighbours; picks the next order and step."""
        k, ratios, count = self.k, self.ratios, self.count
        self.kept[:] = self.w
        ratios[:] = 0.0
        error = NAN
        for j in range(max(2, k - 1), min(k + 1, self.stored) + 1):
            self._formula(1, j, self.term)
            self._formula(0, j, self.other)
            size = self.norm(self.other - self.term, new)
            ratios[j - k + 1] = minimum(0.8 * rough_power(size, -1 / (j + 1)), 2.0) if size == size else 0.0
            error = size if j == k else error
        self.w[:], self.count = self.kept, count
        best = 0 if ratios[0] > ratios[1] or (error <= 1 and ratios[0] == ratios[1]) else 1
        if not error <= 1:
            self.k = k - 1 + best
            self.propose(h, minimum(maximum(ratios[best], 0.2), 0.8))
            return error
        best = 2 if ratios[2] > ratios[best] else best
        factor = minimum(ratios[best], 1.0 if self.stepping.retried else 2.0)
        self.k = k - 1 + best
        self.propose(h, 1.0 if 1 <= factor < 1.2 else factor)
        return error

    def accept(self, t: Real, y: Array, h: Real) -> None:
        self._store(t)

    def build_segment(self, start: Real, end: Real) -> None:
        is_inside = self.parts > 1 and self.request.ahead(end, start + 1.5 * self.h) > 0
        if self.parts > 1:  # one at a time
            self.series_step(start, self.state.y, self.h, True, self.other)
        OscillatorMethod.build_segment(self, start, start + self.h if is_inside else end)

    @classmethod
    def orders(cls) -> list[tuple[dict[str, Any], int]]:
        return [({"order": 4, "mode": "explicit"}, 4), ({"order": 4}, 5), ({"order": 4, "mode": "implicit"}, 5)]


METHOD = TMultistep
