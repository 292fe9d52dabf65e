"""The T-function series: one step from the Taylor coefficients of the force."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from odectl.kernel import Array, Real
from odectl.methods._oscillators import OscillatorMethod

if TYPE_CHECKING:
    from odectl.spec.settings import Settings


class TSeries(OscillatorMethod):
    name = "tseries"
    summary = "One-step series for forced, damped oscillators; exact on the linear part and on one frequency."

    def prepare(self, settings: Settings) -> None:
        order = self._options["order"]
        self.q = order if self.policy == "fixed" else max(order, 6) if order else self.adaptive_order(settings)
        self.count = 0

    def report(self) -> tuple[dict[str, Any], list[str]]:
        return super().report()[0] | {"order": self.q}, []

    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        if self.policy != "fixed":
            return self.adaptive_series_step(t, y, h, new)
        self.series_step(t, y, h, True, new)
        return 0.0

    def accept(self, t: Real, y: Array, h: Real) -> None:
        """The weights of the attempt are the dense output."""


METHOD = TSeries
