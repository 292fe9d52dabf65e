"""Dormand and Prince's explicit Runge-Kutta method of order 8, with estimators of orders 5 and 3."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from odectl.arithmetic import DOUBLES, Arithmetic
from odectl.integrate.controllers import Elementary
from odectl.integrate.method import Method, first_step
from odectl.integrate.state import NOT_FINITE
from odectl.integrate.system import System
from odectl.kernel import NAN, Array, Real, combination, constant, finite, outlined, peak, sqrt, total, unroll
from odectl.methods import _dop853_tableau as tableau


def _rows(text: str, arithmetic: Arithmetic) -> Array:
    blocks = text.strip().split("\n\n")
    rows = arithmetic.zeros(len(blocks), 16)
    for row, block in zip(rows, blocks, strict=True):
        for column, value in (entry.split(":") for entry in block.split()):
            row[int(column)] = arithmetic.number(value)
    return rows


class Dop853(Method):
    name = "dop853"
    summary = "Explicit Runge-Kutta with a dense output of order 7; needs no derivative of f."
    citation = (
        "E. Hairer, S. P. Nørsett and G. Wanner, Solving Ordinary Differential Equations I, 2nd ed., Springer, 1993."
    )
    order = "8"
    most_digits = 28
    interval = 6.39

    t: Real = 0.0  # where the last step began, and its length
    h: Real = 0.0
    dense: bool = False

    def __init__(self, system: System, policy: str, options: Mapping[str, Any]) -> None:
        super().__init__(system, policy, options)
        arithmetic = system.arithmetic
        self.controller = Elementary(self.state, order=8, safety=0.9, least=1 / 3, most=6.0)
        self.c = arithmetic.table(tableau.NODES.split())
        self.a = constant(np.vstack([arithmetic.zeros(16), _rows(tableau.STAGES, arithmetic)]))
        self.e5 = constant(_rows(tableau.ERROR_5, arithmetic)[0, :12])
        self.e3 = constant((self.a[12] - _rows(tableau.WEIGHTS_3, arithmetic)[0])[:12])
        self.d = constant(_rows(tableau.DENSE, arithmetic))
        self.k, self.poly = arithmetic.zeros(16, system.n), arithmetic.zeros(8, system.n)
        self.slope = arithmetic.zeros(system.n)

    def start(self, t: Real, y: Array, h: Real) -> Real:
        self.system.rare_rhs(t, y, self.slope)
        if not finite(peak(self.slope)):
            self.state.status = NOT_FINITE
        return h if h != 0 else first_step(self.system, t, y, self.slope, 8)

    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        k, a = self.k, self.a
        k[0] = self.slope
        for s in unroll(1, 12):
            # The newest stage comes last: all the rest is summed while it is being evaluated.
            self.system.rhs(
                t + self.c[s] * h, y + h * combination(a[s, : s - 1], k[: s - 1]) + h * a[s, s - 1] * k[s - 1], k[s]
            )
        self.poly[0] = y
        self.poly[1] = h * combination(a[12, :12], k[:12])
        new[:] = y + self.poly[1]
        inverse = h / self.state.weights(y, new)
        fifth, third = (
            total((combination(self.e5, k[:12]) * inverse) ** 2),
            total((combination(self.e3, k[:12]) * inverse) ** 2),
        )
        error = fifth / sqrt((fifth + 0.01 * third) * len(y) + self.state.tiny)
        if self.policy == "fixed":
            error = 0.0
        if error <= 1:
            self.system.rhs(t + h, new, k[12])
            if not finite(peak(k[12])):
                return NAN
        return error

    def accept(self, t: Real, y: Array, h: Real) -> None:
        self.slope[:] = self.k[12]
        self.t, self.h, self.dense = self.state.t, h, False

    @outlined
    def _densify(self) -> None:
        k, poly, h = self.k, self.poly, self.h
        for s in unroll(13, 16):
            self.system.rhs(self.t + self.c[s] * h, poly[0] + h * combination(self.a[s, :s], k[:s]), k[s])
        poly[2] = h * k[0] - poly[1]
        poly[3] = poly[1] - h * k[12] - poly[2]
        for row in unroll(4):
            poly[4 + row] = h * combination(self.d[row], k)
        if not finite(peak(poly[7])):  # an extra stage left f's domain: the cubic is all there is
            poly[4:] = 0.0
        self.dense = True

    def interpolate(self, t: Real, out: Array) -> None:
        if not self.dense:
            self._densify()
        theta = (t - self.t) / self.h
        value = self.poly[7]
        for row in unroll(6, -1, -1):
            value = self.poly[row] + value * (1 - theta if row % 2 else theta)
        out[:] = value

    def may_be_stiff(self) -> bool:
        """The last stage and the solution are at one time, so their slopes differ by an eigenvalue times their gap."""
        gap = (self.a[12, :12] - self.a[11, :12]) @ self.k[:12]
        return peak(self.k[12] - self.k[11]) > 0.3 * self.interval * peak(gap)

    @classmethod
    def amplification(cls, z: Array, options: Mapping[str, Any]) -> Array:
        stages = [np.ones_like(z)]
        for row in _rows(tableau.STAGES, DOUBLES)[:12]:
            stages.append(1 + z * (row[: len(stages)] @ stages))
        return stages[12][:, None, None]


METHOD = Dop853
