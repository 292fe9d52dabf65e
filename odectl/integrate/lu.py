"""Sparse LU factors of shift*I - J, on the Jacobian's pattern and its fill.

Rows are eliminated in minimum-degree order with no pivoting, as kinetics codes do. The factors serve a simplified
Newton iteration, so a poor pivot costs convergence and not accuracy, and the shorter step that follows makes the
diagonal dominant. A small system's loops are written out for its pattern.
"""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from typing import Any

import numpy as np

from odectl.expr.derivatives import jacobian
from odectl.integrate.system import System
from odectl.kernel import Array, Real, Record, constant, unroll

LARGEST_UNROLLED = 150  # multiplications in a factorisation


def eliminate(pattern: Sequence[Sequence[int]]) -> tuple[list[int], list[set[int]]]:
    """An order of pivots with little fill (Markowitz's count), and each row's columns with the fill."""
    n = len(pattern)
    filled = [{i, *columns} for i, columns in enumerate(pattern)]
    right = [row - {i} for i, row in enumerate(filled)]
    below: list[set[int]] = [set() for _ in range(n)]
    for i, row in enumerate(right):
        for j in row:
            below[j].add(i)
    queue = [(len(right[i]) * len(below[i]), i) for i in range(n)]
    heapq.heapify(queue)
    order: dict[int, None] = {}
    while queue:
        cost, k = heapq.heappop(queue)
        if k in order or cost != len(right[k]) * len(below[k]):
            continue
        order[k] = None
        for i in below[k]:
            filled[i] |= right[k]
            right[i] |= right[k]
            right[i] -= {i, k}
        for j in right[k]:
            below[j] |= below[k]
            below[j] -= {j, k}
        for i in below[k] | right[k]:
            heapq.heappush(queue, (len(right[i]) * len(below[i]), i))
    return list(order), filled


class Reals(Record):
    """One real system."""

    width = 1

    def set_real(self, x: Array, value: Real) -> None:
        x[:] = value

    def product(self, a: Array, b: Array, out: Array) -> None:
        out[:] = a * b

    def subtract_product(self, a: Array, b: Array, out: Array) -> None:
        out -= a * b

    def invert(self, a: Array, out: Array) -> None:
        out[:] = 1 / a


class FourComplex(Record):
    """Four complex systems side by side: their real parts, then their imaginary parts."""

    width = 8

    def set_real(self, x: Array, value: Real) -> None:
        x[:4] = value
        x[4:] = 0.0

    def product(self, a: Array, b: Array, out: Array) -> None:
        out[:4], out[4:] = a[:4] * b[:4] - a[4:] * b[4:], a[:4] * b[4:] + a[4:] * b[:4]

    def subtract_product(self, a: Array, b: Array, out: Array) -> None:
        out[:4], out[4:] = out[:4] - a[:4] * b[:4] + a[4:] * b[4:], out[4:] - a[:4] * b[4:] - a[4:] * b[:4]

    def invert(self, a: Array, out: Array) -> None:
        scale = 1 / (a[:4] * a[:4] + a[4:] * a[4:])
        out[:4], out[4:] = a[:4] * scale, -a[4:] * scale


class Factors(Record):
    def __init__(self, system: System, numbers: Any) -> None:
        equations, zeros = system.equations, system.arithmetic.zeros
        rows = jacobian(equations.rates, equations.states)
        order, filled = eliminate([list(row) for row in rows])
        rank = {i: position for position, i in enumerate(order)}
        columns, entries, spans = list[int](), [], [(0, 0, 0)] * system.n
        for i in order:
            row = sorted(filled[i], key=rank.__getitem__)
            spans[i] = len(columns), len(columns) + row.index(i), len(columns) + len(row)
            columns += row
            entries += [rows[i].get(j, equations.states[0].graph.zero) for j in row]
        work = sum(spans[k][2] - spans[k][1] for start, diagonal, _ in spans for k in columns[start:diagonal])
        small = work + len(columns) <= LARGEST_UNROLLED
        table: Any = constant if small else np.array
        self.state, self.numbers, self.n = system.state, numbers, system.n
        self.small = small
        self.order, self.columns, self.spans = (table(part, np.int64) for part in (order, columns, spans))
        self.entries, self.jacobian = system.formula(entries), zeros(len(columns))
        self.lu, self.row = zeros(len(columns), numbers.width), zeros(system.n, numbers.width)

    def update(self, t: Real, y: Array) -> None:
        self.state.jacobians += 1
        self.entries(t, y, self.jacobian)

    def factor(self, shift: Array) -> None:
        over = unroll if self.small else range
        numbers, lu, row, columns, spans = self.numbers, self.lu, self.row, self.columns, self.spans
        for position in over(self.n):
            i = self.order[position]
            for p in over(spans[i, 0], spans[i, 2]):
                numbers.set_real(row[columns[p]], -self.jacobian[p])
            row[i] += shift
            for p in over(spans[i, 0], spans[i, 1]):
                k = columns[p]
                numbers.product(row[k], lu[spans[k, 1]], lu[p])
                for q in over(spans[k, 1] + 1, spans[k, 2]):
                    numbers.subtract_product(lu[p], lu[q], row[columns[q]])
            numbers.invert(row[i], lu[spans[i, 1]])
            for p in over(spans[i, 1] + 1, spans[i, 2]):
                lu[p] = row[columns[p]]

    def solve(self) -> None:
        """In place, in `row`."""
        over = unroll if self.small else range
        numbers, lu, x, columns, spans = self.numbers, self.lu, self.row, self.columns, self.spans
        for position in over(self.n):
            i = self.order[position]
            for p in over(spans[i, 0], spans[i, 1]):
                numbers.subtract_product(lu[p], x[columns[p]], x[i])
        for position in over(self.n - 1, -1, -1):
            j = self.order[position]
            for p in over(spans[j, 2] - 1, spans[j, 1], -1):
                numbers.subtract_product(lu[p], x[columns[p]], x[j])
            numbers.product(lu[spans[j, 1]], x[j], x[j])
