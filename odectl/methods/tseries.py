"""The T-function series: one step from the Taylor coefficients of the force."""

from __future__ import annotations

from typing import Any

from odectl.kernel import Array, Real
from odectl.methods._oscillators import LOWEST_ADAPTIVE, OscillatorMethod


class TSeries(OscillatorMethod):
    name = "tseries"
    summary = "One-step series for forced, damped oscillators; exact on the linear part and on one frequency."

    def prepare(self) -> None:
        order = self.given_order
        self.q = (
            (max(order, LOWEST_ADAPTIVE) if order else self.adaptive_order()) if self.policy.controls_error else order
        )
        self.count = 0

    def report(self) -> tuple[dict[str, Any], list[str]]:
        return super().report()[0] | {"order": self.q}, []

    def steady_order(self) -> int | None:
        return self.q if self.given_order else None

    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        if self.policy.controls_error:
            return self.adaptive_series_step(t, y, h, new)
        self.series_step(t, y, h, True, new)
        return 0.0

    def accept(self, t: Real, y: Array, h: Real) -> None:
        """The weights of the attempt are the dense output."""


METHOD = TSeries
