"""Newton's iteration, and the tests that end it."""

from __future__ import annotations

from enum import IntEnum
from typing import Any, Generic, Protocol, TypeVar

from odectl.kernel import INF, Array, Real, Record, finite, maximum, rough_power
from odectl.linear.lu import Factors
from odectl.linear.repeated import Repeated

Solver = TypeVar("Solver", bound=Factors | Repeated)

ROUND_OFF = 500  # times eps: a change this small that no longer shrinks is noise
SMALLEST_SCALE = 1e-3  # of the largest state, for one near zero: it carries the rounding of the others


class Verdict(IntEnum):
    UNDECIDED = 0
    CONVERGED = 1
    DIVERGED = 2
    UNDEFINED = 3  # an iterate left the domain of the equations


class NonlinearSystem(Protocol):
    def residual(self, out: Array, iteration: int, *given: Any) -> None:
        """At the present iterate. It may renew the factors first; iterations count from 1."""

    def correct(self, correction: Array, *given: Any) -> Real:
        """Adds the correction to the iterate, and returns its size."""


def has_settled(change: Real, before: Real, iteration: int, goal: Real, eps: Real) -> bool:
    """Whether an iteration has met its goal, or has stopped gaining at the level of round-off."""
    return change <= goal or (iteration >= 3 and before <= change < ROUND_OFF * eps)


class Goal(Record):
    def judge(self, change: Real, before: Real, iteration: int) -> Verdict:
        raise NotImplementedError

    def forget(self) -> None:
        """What the last iterations showed no longer holds."""

    def needs_jacobian(self, iteration: int) -> bool:
        return iteration == 1


class ToRoundOff(Goal):
    """For corrections whose size is relative. No shorter step can be had, so it spares no Jacobian that may help."""

    PATIENCE = 4  # iterations with one Jacobian
    FAR = 1e-3  # a correction after which the Jacobian may be another

    last_change: Real = 0.0

    def __init__(self, eps: Real, ulps: int) -> None:
        self.eps, self.ulps = eps, ulps

    def judge(self, change: Real, before: Real, iteration: int) -> Verdict:
        self.last_change = change
        is_done = has_settled(change, before, iteration, self.ulps * self.eps, self.eps)
        return Verdict.CONVERGED if is_done else Verdict.UNDECIDED

    def needs_jacobian(self, iteration: int) -> bool:
        return iteration == 1 or iteration > self.PATIENCE or self.last_change > self.FAR


class ToTolerance(Goal):
    """For corrections whose size is in tolerances. What is left after one follows from the rate of contraction."""

    SHARE = 0.01  # of the tolerance, for what is left
    NEGLIGIBLE = 0.001  # a change that ends the iteration at any rate
    FASTEST_HOPED = 0.1  # the rate of contraction, before two iterations have shown it
    SLOWEST = 0.7  # beyond that, a shorter step is cheaper
    NOISE = 0.2  # at the finest tolerances, a change below this that does not contract is round-off

    contraction: Real = 1.0

    def forget(self) -> None:
        self.contraction = 1.0

    def judge(self, change: Real, before: Real, iteration: int) -> Verdict:
        if iteration > 1:
            self.contraction = change / before
        rate = self.contraction if iteration > 1 else maximum(rough_power(self.contraction, 0.5), self.FASTEST_HOPED)
        if change * rate <= self.SHARE * (1 - rate) or change < self.NEGLIGIBLE:
            return Verdict.CONVERGED
        if iteration > 1 and rate > self.SLOWEST:
            return Verdict.CONVERGED if change < self.NOISE else Verdict.DIVERGED
        return Verdict.UNDECIDED


class Newton(Record, Generic[Solver]):
    iterations: int = 0  # of the last solution

    def __init__(self, factors: Solver, goal: Goal) -> None:
        self.factors, self.goal = factors, goal

    def solve(self, equations: NonlinearSystem, most: int, *given: Any) -> Verdict:
        """`given` is handed on to the equations."""
        before = INF
        for iteration in range(1, most + 1):
            equations.residual(self.factors.x, iteration, *given)
            self.factors.solve()
            change = equations.correct(self.factors.x, *given)
            self.iterations = iteration
            verdict = self.goal.judge(change, before, iteration) if finite(change) else Verdict.UNDEFINED
            if verdict != Verdict.UNDECIDED:
                return verdict
            before = change
        return Verdict.DIVERGED
