"""Sparse LU factors of shift*I - scale*A, or of shift*mass - scale*A, row by row.

The pivots are first taken from the diagonal, in an order that is planned once; a small system's loops are written
out for it. That is as good as any other choice unless a pivot is nearly zero, and since the product of the pivots is
the determinant, a later one then grows. Where that is seen, the rows are eliminated again with a search for pivots.
"""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.kernel import NAN, Array, Real, Record, busy, constant, outlined, peak, positions, unroll, where
from odectl.linear.matrix import Matrix
from odectl.linear.numbers import Reals
from odectl.linear.ordering import Elimination, elimination

LARGEST_UNROLLED = 150  # multiplications and entries in a factorisation
MOST_GROWTH = 1e6  # of a diagonal entry by the elimination: more would cost Newton's iteration its speed
WEAKEST_DIAGONAL = 0.1  # of the largest entry left in its row, for the search to keep it and so keep the fill low
ROOM_FOR_FILL = 4  # entries with a search, over those without
START, PIVOT, END = range(3)


class Shape(Record):
    """Where the entries of the factors lie. A row goes by the column of its pivot, and `order` lists those.

    `spans[row]` says where in `columns` the row starts, has its pivot and ends. L comes first, in the order too.
    """

    def __init__(self, order: Array, columns: Array, spans: Array, unrolled: bool = False) -> None:
        self.unrolled = unrolled
        self.order, self.columns, self.spans = (
            constant(part, np.int64) if unrolled else positions(part) for part in (order, columns, spans)
        )


class Factors(Record):
    """`factor`, and then for each right side: fill `x`, `solve`, and read `x`. A singular matrix gives NaN."""

    is_exact: ClassVar[bool] = True

    has_searched: bool = False
    scale: Real = 1.0

    def __init__(self, matrix: Matrix, numbers: Reals, arithmetic: Arithmetic, plan: Elimination | None = None) -> None:
        n, (order, starts, columns) = matrix.pattern.size, (plan := plan or elimination(matrix.pattern))
        rows, spans = np.repeat(order, np.diff(starts)), np.zeros((n, 3), np.int64)
        spans[order] = np.column_stack([starts[:-1], np.flatnonzero(columns == rows), starts[1:]])
        self.matrix, self.numbers, self.reals, self.n = matrix, numbers, Reals(), n
        self.planned = Shape(order, columns, spans, unrolled=plan.work() <= LARGEST_UNROLLED)

        source = matrix.places(rows, columns)
        self.source = constant(source) if self.planned.unrolled else positions(source)

        self.room = min(n * n, ROOM_FOR_FILL * len(columns) + 100 * min(n, 1000))
        self.found = Shape(np.zeros(n), np.zeros(self.room + n), np.zeros((n, 3)))
        self.turn, self.seen = positions(np.zeros(n)), positions(np.zeros(n))  # by column, during a search
        self.lu = arithmetic.zeros(self.room + n, numbers.width)
        self.x, self.moved = arithmetic.zeros(n, numbers.width), arithmetic.zeros(n, numbers.width)

    def aim(self, inverse_weights: Array, accuracy: Real) -> None:
        """How well to solve, for factors that are not exact."""

    @busy
    def factor(self, shift: Array, scale: Real = 1.0) -> None:
        self.scale = scale
        self.has_searched = not self._factor_as_planned(shift)
        if self.has_searched:
            self._factor_with_search(shift)

    @busy
    def solve(self) -> None:
        if self.has_searched:
            self._solve_after_search()
        else:
            self._substitute(self.planned, self.numbers, self.lu, self.x)

    @busy
    def solve_first(self, v: Array) -> None:
        """In place, for the first system alone, which must be real."""
        if self.has_searched:
            self._solve_first_with_all(v)
        else:
            self._substitute(self.planned, self.reals, self.lu[:, :1], v[:, None])

    def _solve_first_with_all(self, v: Array) -> None:
        self.x[:] = 0.0
        self.x[:, 0] = v
        self.solve()
        v[:] = self.x[:, 0]

    def _factor_as_planned(self, shift: Array) -> bool:
        """Whether the pivots were good."""
        numbers, lu, row, columns, spans = self.numbers, self.lu, self.x, self.planned.columns, self.planned.spans
        over = unroll if self.planned.unrolled else range
        poor = 0.0 * numbers.square_sizes(shift)  # 1 for each system with a poor pivot
        for position in over(self.n):
            i = self.planned.order[position]
            for p in over(spans[i, START], spans[i, END]):
                numbers.set_real(row[columns[p]], -self.scale * self.matrix.values[self.source[p]])
            row[i] += shift if self.matrix.mass is None else self.matrix.mass[i] * shift
            allowed = MOST_GROWTH**2 * numbers.square_sizes(row[i])
            for p in over(spans[i, START], spans[i, PIVOT]):
                k = columns[p]
                numbers.product(row[k], lu[spans[k, PIVOT]], lu[p])
                for q in over(spans[k, PIVOT] + 1, spans[k, END]):
                    numbers.subtract_product(lu[p], lu[q], row[columns[q]])
            poor = where(numbers.square_sizes(row[i]) < allowed, poor, 1.0)
            numbers.invert(row[i], lu[spans[i, PIVOT]])
            for p in over(spans[i, PIVOT] + 1, spans[i, END]):
                lu[p] = row[columns[p]]
        return peak(poor) == 0

    def _substitute(self, shape: Shape, numbers: Reals, lu: Array, x: Array) -> None:
        columns, spans = shape.columns, shape.spans
        over = unroll if shape.unrolled else range
        for position in over(self.n):
            i = shape.order[position]
            value = x[i].copy()
            for p in over(spans[i, START], spans[i, PIVOT]):
                numbers.subtract_term(lu[p], x[columns[p]], value)
            x[i] = value
        for position in over(self.n - 1, -1, -1):
            i = shape.order[position]
            value = x[i].copy()
            for p in over(spans[i, END] - 1, spans[i, PIVOT], -1):
                numbers.subtract_term(lu[p], x[columns[p]], value)
            numbers.product(lu[spans[i, PIVOT]], value, x[i])

    # With a search. The rows keep their order, and each takes its pivot from the columns that are left.

    @outlined
    def _factor_with_search(self, shift: Array) -> None:
        numbers, lu, row, found = self.numbers, self.lu, self.x, self.found
        self.turn[:], self.seen[:] = self.n, self.n
        start = 0
        for position in range(self.n):
            i = self.planned.order[position]
            end = self._begin_row(position, start, shift)
            p = start
            while p < end and self._bring_earliest_forward(p, end) < position:
                k = found.columns[p]
                numbers.product(row[k], lu[found.spans[k, PIVOT]], lu[p])
                for q in range(found.spans[k, PIVOT] + 1, found.spans[k, END]):
                    end = self._include(found.columns[q], position, end)
                    numbers.subtract_product(lu[p], lu[q], row[found.columns[q]])
                p += 1
            if p == end or end > self.room:
                self.turn[0] = self.n  # no factors
                return
            pivot = self._bring_pivot_forward(i, p, end)
            for q in range(p + 1, end):
                lu[q] = row[found.columns[q]]
            numbers.invert(row[pivot], lu[p])
            found.order[position], self.turn[pivot] = pivot, position
            found.spans[pivot, START], found.spans[pivot, PIVOT], found.spans[pivot, END] = start, p, end
            start = end

    def _begin_row(self, position: int, start: int, shift: Array) -> int:
        planned, i, end = self.planned, self.planned.order[position], start
        for p in range(planned.spans[i, START], planned.spans[i, END]):
            if self.source[p] < self.matrix.count or planned.columns[p] == i:
                end = self._include(planned.columns[p], position, end)
                self.numbers.set_real(self.x[planned.columns[p]], -self.scale * self.matrix.values[self.source[p]])
        self.x[i] += shift if self.matrix.mass is None else self.matrix.mass[i] * shift
        return end

    def _include(self, column: int, position: int, end: int) -> int:
        """Gives the row in hand an entry in this column, and returns where the row ends."""
        if self.seen[column] == position:
            return end
        self.seen[column], self.found.columns[end] = position, column
        self.x[column] = 0.0
        return end + 1

    def _bring_earliest_forward(self, p: int, end: int) -> int:
        """Returns the turn at which that column had the pivot; n if none of them has had it."""
        columns, earliest = self.found.columns, p
        for q in range(p + 1, end):
            earliest = q if self.turn[columns[q]] < self.turn[columns[earliest]] else earliest
        columns[p], columns[earliest] = columns[earliest], columns[p]
        return self.turn[columns[p]]

    def _bring_pivot_forward(self, diagonal: int, p: int, end: int) -> int:
        columns, best = self.found.columns, p
        merit: Real = 0.0
        for q in range(p, end):
            size = self.numbers.least_square_size(self.x[columns[q]])
            size = size / WEAKEST_DIAGONAL**2 if columns[q] == diagonal else size
            if size > merit:
                best, merit = q, size
        columns[p], columns[best] = columns[best], columns[p]
        return columns[p]

    @outlined
    def _solve_after_search(self) -> None:
        if self.turn[0] == self.n:
            self.x[:] = NAN
            return
        for position in range(self.n):
            self.moved[self.found.order[position]] = self.x[self.planned.order[position]]
        self.x[:] = self.moved
        self._substitute(self.found, self.numbers, self.lu, self.x)
