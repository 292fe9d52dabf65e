"""The words in which methods and lanes say what they need and what they support. solver/matching.py reads them."""

from enum import Enum


class Need(Enum):
    """Of the model. Its graph gives every derivative, so only the last two can be lacking."""

    RATES = "f"
    SECOND_DERIVATIVE = "y''"
    JACOBIAN = "the Jacobian"
    JACOBIAN_IF_IMPLICIT = "the Jacobian if implicit"
    JET = "a Taylor jet"
    JET_TO_START = "a Taylor jet to start"
    SECOND_ORDER = "equations x'' = ..."
    SEPARABLE = "separable equations"


class Feature(Enum):
    """What a job may have. Whatever does not list it as supported is never given it."""

    EVENTS = "events"
    DELAYED_EVENTS = "events with a delay"
    OPEN_SPAN = "an open span"
    SWITCHES = "switches"
    INVARIANTS = "invariants"
    COLUMNS = "columns"
    MEASURES = "measures"
    GRID = "a grid of output times"
    NONNEGATIVE = "states that are held nonnegative"
    FIELDS = "large families of states without an atol"
    FIRST_STEP = "a first step"
    SHORTEST_STEP = "a smallest step"
    LONGEST_STEP = "a largest step"
    DELAYS = "delays"
    CONSTRAINTS = "constraints"
    ALGEBRAIC = "equations that cannot be solved for the highest derivatives"
    TANGENTS = "sensitivities or Lyapunov exponents"


# Listed, so that a feature which asks more of a method is not supported before that method says so.
DONE_BY_THE_DRIVER = frozenset(
    Feature[name]
    for name in (
        *("EVENTS", "SWITCHES", "INVARIANTS", "COLUMNS", "GRID", "NONNEGATIVE", "FIELDS"),
        *("FIRST_STEP", "SHORTEST_STEP", "LONGEST_STEP", "DELAYED_EVENTS", "OPEN_SPAN", "MEASURES", "TANGENTS"),
    )
)
