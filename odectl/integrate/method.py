"""What a method is: a description of itself, and its kernels."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from enum import Enum, auto
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple

from odectl.integrate.abilities import DONE_BY_THE_DRIVER, Feature, Need
from odectl.integrate.controllers import Controller
from odectl.integrate.outcome import Outcome
from odectl.integrate.policies import Adaptive, Fixed, Policy
from odectl.integrate.segments import Segment
from odectl.integrate.system import System
from odectl.kernel import INF, NAN, Array, Real, Record, finite, maximum, peak, sqrt, total
from odectl.model.settings import Settings
from odectl.model.setup import Setup

# For a first step. The trial step crosses at most so much of the span, and changes y by at most so much of its size.
TRIAL_OF_SPAN, TRIAL_CHANGE = 1e-3, 0.01
LEAST_OF_TRIAL = 1e-3  # so that a wild second derivative cannot stall the start


class Written(Enum):
    """What an option may be, other than a word or a number."""

    TEXT = auto()  # or a list of texts
    EXPRESSION = auto()  # of time, states and parameters, as `Expressions`
    CONSTANT_BY_VARIABLE = auto()  # one for all, or a map: for each variable of second order, `Expressions` or None


class Option(NamedTuple):
    """`kind` is a tuple of words, a range of whole numbers, or for a positive number float or the exact Fraction."""

    help: str
    kind: tuple[str, ...] | range | type[float] | type[Fraction] | Written
    default: Any = None


class Interpolant(Segment):
    """For a method that has no segment of its own, and an `interpolate` that reads only what `accept` has kept."""

    def __init__(self, method: Method) -> None:
        self.method = method

    def at(self, t: Real, out: Array) -> None:
        self.method.interpolate(t, out)


class Method(Record):
    name: ClassVar[str]
    summary: ClassVar[str] = ""
    citation: ClassVar[str]
    order: ClassVar[str] = "unknown"
    policies: ClassVar[tuple[str, ...]] = (Adaptive.name, Fixed.name)
    paper_is_fixed: ClassVar[bool] = False  # the policy `paper` means a fixed step
    options: ClassVar[Mapping[str, Option]] = {}
    needs: ClassVar[tuple[Need, ...]] = (Need.RATES,)
    supports: ClassVar[frozenset[Feature]] = DONE_BY_THE_DRIVER
    stiff: ClassVar[bool] = False
    most_digits: ClassVar[int | None] = None
    compiles: ClassVar[bool] = True
    is_universal: ClassVar[bool] = False  # one machine code can serve all problems. For odectl's own methods only
    chooses_steps: ClassVar[bool] = False  # and takes none but its own
    iterates_to_tolerance: ClassVar[bool] = False  # also with a fixed step
    stride: ClassVar[int] = 1  # a step of the driver, in the method's own h
    coarse_dense_output: ClassVar[bool] = False  # so much less accurate than a step that a root is stepped to
    takes_nudges: ClassVar[bool] = False  # it need not start anew when y is moved by about the tolerance
    interval: ClassVar[float] = 0.0  # of stability on the real axis: steps that stay near it mean stiffness
    exclusive: ClassVar[AbstractContextManager[Any]] = nullcontext()  # a lock, if only one run at a time is safe

    definition: ClassVar[str | None] = None  # of a method that is data: its file's content, as JSON

    obstacle: int = Outcome.FINE

    def __init__(self, system: System, policy: Policy, options: Mapping[str, Any]) -> None:
        state = self.state = system.state
        self.system, self.policy = system, policy
        self.request, self.stepping, self.counters = state.request, state.stepping, state.counters
        self.eps, self.tiny = system.arithmetic.eps, system.arithmetic.tiny
        self.controller = Controller(state)
        self.segment: Segment = Interpolant(self)

    @classmethod
    def resolve(cls, options: dict[str, Any], settings: Settings, setup: Setup) -> dict[str, Any]:
        """Checks the options against the problem, and completes them. One compiled method serves equal results."""
        return options

    @classmethod
    def remarks_on(cls, rtol: Real) -> list[str]:
        """Warnings, if it does not take this tolerance as it is."""
        return []

    def prepare(self) -> None:
        """A kernel, before each run and each member of a sweep: what follows from `request`, such as an order."""

    def assist(self) -> None:
        """Python's answer to the outcome ASSIST."""

    def report(self) -> tuple[dict[str, Any], list[str]]:
        """After a run: what the method found or chose, and warnings."""
        return {}, []

    def steady_order(self) -> int | None:
        """After a run: its order, unless it chooses one by the tolerance."""
        return int(self.order) if str(self.order).isdigit() else None

    def start(self, t: Real, y: Array, h: Real) -> Real:
        """Forgets the past. Returns a first step; h is the one to expect, or 0 if none is known."""
        raise NotImplementedError

    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        """Fills `new` with y(t + h) and returns its error in tolerances, or NaN if there is no result."""
        raise NotImplementedError

    def accept(self, t: Real, y: Array, h: Real) -> None:
        """The attempt stands: y holds at t, its end. The state is still at its start."""
        raise NotImplementedError

    def build_segment(self, start: Real, end: Real) -> None:
        """Fills `segment` for the step just accepted. It is called only if something reads it, and before any event.

        The segment covers the step, with the step as its unit. If it is made to `cover` less, this is called again.
        """

    def draft_segment(self, t: Real, h: Real) -> None:
        """The same for the last attempt, which may be made again. Delays need it, in a `Polynomial` of degree 7."""
        raise NotImplementedError

    def interpolate(self, t: Real, out: Array) -> None:
        """The solution inside the step last accepted, for a method without a segment of its own."""
        raise NotImplementedError

    def meet(self, obstacle: Outcome) -> Real:
        """Names what keeps `start` or `attempt` from a result, and gives the error for `attempt` to return."""
        self.obstacle = obstacle
        return INF if obstacle == Outcome.DIVERGED else NAN

    def take_obstacle(self) -> Outcome:
        obstacle, self.obstacle = self.obstacle, Outcome.FINE
        return obstacle  # type: ignore[return-value]

    def stability_interval(self) -> Real:
        return self.interval

    def damping(self, out: Array) -> None:
        """For a `stiff` method: how fast each state forgets a disturbance, which is -df/dy on the diagonal."""

    def note_radius(self, radius: Real) -> None:
        """The spectral one, if stability has been found to limit the step; else 0."""

    def may_be_stiff(self) -> bool:
        """False spares the driver a look at the spectral radius."""
        return True

    @classmethod
    def amplification(cls, z: Array, options: Mapping[str, Any]) -> Array:
        """For y' = λy and each z = hλ, the matrix that carries the method's values over one step."""
        raise NotImplementedError

    @classmethod
    def coefficients(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        """Those that its paper prints, by name: each a fraction, a text, or a list of them."""
        return {}

    @classmethod
    def properties(cls) -> tuple[dict[str, Any], list[str]]:
        """Those that have been computed from its coefficients, and warnings."""
        return {}, []

    @classmethod
    def orders(cls) -> list[tuple[dict[str, Any], int]]:
        """Options, each with the order that they give at a fixed step. The tests measure every one."""
        return [({}, int(cls.order))]

    @classmethod
    def fixed_order(cls, options: Mapping[str, Any]) -> int | None:
        """That these options hold it to, if they do."""
        return int(options["order"]) if str(options.get("order")).isdigit() else None

    @classmethod
    def lanes(cls) -> Any:
        """Its subclass of `Lanes` for sweeps, or None. That class knows the driver, so it cannot be named here."""
        return None


def if_finite(values: Array, error: Real) -> Real:
    """The error, or NaN unless all the values are finite."""
    return error if finite(peak(values)) else NAN


def rms(values: Array) -> Real:
    return sqrt(total(values * values) * (1 / len(values)))


def first_step(system: System, t: Real, y: Array, f: Array, order: int) -> Real:
    """From y, f and a difference of f, after Hairer, Nørsett and Wanner, but with no unit of time assumed."""
    request = system.state.request
    weights = request.weights(y, y) + request.eps * peak(y)
    size = maximum(peak(y / weights), 1.0)
    span = abs(request.end - t)
    trial = TRIAL_OF_SPAN * span
    if peak(f / weights) * trial > TRIAL_CHANGE * size:
        trial = TRIAL_CHANGE * size / peak(f / weights)
    nearby, slope = y + request.direction * trial * f, f + 0.0
    system.rare_rhs(t + request.direction * trial, nearby, slope)
    bend = peak((slope - f) / weights) / trial
    h = trial * (1 / TRIAL_CHANGE)
    if not bend * h * h < size:
        h = sqrt(size / bend) if finite(bend) else trial
    return request.direction * maximum(h * size ** (-1 / (order + 1)), LEAST_OF_TRIAL * trial)
