"""How a model is to be solved, in the numbers of the working arithmetic."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from fractions import Fraction

from odectl.arithmetic import Arithmetic
from odectl.expr.graph import PAST, Node
from odectl.expr.vectors import Index
from odectl.kernel import Array, Real
from odectl.model.measures import Measures
from odectl.model.model import Expressions, Model

MOST_COMPARED_STEPS = 255  # rows of a run that saves every step, at whose times a second run is asked for its own


class PolicyName(StrEnum):
    """How steps are chosen. integrate/policies.py has the object for each."""

    ADAPTIVE = "adaptive"
    FIXED = "fixed"
    PAPER = "paper"


class Rows(IntEnum):
    """Which are saved."""

    STEPS = 0
    FINAL = 1
    EVEN = 2
    LISTED = 3


@dataclass(eq=False, repr=False)
class Grid:
    """Output times: `count` of them, at start + i*numerator/denominator or as listed; or every step; or the last."""

    kind: Rows = Rows.STEPS
    count: int = 0
    numerator: Real = 0
    denominator: Real = 1
    times: list[Real] = field(default_factory=list)


@dataclass(eq=False, repr=False)
class Settings:
    """How to integrate and what to keep, in the working arithmetic."""

    arithmetic: Arithmetic
    start: Real
    end: Real
    rtol: Real
    atol: Array
    has_atol: Array  # by state: whether it was given, by name or with the tolerance
    has_tolerance: bool
    policy: PolicyName
    step: Real  # 0 unless fixed; likewise the next two unless given
    first_step: Real
    shortest: Real
    longest: Real
    max_steps: int
    nonnegative: Index | None
    grid: Grid
    columns: Expressions
    measures: Measures
    variable_sizes: Array | float = 1.0  # by direction of the tangents
    is_second: bool = False  # it checks another run, so its steps must not be that one's
    first_eps: Real = 0  # of that run, if it has fewer digits: its rows' times are no more exact
    passed_stops: tuple[int, ...] = ()  # events that do not stop it, since the run that it checks was resumed there

    @property
    def derived(self) -> list[Node]:
        """What is worked out from the solution."""
        return [*self.columns.nodes, *self.measures.formulas.nodes]


def has_delays(model: Model, settings: Settings) -> bool:
    """In the equations, or only in what is derived."""
    return model.dynamics.has_delays or any(node.depends & PAST for node in settings.derived)


def default_tolerance(arithmetic: Arithmetic) -> Real:
    return arithmetic.number(Fraction(1, 10 ** (arithmetic.digits - 2 if arithmetic.digits else 9)))


def finest_tolerance(arithmetic: Arithmetic) -> Real:
    return arithmetic.number(Fraction(1, 10 ** (arithmetic.decimals + 1)))
