"""Steps with delays: what the lags reach, and how a step that reads its own inside is made."""

from __future__ import annotations

from collections.abc import Sequence

from odectl.expr.graph import PAST, STATE, Node, count, ordered
from odectl.expr.past import (
    DEGREE,
    HAS_STRAYED,
    KNOWN,
    LONGEST,
    PIECES,
    STEP,
    TRIM_AT,
)
from odectl.integrate.echoes import Echoes
from odectl.integrate.knots import Knots
from odectl.integrate.method import Method
from odectl.integrate.outcome import Outcome
from odectl.integrate.past import Layout
from odectl.integrate.pieces import Pieces
from odectl.integrate.segments import Polynomial
from odectl.kernel import (
    INF,
    Array,
    Real,
    Record,
    finite,
    maximum,
    minimum,
    outlined,
    peak,
    sqrt,
    where,
)
from odectl.model.model import Dynamics, nodes_in

MISSED_ECHO = 64.0  # the error that it counts as: it about halves the step
WORTH_DRAFTS = 2.5  # lags: a shorter step is cut to one lag, since drafts would cost more than it saves
SETTLED = 0.1  # tolerances between the results from two drafts
MOST_DRAFTS, SLOWEST = 10, 0.7  # for one step; and the contraction beyond which a shorter one is cheaper


class History(Record):
    shortest: Real = INF  # of the lags that the rates have now

    def __init__(self, method: Method, layout: Layout, dynamics: Dynamics, columns: Sequence[Node]) -> None:
        state, system, equations = method.state, method.system, method.system.equations
        assert isinstance(method.segment, Polynomial) and len(method.segment.centres) == DEGREE
        self.method, self.tables, self.start = method, state.tables, layout.start
        self.request, self.position, self.stepping = state.request, state.position, state.stepping
        self.pieces, self.last = Pieces(state, method.segment, layout), system.arithmetic.zeros(system.n)
        self.knots = Knots(system, self.pieces)
        rates, others, columns = (
            equations.adopt([node for node in nodes if node.depends & PAST])
            for nodes in (
                dynamics.rates,
                nodes_in([dynamics.constraints, dynamics.events]),
                [*dynamics.invariants.nodes, *columns],
            )
        )
        has_echoes = method.policy.controls_error and bool(rates or others)
        self.echoes = Echoes(system, self.pieces, [*rates, *others]) if has_echoes else None

        own, all_times = _times(rates), _times([*others, *columns])
        times = list(dict.fromkeys([*own, *all_times]))
        self.times, self.lags, self.own = system.formula(times), system.arithmetic.zeros(count(times)), count(own)
        self.reads_states = any(node.depends & (STATE | PAST) for node in times)

    def begin(self) -> None:
        self.pieces.begin()
        self.knots.begin()

    @outlined
    def look_back(self) -> Outcome:
        """Before each attempt: whether all that the lags reach is there, and there is room for more."""
        request, data, t, lags = self.request, self.tables.data[self.start :], self.position.t, self.lags
        self.times(t, self.position.y, lags)
        is_lost = peak(where((lags >= request.start) & (lags < self.pieces.beginning(1)), 1.0, 0.0)) > 0
        lags[:] = where(finite(lags), t - lags, 0.0)
        blur = 4 * request.resolution(t) + (sqrt(request.rtol) * abs(self.stepping.h) if self.reads_states else 0.0)
        if is_lost or peak(minimum(lags, 0.0)) > blur:
            return Outcome.FORGOTTEN if is_lost else Outcome.LOOKS_AHEAD
        self.shortest, data[LONGEST] = INF, maximum(peak(lags), data[LONGEST])
        for k in range(self.own):
            self.shortest = minimum(lags[k], self.shortest)
        if data[PIECES] >= data[TRIM_AT]:
            self.pieces.forget_old()
        return Outcome.FINE if self.pieces.have_room() else Outcome.NO_ROOM

    def limited(self, h: Real) -> Real:
        return self.shortest if self.shortest < h < WORTH_DRAFTS * self.shortest else h

    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        error = self._settled_attempt(t, y, h, new)
        return MISSED_ECHO if self.echoes is not None and error <= 1 and self.echoes.are_missed(t, y, h, new) else error

    def _settled_attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        """A step that reads its own inside is made again and again, each time with the last one as a draft."""
        data, method, before = self.tables.data[self.start :], self.method, INF
        self.pieces.drop_draft()
        data[STEP] = h if self.shortest < t + h - data[KNOWN] else 0.0
        for number in range(MOST_DRAFTS):
            data[HAS_STRAYED] = data[STEP]
            error = method.attempt(t, y, h, new)
            if data[HAS_STRAYED] == 0 or not error <= 1:
                return error
            change = peak((new - self.last) / self.request.weights(y, new)) if number else INF
            if change <= SETTLED + self.request.eps / self.request.rtol:
                return error
            if number > 2 and not change < SLOWEST * before:
                break
            self.last[:], before = new, change
            method.draft_segment(t, h)
            self.pieces.keep()
        return method.meet(Outcome.DIVERGED)


def _times(roots: Sequence[Node]) -> list[Node]:
    return list(dict.fromkeys(node.args[1] for node in ordered(roots) if node.op == "past"))
