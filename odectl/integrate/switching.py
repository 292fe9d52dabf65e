"""Keeps every guard in the right cell: switches flip, turn back, or slide along their surface."""

from __future__ import annotations

from typing import TYPE_CHECKING

from odectl.integrate.bounds import Bounds
from odectl.integrate.crossings import Crossings
from odectl.integrate.guards import FLOOR, KIND, SIGN, Guards
from odectl.integrate.outcome import Outcome
from odectl.integrate.segments import Segment
from odectl.integrate.system import System
from odectl.kernel import NAN, Array, Real, Record, finite, maximum, minimum, outlined, peak, sqrt, where

if TYPE_CHECKING:
    from odectl.integrate.consistency import Consistency
    from odectl.integrate.saltation import Saltation

PILE = 16  # hits in a row, each at once after the last
# "At once" is this many resolutions of t at least and at most; between them, this share of the span
AT_ONCE_LEAST, AT_ONCE_MOST, AT_ONCE_SHARE = 256, 2**18, 1e-8
# In units of a guard's rounding error:
LOST_REBOUND = 100  # a rebound that goes no deeper is lost in it
ON_THE_SURFACE = 1e3
MOST_FROM_DENSE_OUTPUT = 1e6  # what is left at a root counts as rounding up to here
CREEPING = 0.01  # of the tolerance, that a guard would cover at its present rate in all the time so far
NO_POLE = 1e-3  # a guard that has shrunk to this share of what it was has a root, whatever its slope says
# In resolutions of t:
ON_ITS_EDGE = 8  # a switch this near may as well have its other branch
SHORT_PULSE = 1e7  # a longer one has its width to enough digits
MOST_TRIED = 4  # branches at one instant


def _first(so_far: Real, t: Real) -> Real:
    return so_far if so_far == so_far else t


class Switching(Record):
    horizon: Real = 0.0  # the next zero of a guard that is linear in time
    has_switched: bool = False  # in the last `flip`, some switch has changed its branch
    has_flipped: bool = False  # and one that is not linear in time
    has_wrapped: bool = False  # and one that is a `floor`
    settled_at: Real = NAN
    is_at_seam: bool = False  # of a resumed run
    is_piled_up: bool = False
    has_sliding_changed: bool = False

    def __init__(
        self,
        system: System,
        segment: Segment,
        guards: Guards,
        consistency: Consistency | None,
        saltation: Saltation | None,
    ) -> None:
        state, zeros = system.state, system.arithmetic.zeros
        self.system, self.request, self.position = system, state.request, state.position
        self.cells, self.search = state.cells, state.search
        self.guards, self.consistency, self.saltation = guards, consistency, saltation
        self.crossings = Crossings(system, self.guards, segment)
        self.exits, self.noise, self.f = zeros(self.guards.count), zeros(self.guards.count), zeros(system.n)
        self.nearby, self.before_leap = zeros(self.guards.count), zeros(self.guards.count)
        self.other_f = zeros(system.n)
        self.has_leapt = zeros(self.guards.count)  # 1 if a switch has carried it out of its cell at this instant
        self.has_rebounded = zeros(self.guards.count)  # 1 if something was set at its last hit
        self.bounds = Bounds(system, guards)
        self.before_rest = zeros(self.guards.switches)  # the cell of one that is being tried at rest; else NaN

    def begin(self) -> None:
        cells, guards = self.cells, self.guards
        self.is_at_seam = self.request.resumed
        if not self.is_at_seam:
            cells.forget()
        self._fit_switches()
        self.crossings.begin()
        self.bounds.begin()
        for i in range(guards.switches, guards.count):
            if cells.cell[i] != cells.cell[i]:  # a zero at the start is no crossing; one at a seam is still to come
                is_to_come = self.position.t != self.request.start and cells.waits[i] > 0
                side = -guards.rate[i] if is_to_come else guards.rate[i]
                self._place(i, guards.cell_of(i, side if abs(guards.g[i]) <= guards.noise[i] else guards.g[i]))
        if not self.request.resumed:
            cells.first_side[:] = cells.cell
        cells.flips, cells.smear[:], self.settled_at, self.has_rebounded[:] = 0, 0.0, NAN, 0.0

    def _place(self, i: int, cell: Real) -> None:
        self.cells.cell[i] = cell
        self.guards.bound(i, cell, self.cells.sliding[i] != 0)

    def _outcome(self, so_far: Outcome) -> Outcome:
        if self.is_piled_up:
            return Outcome.PILE_UP
        return Outcome.CHANGE_SLIDING if self.has_sliding_changed and so_far == Outcome.FINE else so_far

    # At an instant at which something happens

    def mark(self, found: bool, may_jump: bool) -> None:
        """Which of the measured guards leave their cells here, and by which side.

        One that only reaches its bound at the span's end waits for `resume`; unless a jump would take its turn away.
        """
        cells, guards, crossings = self.cells, self.guards, self.crossings
        self.has_switched, self.has_flipped, self.is_piled_up, self.has_sliding_changed = False, False, False, False
        self.has_wrapped, is_at_end = False, self.position.t == self.request.end
        self.noise[:] = guards.noise + cells.slack
        self.bounds.begin()
        for i in range(guards.count):
            excess, side = guards.excess(i, guards.g[i]), guards.nearer_side(i, guards.g[i])
            on_its_way = excess >= -guards.noise[i] and side * guards.rate[i] > 0 and guards.low[i] != guards.high[i]
            may_have_pole = i >= guards.switches and not guards.linear[i]
            if may_have_pole and self.has_rebounded[i] == 0 and self._follows_at_once(i):
                on_its_way = False  # it has only just left; beside a pole, rounding could have it anywhere
            if self.is_at_seam and not cells.waits[i]:
                on_its_way = False  # this instant has been dealt with
            cells.waits[i] = int(on_its_way and is_at_end and not guards.linear[i] and not may_jump)
            leaves = (on_its_way and not cells.waits[i]) or self._has_come_to_rest(i) or excess > self.noise[i]
            self.exits[i] = side if leaves and not cells.has_slid[i] else 0.0
        self.is_at_seam = False
        if found:
            j = crossings.found
            self.exits[j] = crossings.side
            # The dense output has round-off of its own, and what is left of the guard at its root shows how much.
            self.noise[j] += minimum(abs(guards.excess(j, guards.g[j])), MOST_FROM_DENSE_OUTPUT * guards.noise[j])
        if guards.switches_move_events:
            self._mark_leaps()

    def certain_exit(self, i: int, found: bool) -> Real:
        """The side by which a guard leaves here if its root was found, or is known from the time alone; else 0."""
        guards = self.guards
        side, is_at_bound = guards.nearer_side(i, guards.g[i]), guards.excess(i, guards.g[i]) >= -guards.noise[i]
        if found and self.crossings.found == i:
            return self.crossings.side
        return side if guards.linear[i] and is_at_bound and side * guards.rate[i] > 0 else 0.0

    def _has_come_to_rest(self, i: int) -> bool:
        """On its zero, as the level of a tank that runs dry. For an event that is as good as a crossing."""
        guards = self.guards
        was_away = self.search.depth[i] > 0 and self.crossings.before[i] != 0
        return i >= guards.switches and guards.g[i] == 0 and guards.rate[i] == 0 and was_away

    def _mark_leaps(self) -> None:
        """The switches flip first, since the events' guards jump with them."""
        cells, guards = self.cells, self.guards
        self.before_leap[:], self.has_leapt[:] = guards.g, 0.0
        for i in range(guards.switches):
            if self.exits[i] != 0:
                self._leave(i, self.exits[i], False)
                self.exits[i] = 0.0
        if not self.has_switched or self._outcome(Outcome.FINE) == Outcome.PILE_UP:
            return
        self._fit_switches()
        self._rest_on_bounds()
        for i in range(guards.switches):
            if self.bounds.is_released(i):
                self._choose_side(i)
        for i in range(guards.switches, guards.count):
            self.noise[i] = maximum(guards.noise[i], self.noise[i])
            if self.has_jumped(i):
                excess, side = guards.excess(i, guards.g[i]), guards.nearer_side(i, guards.g[i])
                is_on_zero = abs(excess) <= self.noise[i]
                leaves = side * guards.rate[i] > 0 if is_on_zero else excess > 0
                self.exits[i], self.has_leapt[i] = side if leaves else 0.0, 1.0 if leaves else 0.0
                if is_on_zero and not leaves:
                    cells.landed[i] = _first(cells.landed[i], self.position.t)

    def has_jumped(self, i: int) -> bool:
        """At this instant, where switches move the events' guards."""
        return abs(self.guards.g[i] - self.before_leap[i]) > self.noise[i]

    @outlined
    def note_jitter(self, i: int) -> None:
        """A guard that has turned back, or only crept, within what the tolerance leaves open may not have crossed."""
        cells, t, y = self.cells, self.position.t, self.position.y
        if self.crossings.found != i:
            return
        self.guards.values(t, y + self.crossings.pattern * self.request.weights(y, y), self.nearby)
        blur = abs(self.nearby[i] - self.guards.g[i])
        has_turned = cells.last_hit[i] == cells.last_hit[i] and self.search.depth[i] < blur
        if has_turned or abs(self.guards.rate[i] * (t - self.request.start)) < CREEPING * blur:
            cells.jittered[i] = _first(cells.jittered[i], t)

    def note_leap(self, i: int) -> None:
        if self.exits[i] != 0 and abs(self.cells.cell[i]) > 0 and self.guards.g[i] == self.guards.g[i]:
            self.cells.leapt[i] = _first(self.cells.leapt[i], self.position.t)

    def crosses(self, i: int) -> bool:
        """Whether an event's guard has passed through zero."""
        g = self.guards.g[i]
        if self.exits[i] == 0 or not abs(self.cells.cell[i]) > 0 or not finite(g):
            return False
        if self.exits[i] * self.guards.rate[i] >= 0:
            return True
        # It has changed sign against its slope: through a pole, or by a rebound too small for the numbers to follow.
        if self.has_rebounded[i] > 0 and self._follows_at_once(i) and abs(g) <= ON_THE_SURFACE * self.noise[i]:
            self.cells.crowd[i] = PILE
        return abs(g) < NO_POLE * abs(self.crossings.before[i])

    def flip(self, has_jumped: bool, so_far: Outcome) -> Outcome:
        for i in range(self.guards.count):
            if self.exits[i] != 0:
                self._leave(i, self.exits[i], has_jumped)
        self.crossings.go_on()
        if has_jumped:
            self._after_jump(so_far)
        elif self.consistency is not None and self.has_switched and self._outcome(so_far) == Outcome.FINE:
            self._fit_switches()
        return self._outcome(so_far)

    def forget_exits(self) -> None:
        """For another round of events at the same instant."""
        self.exits[:] = 0.0

    @outlined
    def _leave(self, i: int, side: Real, has_jumped: bool) -> None:
        cells, guards = self.cells, self.guards
        self._count_hit(i, has_jumped)
        cells.slack[i], self.has_rebounded[i] = 0.0, 1.0 if has_jumped else 0.0
        self.bounds.note_leaving(i, side)
        if cells.cell[i] == 0 and cells.first_side[i] == 0 and cells.left_zero[i] != cells.left_zero[i]:
            cells.left_zero[i], cells.left_by[i] = self.position.t, side
        if self.saltation is not None and i < guards.switches and not cells.sliding[i]:
            self.saltation.turn_to(self.saltation.by_guard[i])
        if i < guards.switches:
            self.has_switched, self.has_flipped = True, self.has_flipped or not guards.linear[i]
            self.has_wrapped = self.has_wrapped or guards.kinds[i, KIND] == FLOOR
            cells.flips += 1 - guards.linear[i]
            cells.flipped[i] = side
        if cells.sliding[i]:
            cells.sliding[i], cells.has_slid[i], cells.flipped[i] = 0, 1, 0.0
            self._place(i, guards.neighbour(i, cells.cell[i], side) if side > 0 else cells.cell[i])
            self.has_sliding_changed = True
        elif guards.g[i] != guards.g[i] or cells.cell[i] != cells.cell[i]:
            self._place(i, guards.cell_of(i, guards.g[i]))
        else:
            self._place(i, guards.neighbour(i, cells.cell[i], side))

    def _follows_at_once(self, i: int) -> bool:
        request, t = self.request, self.position.t
        instant, of_span = request.resolution(t), AT_ONCE_SHARE * abs(request.end - request.start)
        close = maximum(AT_ONCE_LEAST * instant, minimum(AT_ONCE_MOST * instant, of_span))
        return abs(t - self.cells.last_hit[i]) <= close + request.tiny

    def is_crowded(self) -> bool:
        """Whether a switch has just been hit twice at one instant."""
        found = False
        for i in range(self.guards.switches):
            found = found or (self.cells.crowd[i] > 0 and self.cells.last_hit[i] == self.position.t)
        return found

    def _count_hit(self, i: int, has_jumped: bool) -> None:
        cells, guards = self.cells, self.guards
        # A rebound that is lost in the rounding of the guard is a pile-up too, however long it takes.
        is_lost = has_jumped and not guards.linear[i] and self.search.depth[i] < LOST_REBOUND * guards.noise[i]
        cells.crowd[i] = cells.crowd[i] + 1 if is_lost or self._follows_at_once(i) else 0
        cells.last_hit[i] = self.position.t
        self.crossings.forget_depth(i)
        if cells.crowd[i] >= PILE:
            self.is_piled_up, cells.culprit = True, i

    def _after_jump(self, so_far: Outcome) -> None:
        """A jump is no crossing. A guard that is left on its zero belongs to the side that it is heading for."""
        cells, guards = self.cells, self.guards
        self.crossings.forget_touches()
        for i in range(guards.switches):
            if cells.sliding[i]:
                cells.sliding[i], cells.cell[i] = 0, NAN
                self.has_sliding_changed = True
        if self.consistency is not None or (guards.switches and self._outcome(so_far) == Outcome.FINE):
            self._fit_switches()
            self._rest_on_bounds()
        guards.measure(self.position.t, self.position.y)
        for i in range(guards.switches, guards.count):
            on_zero = abs(guards.g[i]) <= maximum(self.noise[i], guards.noise[i]) + cells.slack[i]
            heading = guards.rate[i] if guards.rate[i] != 0 else -self.exits[i]  # stopped dead, it has not got through
            side = guards.cell_of(i, heading if on_zero else guards.g[i])
            if self.exits[i] == 0 and side > 0 > cells.cell[i]:
                cells.jumped_up[i] = _first(cells.jumped_up[i], self.position.t)
            if self.exits[i] == 0 and side < 0 < cells.cell[i]:
                cells.jumped_down[i] = _first(cells.jumped_down[i], self.position.t)
            self._place(i, side)
            cells.slack[i] = abs(guards.g[i]) if on_zero else 0.0

    # Before the method starts

    @outlined
    def _fit_switches(self) -> None:
        """A switch may sit inside another's guard, so this goes round until nothing moves."""
        cells, guards = self.cells, self.guards
        for i in range(guards.count):
            self._place(i, cells.cell[i])
        for _ in range(guards.switches + 1 if self.consistency is None else 2 * guards.switches + 2):
            self.system.refresh()
            if self.consistency is not None:
                self.consistency.reconcile(0)
            guards.measure(self.position.t, self.position.y)
            has_moved = False
            for i in range(guards.switches):
                excess = guards.excess(i, guards.g[i])
                if cells.has_slid[i]:
                    cells.slack[i], cells.has_slid[i] = maximum(excess, 0.0), 0
                if not cells.sliding[i] and excess > guards.noise[i] + cells.slack[i]:
                    self._place(i, guards.cell_of(i, guards.g[i]))
                    cells.flipped[i], cells.slack[i] = 0.0, 0.0
                    has_moved = True
            if not has_moved:
                return

    @outlined
    def _rest_on_bounds(self) -> None:
        """A guard that stays on a bound, as a flag or a count that is set, gets the branch that holds on the bound."""
        for _ in range(self.guards.switches):  # one may read another
            count = self._rest(0, self.guards.switches)
            for i in range(self.guards.switches if count < 0 else 0):
                count = max(count, self._rest(i, i + 1))
            if count <= 0:
                return

    @outlined
    def _rest(self, first: int, last: int) -> int:
        """Of these switches, how many stay at rest in that branch; or -1, and none, if the rates are not finite."""
        cells, guards, count = self.cells, self.guards, 0
        for i in range(first, last):
            cell = self.bounds.cell_at_rest(i, self.noise[i])
            self.before_rest[i] = NAN
            if abs(cell - cells.cell[i]) > 0:
                self.before_rest[i], count = cells.cell[i], count + 1
                self._place(i, cell)
                cells.slack[i] = maximum(guards.excess(i, guards.g[i]), cells.slack[i])
        if count == 0:
            return 0
        self._fit_switches()
        self.system.rare_rhs(self.position.t, self.position.y, self.f)
        is_sound, tried = finite(peak(self.f)), count
        for i in range(first, last):
            if finite(self.before_rest[i]) and is_sound and guards.rate[i] == 0:
                cells.flipped[i] = 0.0
            elif finite(self.before_rest[i]):
                cells.cell[i], count = self.before_rest[i], count - 1
        if count < tried:
            self._fit_switches()
        return count if is_sound else -1

    @outlined
    def settle(self) -> Outcome:
        request, guards, t = self.request, self.guards, self.position.t
        self.is_piled_up, self.has_sliding_changed = False, False
        self._fit_switches()
        self._rest_on_bounds()
        for i in range(guards.switches):
            if self._outcome(Outcome.FINE) == Outcome.FINE:
                self._choose_side(i)
        if guards.switches and self._outcome(Outcome.FINE) == Outcome.FINE:
            self._measure_smear()
        self.crossings.restart()
        self.horizon = request.end
        for i in range(guards.count):
            # A switch that has just left its zero may have carried an event's guard out of its cell.
            is_out = i >= guards.switches and guards.excess(i, guards.g[i]) > guards.noise[i] + self.cells.slack[i]
            if guards.linear[i] and (guards.rate[i] != 0 or is_out):
                if is_out or guards.low[i] == guards.high[i]:  # for this one instant, as in if(t == 0, limit, ...)
                    wait = request.resolution(request.end - t)
                else:
                    wait = ((guards.high[i] if guards.rate[i] > 0 else guards.low[i]) - guards.g[i]) / guards.rate[i]
                wait = maximum(wait, request.resolution(t))
                if wait < request.ahead(self.horizon, t):
                    self.horizon = t + request.direction * wait
        return self._outcome(Outcome.FINE)

    def _is_on_edge(self, i: int) -> bool:
        reach = ON_ITS_EDGE * abs(self.guards.rate[i]) * self.request.resolution(self.position.t)
        return abs(self.guards.excess(i, self.guards.g[i])) < reach and not self.cells.sliding[i]

    def _measure_smear(self) -> None:
        """A pulse that t can hardly resolve has the wrong width, or none. Other branches show what is at stake."""
        cells, guards, t = self.cells, self.guards, self.position.t
        instant, on_edge, tried = self.request.resolution(t), 0, 0
        for i in range(guards.switches):
            on_edge += self._is_on_edge(i)
        is_short, self.settled_at = on_edge > 1 or 0 < abs(t - self.settled_at) < SHORT_PULSE * instant, t
        for i in range(guards.switches if is_short else 0):
            if tried < MOST_TRIED and self._is_on_edge(i):
                cell, tried, cells.smeared_at = cells.cell[i], tried + 1, t
                self._rates_in(i, guards.neighbour(i, cell, guards.nearer_side(i, guards.g[i])), self.other_f)
                self._rates_in(i, cell, self.f)
                change = where(finite(self.other_f - self.f), instant * (self.other_f - self.f), 0.0)
                cells.smear[:] = sqrt(cells.smear * cells.smear + change * change)

    def _rates_in(self, i: int, cell: Real, out: Array) -> None:
        self.cells.cell[i] = cell
        self.system.refresh()
        self.system.uncounted_rhs(self.position.t, self.position.y, out)

    @outlined
    def _choose_side(self, i: int) -> None:
        """For a switch on its surface: cross, turn back, or slide where both sides push towards it."""
        cells, guards = self.cells, self.guards
        cell, side, nearer = cells.cell[i], cells.flipped[i], guards.nearer_side(i, guards.g[i])
        cells.flipped[i] = 0.0
        if cells.sliding[i]:
            if guards.excess(i, guards.g[i]) > 0:
                self._leave(i, nearer, False)
            return
        if cell == 0 and guards.kinds[i, KIND] == SIGN and guards.rate[i] != 0:
            side = 1.0 if guards.rate[i] > 0 else -1.0
            self._try(i, guards.neighbour(i, cell, side))
            self.system.rare_rhs(self.position.t, self.position.y, self.f)
            if not finite(peak(self.f)):
                self._try(i, cell)
                return
        elif side == 0 and guards.excess(i, guards.g[i]) == 0 and nearer * guards.rate[i] > 0:
            side = nearer
            self._try(i, guards.neighbour(i, cell, side))
        if side * guards.rate[i] < 0:
            entered = cells.cell[i]
            self._try(i, guards.neighbour(i, entered, -side))
            if side * guards.rate[i] > 0:
                cells.sliding[i], cells.cell[i] = 1, minimum(entered, cells.cell[i])
                self.has_sliding_changed = True

    def _try(self, i: int, cell: Real) -> None:
        self._place(i, cell)
        self._fit_switches()
