"""All that a run knows about itself. It outlives a change of method, so it holds data and no code of a method."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.backend.routine import Tables
from odectl.kernel import Array, Real, Record, maximum

# Why the driver returns. It goes on after the first group, once Python has done what is asked.
RUNNING, CHANGE_METHOD, NO_DERIVATIVE, CHANGE_SLIDING, ASSIST = range(5)
DONE, STOPPED, INTERRUPTED = range(5, 8)
NOT_FINITE, STEP_TOO_SMALL, TOO_MANY_STEPS, DIVERGED, NEGATIVE, PILE_UP, CRAWLING, UNDECIDED, REFUSED = range(8, 17)

EVERY_STEP, FINAL_ONLY, EVEN, LISTED = range(4)  # which rows are saved
BUFFER = 2**15  # numbers; small enough to stay in the processor's cache


class Sizes(NamedTuple):
    states: int
    parameters: int
    table_data: int
    invariants: int
    columns: int
    guards: int
    events: int
    times: int  # listed ones, of output and of events


class State(Record):
    # The request
    end: Real = 0.0
    direction: Real = 1.0
    rtol: Real = 0.0
    has_tolerance: bool = False
    step: Real = 0.0
    first_step: Real = 0.0
    shortest: Real = 0.0
    longest: Real = 0.0
    max_steps: int = 0
    automatic: bool = False  # hand over to another method when the stiffness changes
    resumed: bool = False
    grid: int = EVERY_STEP
    grid_count: int = 0
    grid_start: Real = 0.0
    grid_numerator: Real = 0.0
    grid_denominator: Real = 1.0

    # Where the run is: y holds at t, and `new` at `reached`, the end of the last accepted step
    status: int = RUNNING
    budget: int = 0
    t: Real = 0.0
    reached: Real = 0.0
    h: Real = 0.0
    target: Real = 0.0  # no step goes past it
    fresh: bool = True  # the method must start anew
    retried: bool = False  # the step in hand has been rejected before
    undefined: bool = False  # the last rejection was for NaN or infinity
    origin: Real = 0.0  # of the last fresh start
    taken: int = 0  # steps since then
    hand_back: int = 0  # ns at which a stand-in method returns control

    # Statistics
    ns: int = 0
    nrs: int = 0
    fcn: int = 0
    derivatives: int = 0
    jacobians: int = 0
    hmin: Real = 0.0
    hmax: Real = 0.0

    # Health
    next_checkup: int = 0
    method_began: int = 0
    misfits: int = 0
    stiff_steps: int = 0
    undefined_steps: int = 0
    flips: int = 0
    culprit: int = 0
    pace_steps: int = 0
    pace_time: Real = 0.0
    pace: Real = 0.0

    # Output
    full: bool = False
    row_due: bool = False
    jumped: bool = False  # y is not on the last step's dense output
    filled: int = 0
    next_row: int = 0
    row_time: Real = 0.0
    last_row: Real = 0.0
    max_error: Real = 0.0
    logged: int = 0
    piece: Real = 0.0  # length over which the guards were last well resolved
    aim: Real = 0.0  # a root that a step is to end on

    def __init__(self, arithmetic: Arithmetic, sizes: Sizes) -> None:
        zeros, n = arithmetic.zeros, sizes.states
        self.sizes, self.eps, self.tiny = sizes, arithmetic.eps, arithmetic.tiny
        self.y, self.new, self.atol = zeros(n), zeros(n), zeros(n)
        self.sunk, self.rebound = zeros(n), zeros(n)
        self.parameters, self.tables = zeros(sizes.parameters), Tables(zeros(sizes.table_data))
        self.first, self.change, self.drift = (zeros(sizes.invariants) for _ in range(3))
        self.times = zeros(sizes.times)

        buffer = BUFFER // (16 if arithmetic.digits else 1)
        width = 1 + n + sizes.invariants + sizes.columns
        self.rows = zeros(max(2, buffer // width), width)
        self.log = zeros(max(2 * sizes.events, buffer // (n + 2)) if sizes.events else 0, n + 2)  # event, t, y

        # By guard: its cell; how far outside that it was left; how deep inside it has been since; its last flip
        self.cells, self.slack, self.depth, self.flipped = (zeros(sizes.guards) for _ in range(4))
        self.sliding = np.zeros(sizes.guards, dtype=np.int64)
        self.last_hit, self.crowd = zeros(sizes.guards), np.zeros(sizes.guards, dtype=np.int64)

        # By event. A timed one is due at start + turn*numerator/denominator, or at times[turn] in a range of them.
        self.counts, self.turn = np.zeros(sizes.events, dtype=np.int64), zeros(sizes.events)
        self.due, self.period = zeros(sizes.events), zeros(sizes.events, 3)
        self.listed = np.zeros((sizes.events, 2), dtype=np.int64)

    def weights(self, old: Array, new: Array) -> Array:
        """What a step's error is measured against."""
        return self.atol + self.tiny + self.rtol * maximum(abs(old), abs(new))

    def resolution(self, t: Real) -> Real:
        """Times closer than this are one instant."""
        return 4 * self.eps * abs(t)

    def ahead(self, a: Real, b: Real) -> Real:
        """How far a lies beyond b, in the direction of the run."""
        return self.direction * (a - b)
