"""Dormand and Prince's explicit Runge-Kutta method of order 8, with estimators of orders 5 and 3."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from odectl.arithmetic import DOUBLES, Arithmetic
from odectl.integrate.abilities import DONE_BY_THE_DRIVER, Feature
from odectl.integrate.controllers import Elementary
from odectl.integrate.method import Method, first_step, if_finite
from odectl.integrate.outcome import Outcome
from odectl.integrate.policies import Policy
from odectl.integrate.segments import Polynomial
from odectl.integrate.system import System
from odectl.kernel import (
    Array,
    Real,
    combination,
    constant,
    finite,
    fused,
    maximum,
    outlined,
    peak,
    sqrt,
    total,
    unroll,
)
from odectl.methods import _dop853_tableau as tableau

INTERVAL = 6.39  # of stability
DAMPING = 0.9 * INTERVAL  # at the interval's very end, a stiff mode would never die away
# Beyond this |hλ| the dense output of a mode swings far more than the step's estimate of it: by gap*(hλ/SWINGING)^4
SWINGING = 4.7
ROUNDINGS = 16  # a smaller gap is no measure of anything


def _rows(text: str, arithmetic: Arithmetic) -> Array:
    blocks = text.strip().split("\n\n")
    rows = arithmetic.zeros(len(blocks), 16)
    for row, block in zip(rows, blocks, strict=True):
        for column, value in (entry.split(":") for entry in block.split()):
            row[int(column)] = arithmetic.number(value)
    return rows


class Stable(Elementary):
    """A stiff mode hides from the estimate behind a smooth one, and one long step would raise it a thousandfold."""

    radius: Real = 0.0  # the spectral one, as last seen

    def accepted(self, h: Real, error: Real) -> Real:
        factor = Elementary.accepted(self, h, error)
        is_stable = error == 0 or factor * self.radius * abs(h) <= DAMPING
        return factor if is_stable else maximum(DAMPING / (self.radius * abs(h)), self.least)


class Dop853(Method):
    name = "dop853"
    summary = "Explicit Runge-Kutta with a dense output of order 7; needs no derivative of f."
    citation = (
        "E. Hairer, S. P. Nørsett and G. Wanner, Solving Ordinary Differential Equations I, 2nd ed., Springer, 1993."
    )
    order = "8"
    most_digits = 28
    is_universal = True
    interval = INTERVAL
    supports = DONE_BY_THE_DRIVER | {Feature.DELAYS, Feature.CONSTRAINTS}

    h: Real = 0.0  # of the last step

    def __init__(self, system: System, policy: Policy, options: Mapping[str, Any]) -> None:
        super().__init__(system, policy, options)
        arithmetic = system.arithmetic
        self.controller: Stable = Stable(self.state, order=8, safety=0.9, least=1 / 3, most=6.0)
        self.c = arithmetic.table(tableau.NODES.split())
        self.a = constant(np.vstack([arithmetic.zeros(16), _rows(tableau.STAGES, arithmetic)]))
        self.e5 = constant(_rows(tableau.ERROR_5, arithmetic)[0, :12])
        self.e3 = constant((self.a[12] - _rows(tableau.WEIGHTS_3, arithmetic)[0])[:12])
        self.d = constant(_rows(tableau.DENSE, arithmetic))
        self.k, self.slope, self.change = (arithmetic.zeros(*shape, system.n) for shape in ((16,), (), ()))
        self.segment: Polynomial = Polynomial(arithmetic, system.n, centres=(0, 1, 0, 1, 0, 1, 0))

    def prepare(self) -> None:
        self.controller.radius = 0.0

    def start(self, t: Real, y: Array, h: Real) -> Real:
        self.system.rare_rhs(t, y, self.slope)
        if not finite(peak(self.slope)):
            self.meet(Outcome.NOT_FINITE)
        return h if h != 0 else first_step(self.system, t, y, self.slope, 8)

    @fused
    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        k, a = self.k, self.a
        k[0] = self.slope
        for s in unroll(1, 12):
            # The newest stage comes last: all the rest is summed while it is being evaluated.
            stage = y + h * combination(a[s, : s - 1], k[: s - 1]) + h * a[s, s - 1] * k[s - 1]
            self.system.rhs(t + self.c[s] * h, stage, k[s])
        self.change[:] = h * combination(a[12, :12], k[:12])
        new[:] = y + self.change
        inverse = 1 / self.state.weights(y, new)
        fifth = total((h * combination(self.e5, k[:12]) * inverse) ** 2)
        third = total((h * combination(self.e3, k[:12]) * inverse) ** 2)
        error = fifth / sqrt((fifth + 0.01 * third) * len(y) + self.tiny)
        if self.policy.controls_error and not error <= 1:
            return error
        self.system.rhs(t + h, new, k[12])
        if not self.policy.controls_error:
            return if_finite(k[12], 0.0)
        # The last stage and the solution are at one time, so their slopes differ by an eigenvalue times their gap.
        gap, apart = total(((new - stage) * inverse) ** 2), total((h * (k[12] - k[11]) * inverse) ** 2)
        if apart > SWINGING**2 * gap and peak(abs(new - stage) / (abs(new) + self.tiny)) > ROUNDINGS * self.eps:
            error = maximum(sqrt(gap / len(y)) * (apart / (SWINGING**2 * gap)) ** 2, error)
        return if_finite(k[12], error)

    def accept(self, t: Real, y: Array, h: Real) -> None:
        self.slope[:] = self.k[12]
        self.h = h

    @outlined
    @fused
    def build_segment(self, start: Real, end: Real) -> None:
        k, c, h = self.k, self.segment.c, self.h
        c[0], c[1] = self.state.y, self.change
        for s in unroll(13, 16):
            self.system.rhs(start + self.c[s] * h, c[0] + h * combination(self.a[s, :s], k[:s]), k[s])
        c[2] = c[1] - h * k[0]
        c[3] = h * k[12] - c[1] - c[2]
        for row in unroll(4):  # the published form has 1 - θ where ours has θ - 1
            c[4 + row] = (h if row < 2 else -h) * combination(self.d[row], k)
        if not finite(peak(c[7])):  # an extra stage left f's domain: the cubic is all there is
            c[4:] = 0.0
        self.segment.cover(start, end, h)

    def draft_segment(self, t: Real, h: Real) -> None:
        self.h = h
        self.build_segment(t, t + h)

    def note_radius(self, radius: Real) -> None:
        self.controller.radius = radius

    @classmethod
    def amplification(cls, z: Array, options: Mapping[str, Any]) -> Array:
        stages = [np.ones_like(z)]
        for row in _rows(tableau.STAGES, DOUBLES)[:12]:
            stages.append(1 + z * (row[: len(stages)] @ stages))
        return stages[12][:, None, None]


METHOD = Dop853
