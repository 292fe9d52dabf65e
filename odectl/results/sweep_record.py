"""What is kept of a sweep. It is handled in parts, so that memory does not follow its size."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from odectl.integrate.suspects import Suspect
from odectl.kernel import Array
from odectl.results.record import Figure, Summary

Part = dict[str, Array]  # the arrays of some members
FIRINGS = "firings"  # in a part from a worker: its share of the log
EVENT, TIME, STATES, MEMBER = 0, 1, slice(2, -1), -1  # the columns of the log
OK, STOPPED, FAILED = range(3)
STATUSES = np.array(["ok", "stopped", "failed"], dtype=object)
COUNTED = ("ns", "nrs", "fcn", "hmin", "hmax", "derivatives", "jacobians", "error")
DIMENSIONS = {  # after `member`
    "varied": ("variable",),
    "member_labels": ("label",),
    **dict.fromkeys(("final", "final_digits"), ("state",)),
    **dict.fromkeys(("y", "y_digits"), ("t", "state")),
    **dict.fromkeys(("measures", "measures_digits"), ("measure",)),
    "final_columns": ("column",),
    "columns": ("t", "column"),
    "invariant_drift": ("invariant",),
    "invariant_error": ("t", "invariant"),
    "event_count": ("event",),
    **dict.fromkeys(("status", "t_final", *COUNTED, "suspects", "seconds"), ()),
}
SUSPICIONS = {
    Suspect.NARROW_FEATURE: "The steps may have passed over a narrow feature.",
    Suspect.DAMPED_GROWTH: "The steps may have damped a mode that should grow.",
    Suspect.REGROWN_STATE: "A state sank below atol and grew back.",
    Suspect.EVENT: "An event passed unfired, or may have fired on noise.",
    Suspect.ALL_SMALL: "Every state is as small as atol.",
    Suspect.SHORT_PULSE: "A pulse may be too short for the resolution of time.",
    Suspect.LOST_KINK: "There were too many jumps for the lags to follow.",
    Suspect.LOOSE_CONSTRAINT: "Rounding kept the constraints from fixing a state.",
    Suspect.MEASURE: "A measure has no value, or no sure one.",
    Suspect.DRIFT: "An invariant drifted.",
}


def empty_log(states: int) -> Array:
    return np.zeros((0, states + 3))


def numbered(parts: Iterable[Part]) -> Iterator[tuple[Array, Part]]:
    """Each with its members."""
    first = 0
    for part in parts:
        count = len(part["status"])
        yield np.arange(first, first + count), part
        first += count


@dataclass(repr=False)
class SweepStats(Summary):
    derived: list[str]  # parameters that follow a varied one, and so have no single value
    members: int
    failed: int
    reused: int
    shape: list[int]
    digits: int | None
    output: str | None
    seconds: float
    elapsed: float
    # Not in older files
    keeps_atol: bool = False  # where the tolerance is varied
    stopped: int = 0  # members, by an event
    seed: int | None = None  # if some members are drawn
    grouped_by: list[str] = field(default_factory=list)  # the few values under each of which a population is run
    percentiles: list[dict[str, Any]] = field(default_factory=list)
    failures: list[int] = field(default_factory=list)  # the first members that failed
    estimates: dict[str, Figure] = field(default_factory=dict)  # of the error, by member; the next are of the worst
    error_estimate: Figure | None = None
    trusted_digits: int | None = None
    least_trusted: str | None = None


@dataclass(repr=False, eq=False)
class RecordedSweep:
    stats: SweepStats
    problem: str
    settings: dict[str, Any]
    citation: str
    time: str
    labels: dict[str, list[str]]  # by dimension
    t: Array | None
    parts: Callable[[], Iterator[Part]]
    tables: dict[str, Any] = field(default_factory=dict)
    log: Callable[[], Iterator[Array]] | None = None  # of the firings, in blocks
