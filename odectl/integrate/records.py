"""What a run remembers. It outlives a change of method, so these hold data and nothing of a method.

At most one file assigns to a record's fields, and tests/test_shape.py holds them to that. Other files can change it
only by its own methods, so all that may happen to it stands here and in that file.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.kernel import INF, NAN, Array, Real, Record, maximum, minimum, where

BUFFER = 2**15  # doubles; small enough to stay in the processor's cache


def _rows_that_fit(width: int, arithmetic: Arithmetic) -> int:
    return BUFFER // (1 if arithmetic.is_double else 16) // width


class Kept(Record):
    """Its arrays that are named in `KEPT` go into a result, for `resume`."""

    KEPT: ClassVar[tuple[str, ...]]

    def save(self, arithmetic: Arithmetic) -> dict[str, list[Any]]:
        return {name: arithmetic.export_all(getattr(self, name)) for name in self.KEPT}

    def restore(self, saved: Mapping[str, Sequence[Any]], arithmetic: Arithmetic) -> None:
        """What JSON could not hold stays as it is."""
        for name in set(self.KEPT) & set(saved):
            array = getattr(self, name)
            array[:] = [old if x is None else arithmetic.number(x) for x, old in zip(saved[name], array, strict=True)]


class Position(Record):
    """Where the run is."""

    t: Real = 0.0

    def __init__(self, arithmetic: Arithmetic, states: int, parameters: int) -> None:
        self.y, self.parameters = arithmetic.zeros(states), arithmetic.zeros(parameters)

    def restore(self, t: Real, y: Array, parameters: Array) -> None:
        self.move(t, y)
        self.parameters[:] = parameters

    def move(self, t: Real, y: Array) -> None:
        self.t, self.y[:] = t, y

    def set_state(self, i: int, value: Real) -> None:
        self.y[i] = value

    def set_parameter(self, i: int, value: Real) -> None:
        self.parameters[i] = value

    def lift(self, is_positive: Array, share: Real) -> None:
        """To this share of its depth above zero; from zero itself a population would never grow back."""
        self.y[:] = where(is_positive * self.y < 0, -share * self.y, self.y)

    def hold_above(self, bounds: Array) -> None:
        self.y[:] = where(self.y < bounds, 0.0, self.y)


class Stepping(Record):
    """The step in hand. Written by the driver."""

    h: Real = 0.0  # to try next
    target: Real = 0.0  # no step goes past it
    reached: Real = 0.0  # the end of the last accepted step, where `new` holds
    fresh: bool = True  # the method must start anew
    retried: bool = False  # the step has been rejected before
    undefined: bool = False  # the last rejection was for NaN or infinity
    is_tentative: bool = False  # the method is at work on what has changed nothing yet
    origin: Real = 0.0  # of the last fresh start
    taken: int = 0  # steps since then

    def __init__(self, arithmetic: Arithmetic, states: int) -> None:
        self.new = arithmetic.zeros(states)

    def hand_over(self, keeps_step: bool) -> None:
        """To another method, or to other equations."""
        self.fresh, self.taken = True, 0
        self.h = self.h if keeps_step else 0

    def take(self, reached: Real, new: Array) -> None:
        """A step that lanes have made."""
        self.fresh, self.reached, self.new[:] = False, reached, new


class Counters(Record):
    NAMES = ("ns", "nrs", "fcn", "derivatives", "jacobians")

    ns: int = 0
    nrs: int = 0
    fcn: int = 0
    derivatives: int = 0
    jacobians: int = 0
    hmin: Real = INF
    hmax: Real = 0.0

    def reset(self) -> None:
        self.ns, self.nrs, self.fcn, self.derivatives, self.jacobians = 0, 0, 0, 0, 0
        self.hmin, self.hmax = INF, 0.0

    def save(self) -> dict[str, Any]:
        saved = {name: int(getattr(self, name)) for name in self.NAMES}
        hmin, hmax = (float(min(self.hmin, self.hmax)), float(self.hmax)) if self.ns else (None, None)
        return {**saved, "hmin": hmin, "hmax": hmax}

    def restore(self, saved: Mapping[str, Any]) -> None:
        for name in self.NAMES:
            setattr(self, name, saved[name])
        self.hmin, self.hmax = saved["hmin"] or INF, saved["hmax"] or 0.0

    def count_step(self, size: Real, was_cut: bool) -> None:
        self.ns += 1
        self.hmax = maximum(size, self.hmax)
        if not was_cut:
            self.hmin = minimum(size, self.hmin)

    def count_rejections(self, count: int) -> None:
        self.nrs += count

    def count_rates(self, count: int) -> None:
        self.fcn += count

    def count_derivatives(self) -> None:
        """Of y'' or a Taylor jet, which gives f too."""
        self.fcn += 1
        self.derivatives += 1

    def count_jacobians(self, count: int) -> None:
        self.jacobians += count


class Budget(Record):
    """The steps, and the pieces of a search, until the driver returns to Python."""

    left: int = 0

    def grant(self, count: int) -> None:
        self.left = count

    def spend(self) -> bool:
        self.left -= 1
        return self.left >= 0


class Symptoms(Record):
    """Written by health.py."""

    last_checkup: int = 0
    next_checkup: int = 0
    method_began: int = 0
    hand_back: int = 0  # the step at which a stand-in method returns control; 0 if none is standing in
    misfits: int = 0  # checkups in a row at which another method would have done better
    worth_changing: Real = 0.0  # explicit steps still to go
    stiff_steps: int = 0
    undefined_steps: int = 0
    pace: Real = 0.0  # time for each step, since these two
    pace_steps: int = 0
    pace_time: Real = 0.0
    damped_at: Real = NAN  # where steps were first found too long for a mode that grows
    loose_at: Real = NAN  # where rounding first kept the constraints from fixing a state, and which
    loose_state: int = 0

    def hand_over(self, steps: int, wait: int, hand_back: int) -> None:
        self.misfits, self.method_began, self.last_checkup, self.hand_back = 0, steps, steps, hand_back
        self.next_checkup = min(steps + wait, hand_back or steps + wait)

    def put_off(self, worth_changing: float) -> None:
        self.misfits, self.worth_changing = 0, worth_changing

    def note_looseness(self, t: Real, state: int) -> None:
        if self.loose_at != self.loose_at:
            self.loose_at, self.loose_state = t, state

    def note_damping(self, t: Real) -> None:
        self.damped_at = t if self.damped_at != self.damped_at else self.damped_at


class Depths(Record):
    """By state. Written by troughs.py."""

    def __init__(self, arithmetic: Arithmetic, states: int) -> None:
        self.sunk = arithmetic.zeros(states)  # if it has been below atol: at how many atol it is looked at again
        self.has_regrown = arithmetic.zeros(states)  # 1 if it has then grown by itself
        self.is_positive = arithmetic.zeros(states)  # 1 as long as the equations have not taken it below zero

    def restore(self, sunk: Sequence[int]) -> None:
        self.sunk[:] = 0.0
        self.sunk[list(sunk)] = 1.0

    def watch_for_jumps(self) -> None:
        """For lanes, which follow the depths themselves: afterwards `sunk` is 0 only for states that were set."""
        self.sunk[:] = 1.0

    def excuse(self, i: int, value: Real) -> None:
        """An event has set the state, so its past does not count."""
        self.sunk[i], self.is_positive[i] = 0.0, self.is_positive[i] * (value >= 0)


class Sighting(Record):
    """Written by lookout.py."""

    longest: Real = 0.0  # that the next step may be
    missed: int = -1  # the first argument that no step could follow, counted through all kinds
    time: Real = 0.0  # of that


class Cells(Kept):
    """By guard. Written by switching.py."""

    KEPT = (
        *("cell", "slack", "flipped", "last_hit", "crowd", "sliding", "has_slid", "first_side", "jumped_up"),
        *("jumped_down", "jittered", "landed", "left_zero", "left_by", "leapt", "waits"),
    )

    flips: int = 0
    culprit: int = 0  # the guard that piled up
    smeared_at: Real = 0.0  # where `smear` has last grown

    def __init__(self, arithmetic: Arithmetic, guards: int, states: int) -> None:
        self.cell = arithmetic.zeros(guards)
        self.slack = arithmetic.zeros(guards)  # how far outside its cell it was left
        self.flipped = arithmetic.zeros(guards)  # the side by which it has just left
        self.last_hit = arithmetic.zeros(guards)
        self.crowd = np.zeros(guards, dtype=np.int64)  # hits in a row, each within rounding of the last
        self.sliding = np.zeros(guards, dtype=np.int64)
        self.has_slid = np.zeros(guards, dtype=np.int64)  # so it has drifted off its surface by a slack yet unknown
        self.waits = np.zeros(guards, dtype=np.int64)  # on its bound where the span ends
        # Of the events' guards: the side at the start; the first times of a jump over zero, and of a hit by noise
        self.first_side, self.jumped_up, self.jumped_down, self.jittered = (arithmetic.zeros(guards) for _ in range(4))
        # When a switch first put one on its zero; and when one that began there left it, by which side
        self.landed, self.left_zero, self.left_by = (arithmetic.zeros(guards) for _ in range(3))
        self.leapt = arithmetic.zeros(guards)  # when one first changed sides against its slope, and did not fire
        self.smear = arithmetic.zeros(states)  # by state: what the rounding of the switches' times leaves open

    def forget(self) -> None:
        self.cell[:], self.last_hit[:], self.slack[:], self.flipped[:] = NAN, NAN, 0.0, 0.0
        self.crowd[:], self.sliding[:], self.has_slid[:], self.waits[:] = 0, 0, 0, 1
        self.first_side[:], self.left_by[:] = 0.0, 0.0
        self.jumped_up[:], self.jumped_down[:], self.jittered[:] = NAN, NAN, NAN
        self.landed[:], self.left_zero[:], self.leapt[:] = NAN, NAN, NAN

    def restore_events(self, sides: Array, waits: Sequence[bool]) -> None:
        """Their guards are the last. An older result has no sides."""
        self.cell[len(self.cell) - len(sides) :] = sides
        self.waits[len(self.waits) - len(waits) :] = waits

    def renumber(self, i: int, dropped: int) -> None:
        """So many knots after the first have left the table that this guard searches."""
        self.cell[i] = maximum(self.cell[i] - dropped, 1.0) if self.cell[i] > 0 else self.cell[i]

    def drop_slack(self, i: int) -> None:
        self.slack[i] = 0.0


class Search(Kept):
    """Written by crossings.py."""

    KEPT = ("depth", "touched")

    piece: Real = 0.0  # the length over which the guards were last well resolved

    def __init__(self, arithmetic: Arithmetic, guards: int) -> None:
        self.depth = arithmetic.zeros(guards)  # how far inside its cell a guard has been since its last hit
        # Times at which it has come to a bound without leaving: the last; and the first from which it has gone back
        self.touching, self.touched = arithmetic.zeros(guards), arithmetic.zeros(guards)
        self.vagueness = arithmetic.zeros(guards)  # the most that rounding has left open of a root's time

    def forget(self) -> None:
        self.depth[:], self.touched[:] = 0.0, NAN


class Schedule(Record):
    """By event. Written by actions.py."""

    BUFFER: ClassVar = "log"

    landing: Real = 0.0  # a root that a step is to end on
    culprit: int = 0  # the event that ended the run
    logged: int = 0
    has_jumped: bool = False  # something has been set since the method last started

    def __init__(self, arithmetic: Arithmetic, events: int, firings: int, states: int) -> None:
        self.counts = np.zeros(events, dtype=np.int64)
        self.fired_at = arithmetic.zeros(events)
        entries = max(events + firings, _rows_that_fit(states + 2, arithmetic)) if events else 0
        self.log = arithmetic.zeros(entries, states + 2)  # the event, t, y

    def restore(self, counts: Sequence[int]) -> None:
        self.counts[:] = counts

    def take_jump(self) -> bool:
        has_jumped, self.has_jumped = self.has_jumped, False
        return has_jumped

    def blame(self, e: int) -> None:
        self.culprit = e

    def aim_at(self, root: Real) -> None:
        self.landing = root

    def empty(self) -> None:
        self.logged = 0


class Turns(Kept):
    """By event. Written by timing.py."""

    KEPT = ("first", "numerator", "denominator")

    def __init__(self, arithmetic: Arithmetic, events: int, moving_times: int) -> None:
        # The values of `every` and of `at` that read what events set, as they were last seen
        self.periods, self.times = arithmetic.zeros(events), arithmetic.zeros(moving_times)
        # One with `every` is due at first + turn*numerator/denominator
        self.first, self.numerator, self.denominator = (arithmetic.zeros(events) for _ in range(3))
        self.turn, self.due = arithmetic.zeros(events), arithmetic.zeros(events)
        self.passed = arithmetic.zeros(events)  # when an event first moved this one's time into the past

    def forget(self) -> None:
        self.denominator[:] = 0.0


class Truths(Kept):
    """By event. Written by conditions.py."""

    KEPT = ("holds",)

    def __init__(self, arithmetic: Arithmetic, events: int) -> None:
        self.holds = arithmetic.zeros(events)  # 1 while its `whenever` does


class Queue(Record):
    """Of events that have fired and are yet to act. Written by waiting.py."""

    count: int = 0

    def __init__(self, arithmetic: Arithmetic, room: int, more_columns: int) -> None:
        self.entries = arithmetic.zeros(room, 3 + more_columns)

    def save(self, arithmetic: Arithmetic) -> list[Any]:
        return arithmetic.export_whole(self.entries[: self.count].ravel())

    def restore(self, saved: Sequence[Any], arithmetic: Arithmetic) -> None:
        self.count = len(saved) // (width := self.entries.shape[1])
        self.entries[: self.count] = arithmetic.array(list(saved)).reshape(-1, width)


class Kinks(Record):
    """Written by knots.py."""

    lost_at: Real = NAN  # where a sharp one first found no room among the knots

    def __init__(self, arithmetic: Arithmetic, guards: int) -> None:
        self.cells = arithmetic.zeros(guards)  # at the last restart; half a cell more for one that was sliding


class Drift(Record):
    """By invariant. Written by output.py."""

    def __init__(self, arithmetic: Arithmetic, invariants: int) -> None:
        self.first, self.change, self.largest = (arithmetic.zeros(invariants) for _ in range(3))

    def restore(self, first: Array, largest: Array) -> None:
        self.first[:], self.largest[:] = first, largest


class Readings(Kept):
    """By measure. Written by meter.py."""

    KEPT = ("first", "last", "orientation", "value", "time", "level", "margin", "size", "peak", "doubt")

    reached: Real = NAN  # which is ahead of the run while they pause inside a step
    is_paused: bool = False

    def __init__(self, arithmetic: Arithmetic, measures: int) -> None:
        # The window in the order of the run, with NaN for no end; and -1 if it is written the other way round
        self.first, self.last, self.orientation = (arithmetic.zeros(measures) for _ in range(3))
        self.value = arithmetic.zeros(measures)  # so far
        # Of an extreme: its time, the value there, and by how much another must exceed that
        self.time, self.level, self.margin = (arithmetic.zeros(measures) for _ in range(3))
        # Of the formula: its size as the statistic weighs it, and its largest; and what is left open of the value
        self.size, self.peak, self.doubt = (arithmetic.zeros(measures) for _ in range(3))

    def forget(self) -> None:
        self.value[:], self.margin[:], self.size[:], self.peak[:], self.doubt[:] = 0.0, 0.0, 0.0, 0.0, 0.0
        self.time[:], self.reached, self.is_paused = NAN, NAN, False

    def save(self, arithmetic: Arithmetic) -> dict[str, list[Any]]:
        return super().save(arithmetic) | {"reached": [arithmetic.export(self.reached)]}

    def restore(self, saved: Mapping[str, Sequence[Any]], arithmetic: Arithmetic) -> None:
        for name in self.KEPT:
            getattr(self, name)[:] = NAN
        super().restore(saved, arithmetic)
        self.reached = NAN if saved["reached"][0] is None else arithmetic.number(saved["reached"][0])
        self.is_paused = False


class Cursor(Record):
    """Written by output.py."""

    BUFFER: ClassVar = "rows"

    filled: int = 0
    compared: int = 0  # of those rows, with the closed form
    next_row: int = 0  # of the grid, and its time
    next_time: Real = 0.0
    last_time: Real = 0.0  # of the last row written
    is_owed: bool = False  # a row at the present time
    max_error: Real = 0.0

    def __init__(self, arithmetic: Arithmetic, width: int) -> None:
        self.rows = arithmetic.zeros(max(2, _rows_that_fit(width, arithmetic)), width)  # t, y, invariants, columns

    def restore(self, next_row: int, last_time: Real, max_error: Real) -> None:
        self.next_row, self.last_time, self.max_error = next_row, last_time, max_error

    def empty(self) -> None:
        self.filled, self.compared = 0, 0
