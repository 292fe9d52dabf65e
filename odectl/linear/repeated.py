"""One matrix's factors, for the states and for each direction of their tangents."""

from __future__ import annotations

from odectl.arithmetic import Arithmetic
from odectl.kernel import Array, Real, Record, outlined
from odectl.linear.lu import END, PIVOT, START, Factors


class Repeated(Record):
    """It solves as `Factors` do. After the states' rows come a run of `copies` for each state."""

    accuracy: Real = 0.0

    def __init__(self, factors: Factors, copies: int, arithmetic: Arithmetic) -> None:
        self.factors, self.n, self.copies = factors, factors.n, copies
        self.x = arithmetic.zeros(self.n * (1 + copies), factors.numbers.width)
        self.inverse_weights, self.one = arithmetic.zeros(len(self.x)), arithmetic.zeros(self.n)
        self.runs = arithmetic.zeros(self.n, copies)

    def aim(self, inverse_weights: Array, accuracy: Real) -> None:
        if not self.factors.is_exact:
            self.inverse_weights[:], self.accuracy = inverse_weights, accuracy

    def _row(self, i: int, copy: int) -> int:
        """Copy 0 is the states' own."""
        return self.n + i * self.copies + copy - 1 if copy else i

    def _aim_at(self, copy: int) -> None:
        if not self.factors.is_exact:
            for i in range(self.n):
                self.one[i] = self.inverse_weights[self._row(i, copy)]
            self.factors.aim(self.one, self.accuracy)

    def _alone(self) -> int:
        """How many copies are solved one after another. The others go side by side."""
        return 1 if self.factors.is_exact and not self.factors.has_searched else 1 + self.copies

    @outlined
    def solve(self) -> None:
        factors = self.factors
        for copy in range(self._alone()):
            self._aim_at(copy)
            for i in range(self.n):
                factors.x[i] = self.x[self._row(i, copy)]
            factors.solve()
            for i in range(self.n):
                self.x[self._row(i, copy)] = factors.x[i]
        if self._alone() == 1:
            self._substitute()

    @outlined
    def solve_first(self, v: Array) -> None:
        for copy in range(self._alone()):
            self._aim_at(copy)
            for i in range(self.n):
                self.one[i] = v[self._row(i, copy)]
            self.factors.solve_first(self.one)
            for i in range(self.n):
                v[self._row(i, copy)] = self.one[i]
        if self._alone() == 1:
            self._substitute_first(v)

    def _substitute(self) -> None:
        shape, lu, x = self.factors.planned, self.factors.lu, self.x
        for position in range(self.n):
            i = shape.order[position]
            self._subtract(i, shape.spans[i, START], shape.spans[i, PIVOT])
        for position in range(self.n - 1, -1, -1):
            i = shape.order[position]
            self._subtract(i, shape.spans[i, PIVOT] + 1, shape.spans[i, END])
            own, pivot = self._row(i, 1), lu[shape.spans[i, PIVOT]].copy()
            for j in range(self.copies):
                self.factors.numbers.product(pivot, x[own + j], x[own + j])

    def _subtract(self, i: int, start: int, end: int) -> None:
        factors, x, own = self.factors, self.x, self._row(i, 1)
        for p in range(start, end):
            entry, other = factors.lu[p].copy(), self._row(factors.planned.columns[p], 1)
            for j in range(self.copies):
                factors.numbers.subtract_product(entry, x[other + j], x[own + j])

    def _substitute_first(self, v: Array) -> None:
        shape, lu, runs = self.factors.planned, self.factors.lu, self.runs
        for position in range(self.n):
            i = shape.order[position]
            for j in range(self.copies):
                runs[i, j] = v[self._row(i, 1) + j]
            for p in range(shape.spans[i, START], shape.spans[i, PIVOT]):
                runs[i] -= lu[p, 0] * runs[shape.columns[p]]
        for position in range(self.n - 1, -1, -1):
            i = shape.order[position]
            for p in range(shape.spans[i, PIVOT] + 1, shape.spans[i, END]):
                runs[i] -= lu[p, 0] * runs[shape.columns[p]]
            runs[i] *= lu[shape.spans[i, PIVOT], 0]
            for j in range(self.copies):
                v[self._row(i, 1) + j] = runs[i, j]
