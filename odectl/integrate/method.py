"""What a method is: a description of itself, and four kernels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from odectl.integrate.controllers import Controller
from odectl.integrate.system import System
from odectl.kernel import Array, Real, Record, maximum, peak, sqrt, total

if TYPE_CHECKING:
    from odectl.spec.problem import Constants
    from odectl.spec.settings import Settings


class Option(NamedTuple):
    """`kind` is a tuple of words, a range of whole numbers, float for a positive number, or None for the
    method to read itself from the item as written."""

    help: str
    kind: Any
    default: Any = None


class Method(Record):
    name: ClassVar[str]
    summary: ClassVar[str]
    citation: ClassVar[str]
    order: ClassVar[str]
    policies: ClassVar[tuple[str, ...]] = ("adaptive", "fixed")
    paper_is_fixed: ClassVar[bool] = False  # the policy `paper` means a fixed step
    options: ClassVar[Mapping[str, Option]] = {}
    needs: ClassVar[str] = "f"
    stiff: ClassVar[bool] = False
    most_digits: ClassVar[int | None] = None
    compiles: ClassVar[bool] = True
    stride: ClassVar[int] = 1  # a step of the driver, in the method's own h
    coarse_dense_output: ClassVar[bool] = False  # so much less accurate than a step that a root is stepped to
    interval: ClassVar[float] = 0.0  # of stability on the real axis: steps that stay near it mean stiffness

    def __init__(self, system: System, policy: str, options: Mapping[str, Any]) -> None:
        self.system, self.state, self.policy = system, system.state, policy
        self.controller = Controller(system.state)

    @classmethod
    def resolve(cls, options: dict[str, Any], settings: Settings, constants: Constants) -> dict[str, Any]:
        """Checks the options against the problem, and completes them. One compiled method serves equal results."""
        return options

    def prepare(self, settings: Settings) -> None:
        """Takes what is not compiled in, before each run."""

    def assist(self) -> None:
        """Python's answer to the status ASSIST."""

    def report(self) -> tuple[dict[str, Any], list[str]]:
        """After a run: what the method found or chose, and warnings."""
        return {}, []

    def start(self, t: Real, y: Array, h: Real) -> Real:
        """Forgets the past. Returns a first step; h is the one to expect, or 0 if none is known."""
        raise NotImplementedError

    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        """Fills `new` with y(t + h) and returns its error in tolerances, or NaN if there is no result."""
        raise NotImplementedError

    def accept(self, t: Real, y: Array, h: Real) -> None:
        """The attempt stands: y holds at t, its end. The state is still at its start."""
        raise NotImplementedError

    def interpolate(self, t: Real, out: Array) -> None:
        """The solution inside the step last accepted."""
        raise NotImplementedError

    def stability_interval(self) -> Real:
        return self.interval

    def may_be_stiff(self) -> bool:
        """False spares the driver a look at the spectral radius."""
        return True

    @classmethod
    def amplification(cls, z: Array, options: Mapping[str, Any]) -> Array:
        """For y' = λy and each z = hλ, the matrix that carries the method's values over one step."""
        raise NotImplementedError


def rms(values: Array) -> Real:
    return sqrt(total(values * values) * (1 / len(values)))


def first_step(system: System, t: Real, y: Array, f: Array, order: int) -> Real:
    """From y, f and a difference of f, after Hairer, Nørsett and Wanner, but with no unit of time assumed."""
    state = system.state
    weights = state.weights(y, y) + state.eps * peak(y)
    size = maximum(peak(y / weights), 1.0)
    span = abs(state.end - t)
    trial = 1e-3 * span
    if peak(f / weights) * trial > 0.01 * size:
        trial = 0.01 * size / peak(f / weights)
    nearby, slope = y + state.direction * trial * f, f + 0.0
    system.rare_rhs(t + state.direction * trial, nearby, slope)
    bend = peak((slope - f) / weights) / trial
    h = 100 * trial
    if not bend * h * h < size:
        h = sqrt(size / bend) if bend < 1e300 else trial
    return state.direction * maximum(h * size ** (-1 / (order + 1)), 1e-3 * trial)


def has_settled(change: Real, before: Real, sweeps: int, goal: Real, eps: Real) -> bool:
    """Whether an iteration has met its goal, or has stopped gaining at the level of round-off."""
    return change <= goal or (sweeps >= 3 and before <= change < 500 * eps)
