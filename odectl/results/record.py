"""What is kept of a run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict

from odectl.results.spool import RowStore

Figure = float | str  # a decimal string where a double would lose it
COMPLETE = ("ok", "stopped")  # of the statuses


@dataclass(init=False, eq=False, repr=False)
class Summary:
    """The keys of the JSON record, as attributes."""

    status: str
    message: str | None
    warnings: list[str]
    problem: str
    method: str
    rtol: Figure
    atol: Figure | dict[str, Figure]
    step: float | None
    parameters: dict[str, Any]

    # Written out, since generating them for each subclass takes a millisecond of every command
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Summary) and vars(self) == vars(other)

    def __repr__(self) -> str:
        import reprlib

        short = reprlib.Repr()
        short.maxlevel, short.maxstring = 1, 60
        given = ((key, x) for key, x in vars(self).items() if x not in (None, {}, []) and key != "digests")
        return f"{type(self).__name__}({', '.join(f'{key}={short.repr(x)}' for key, x in given)})"

    def record(self) -> dict[str, Any]:
        return dict(vars(self))


class Carried(TypedDict, total=False):
    """What `resume` needs beside the summary. JSON has None for what is not finite."""

    parameters: list[Figure | None]  # as events have left them, without those that follow others
    first: list[Figure | None]  # of the invariants
    # Older files have none of these
    sides: Sequence[float | None]  # of the events' guards
    guards: dict[str, Any]  # all that is known of them and of the switches, with a digest of which those are
    events: dict[str, Any]  # periods that have changed, conditions that hold, and firings that have yet to act
    past: dict[str, Any]  # as far back as a delay may reach
    tangents: list[Figure | None]  # the sensitivities at a fixed time
    measures: dict[str, Any]  # as far as they have been taken
    is_dead_end: bool
    sunk: list[int]  # the states that have been below atol
    warnings: list[str]  # of what the steps have met


@dataclass(eq=False, repr=False)
class Stats(Summary):
    """Of a single run."""

    t: Figure
    final: dict[str, Figure]
    ns: int
    nrs: int
    hmin: float | None
    hmax: float | None
    fcn: int
    derivatives: int
    jacobians: int
    error: Figure | None
    max_error: Figure | None
    error_estimate: Figure | None
    invariants: dict[str, Figure]
    events: dict[str, int]
    points: int
    output: str | None
    seconds: float
    digits: int | None
    trusted_digits: int | None
    methods: dict[str, int]
    options: dict[str, Any]
    # Not in older files
    estimates: dict[str, Figure] = field(default_factory=dict)  # by kind of result; `error_estimate` is the largest
    least_trusted: str | None = None  # what `trusted_digits` is of
    own_scale: bool = False  # an atol that was not given is a share of each state's own size
    relative_drifts: dict[str, Figure | None] = field(default_factory=dict)
    label: str | None = None  # the method that was asked for, with its options, as `compare` takes it
    start: Figure | None = None
    nominal_order: int | None = None  # of the method, if it kept to one
    digests: dict[str, str | None] = field(default_factory=dict)  # of equations, initial state, and a method as data
    measures: dict[str, Figure | None] = field(default_factory=dict)
    sensitivities: dict[str, dict[str, Figure]] = field(default_factory=dict)  # of `final`, by state and variable
    t_sensitivities: dict[str, Figure] = field(default_factory=dict)  # of `t`, if that moves

    @property
    def is_complete(self) -> bool:
        return self.status in COMPLETE


@dataclass(repr=False, eq=False)
class Recorded:
    """What a result file or a checkpoint holds."""

    stats: Stats
    problem: str  # the text of the problem file
    settings: dict[str, Any]
    citation: str
    time: str  # the independent variable's name
    column_names: list[str]
    rows: RowStore  # t, the states, their sensitivities, the invariants' errors, the columns
    log: RowStore  # the event's number, t, the states
    tables: dict[str, tuple[list[str], list[str]]] = field(default_factory=dict)
    carried: Carried = field(default_factory=Carried)

    @property
    def states(self) -> list[str]:
        return list(self.stats.final)

    @property
    def variables(self) -> list[str]:
        """Of the sensitivities."""
        return list(next(iter(self.stats.sensitivities.values()), ()))

    @property
    def sensitivity_names(self) -> list[str]:
        variables = [name + "(0)" * (name in self.stats.final) for name in self.variables]
        return [f"d{state}/d{name}" for state in self.stats.final for name in variables] if variables else []

    @property
    def names(self) -> list[str]:
        """Of the columns of `rows`."""
        return [self.time, *self.states, *self.sensitivity_names, *self.stats.invariants, *self.column_names]

    def parts(self) -> dict[str, Any]:
        """Where each dataset of the result file lies in a row."""
        states = 1 + len(self.stats.final)
        tangents = states + len(self.stats.final) * len(self.variables)
        invariants = tangents + len(self.stats.invariants)
        return {
            "t": 0,
            "y": slice(1, states),
            "sensitivity": slice(states, tangents),
            "invariant_error": slice(tangents, invariants),
            "columns": slice(invariants, None),
        }
