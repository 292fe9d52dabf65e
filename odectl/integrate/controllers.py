"""Step size controllers. Each turns a step's scaled error into the factor for the next try."""

from __future__ import annotations

from odectl.integrate.state import State
from odectl.kernel import Real, Record, maximum, minimum, rough_power

NEGLIGIBLE = 1e-10  # an error below this is round-off, and shows no trend


class Controller(Record):
    def __init__(self, state: State) -> None:
        self.stepping = state.stepping

    def accepted(self, h: Real, error: Real) -> Real:
        raise NotImplementedError

    def rejected(self, h: Real, error: Real) -> Real:
        """The error may be NaN."""
        return 0.5


class Elementary(Controller):
    """For an estimate that scales as h^order."""

    def __init__(self, state: State, order: int, safety: float, least: float, most: float) -> None:
        super().__init__(state)
        self.order, self.safety, self.least, self.most = order, safety, least, most

    def factor(self, error: Real) -> Real:
        return maximum(self.safety * rough_power(error, -1 / self.order), self.least)

    def accepted(self, h: Real, error: Real) -> Real:
        return minimum(self.factor(error), 1.0 if self.stepping.retried else self.most)

    def rejected(self, h: Real, error: Real) -> Real:
        return minimum(self.factor(error), self.safety)


class Predictive(Controller):
    """Gustafsson's: where the error has been rising, expect it to go on."""

    last_h: Real = 0.0
    last_factor: Real = 0.0

    def predict(self, h: Real, error: Real, order: int, safety: Real) -> Real:
        plain = rough_power(maximum(error, NEGLIGIBLE), -1 / order)
        trend = 1.0
        if self.stepping.taken > 1:
            trend = minimum(plain * (h / (self.last_h * self.last_factor)), 1.0)
        self.last_h, self.last_factor = h, plain
        return safety * plain * trend


class Proposed(Controller):
    """For a method that knows more than one number about its error, and sets `factor` itself."""

    factor: Real = 1.0

    def accepted(self, h: Real, error: Real) -> Real:
        return self.factor

    def rejected(self, h: Real, error: Real) -> Real:
        return self.factor if self.factor < 1 else 0.5
