"""The step of an implicit tableau, and its dense output."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from odectl import polynomials
from odectl.integrate.segments import PowerSeries
from odectl.integrate.system import System
from odectl.kernel import Array, Real, Record, combination, outlined, peak, positions, unroll
from odectl.linear.lu import Factors
from odectl.linear.matrix import Matrix, Pattern
from odectl.linear.newton import SMALLEST_SCALE, Newton, ToRoundOff, ToTolerance, Verdict
from odectl.linear.numbers import Reals

MOST_ITERATIONS = 10  # where a shorter step can be had


class Stages(Record):
    """Newton's iteration on k_i = f(t + c_i h, y + h sum(a_ij k_j)), all stages at once.

    Its matrix is I - h (a_ij J_i). No step reads what another has left, so dense output cannot change a run.
    """

    def __init__(self, system: System, a: Array, b: Array, to_tolerance: bool) -> None:
        arithmetic, n, self.s = system.arithmetic, system.n, len(b)
        self.system, self.n, self.to_tolerance, self.tiny = system, n, to_tolerance, arithmetic.tiny
        self.a, self.b, self.c = arithmetic.table(a), arithmetic.table(b), arithmetic.table(a.sum(axis=1))
        self.jacobian = system.jacobian()
        _, rows, columns = self.jacobian.pattern
        starts = n * np.arange(self.s)
        # By block i, j, where the Jacobian's entries lie in the whole matrix
        rows, columns = np.broadcast_arrays(starts[:, None, None] + rows, starts[None, :, None] + columns)
        used = np.sort((rows * self.s * n + columns)[a != 0].ravel())
        self.matrix = Matrix(Pattern(self.s * n, *np.divmod(used, self.s * n)), arithmetic)
        self.places = positions(self.matrix.places(rows, columns))
        self.blocks = tuple(tuple(np.flatnonzero(row).tolist()) for row in a)
        goal = ToTolerance() if to_tolerance else ToRoundOff(arithmetic.eps, ulps=4)
        self.newton = Newton(Factors(self.matrix, Reals(), arithmetic), goal)
        self.most_iterations = MOST_ITERATIONS * arithmetic.bits // 53 if to_tolerance else arithmetic.bits
        self.k, self.one = arithmetic.zeros(self.s, n), arithmetic.array([1])
        self.stage, self.f, self.change = (arithmetic.zeros(n) for _ in range(3))

    @outlined
    def solve(self, t: Real, y: Array, h: Real) -> bool:
        """Fills `k`, and `change` with the step."""
        self.k[:] = 0 * h
        self.newton.goal.forget()
        verdict = self.newton.solve(self, self.most_iterations, t, y, h)
        self.change[:] = h * combination(self.b, self.k)
        return verdict == Verdict.CONVERGED

    def residual(self, out: Array, iteration: int, t: Real, y: Array, h: Real) -> None:
        n, renews = self.n, self.newton.goal.needs_jacobian(iteration)
        for i in unroll(self.s):
            self.stage[:] = y + h * combination(self.a[i], self.k)
            if renews and len(self.blocks[i]) > 0:
                self._renew(i, t + self.c[i] * h)
        if renews:
            self.newton.factors.factor(self.one, h)
        for i in unroll(self.s):  # only now, since the factors work in `out`
            self.stage[:] = y + h * combination(self.a[i], self.k)
            self.system.rare_rhs(t + self.c[i] * h, self.stage, self.f)
            out[i * n : (i + 1) * n, 0] = self.f - self.k[i]

    def _renew(self, i: int, t: Real) -> None:
        self.jacobian.update_finite(t, self.stage)
        for j in self.blocks[i]:
            for p in range(self.jacobian.count):
                self.matrix.values[self.places[i, j, p]] = self.a[i, j] * self.jacobian.values[p]

    def correct(self, correction: Array, t: Real, y: Array, h: Real) -> Real:
        n, size = self.n, self.f
        size[:] = 0 * h
        for i in unroll(self.s):
            self.k[i] += correction[i * n : (i + 1) * n, 0]
            size += abs(h * correction[i * n : (i + 1) * n, 0])
        change = h * combination(self.b, self.k)
        if self.to_tolerance:
            return peak(size / self.system.state.weights(y, y + change))
        return peak(size / (abs(y) + abs(change) + SMALLEST_SCALE * (peak(y) + peak(change)) + self.tiny))


class Substeps(Record):
    """The polynomial through shorter steps from the same start. One through f would swing in a stiff state."""

    def __init__(self, stages: Stages, degree: int) -> None:
        arithmetic, self.stages, self.degree = stages.system.arithmetic, stages, degree
        nodes = [Fraction(j, degree) for j in range(degree + 1)]
        self.nodes = arithmetic.table(nodes[1:])
        self.to_powers = arithmetic.table(np.array(polynomials.lagrange(nodes)[1:]).T)
        self.changes, self.c = arithmetic.zeros(degree, stages.n), arithmetic.zeros(degree + 1, stages.n)

    @outlined
    def build(self, segment: PowerSeries, start: Real, end: Real, y: Array, new: Array) -> None:
        stages, changes, h = self.stages, self.changes, end - start
        changes[-1] = new - y
        for j in range(self.degree - 1):
            changes[j] = self.nodes[j] * changes[-1]  # where even a shorter step has no solution
            if stages.solve(start, y, self.nodes[j] * h):
                changes[j] = stages.change
        self.c[:] = self.to_powers @ changes
        self.c[0] = y
        segment.take(self.c, self.degree)
        segment.cover(start, end, h)
