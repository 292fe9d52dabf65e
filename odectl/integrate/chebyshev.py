"""A function on [-1, 1] as a Chebyshev series, from its values at the points cos(pi*j/degree)."""

from __future__ import annotations

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.kernel import NAN, Array, Real, Record, cos, outlined, peak, total, where

DEGREE = 15  # in doubles: two vectors of points, which resolve a step of any method at once
DEGREES_FOR_A_DIGIT = 0.8  # likewise, since the terms fall about thirty-fold from one to the next
MOST_ROUNDS = 100  # of Newton's method, which bisects where it must


class Chebyshev(Record):
    def __init__(self, arithmetic: Arithmetic) -> None:
        n = self.degree = max(DEGREE, int(DEGREES_FOR_A_DIGIT * (arithmetic.digits or 0)))
        self.eps, k, one = arithmetic.eps, np.arange(n + 1), arithmetic.number(1)
        numbers = arithmetic.array(list(range(2 * n + 1)))
        cosines, orders = cos(arithmetic.pi() * numbers / n), numbers[: n + 1]
        halved = np.where(k % n == 0, one / 2, one)
        self.shares = (1 - cosines[: n + 1]) / 2  # of the interval, at which the points lie
        self.basis = cosines[np.outer(k, n - k) % (2 * n)]  # by polynomial and point
        self.transform = np.ascontiguousarray(self.basis.T * halved[:, None] * (2 * halved / n))
        is_below = (k[:, None] > k) & ((k[:, None] - k) % 2 == 1)
        self.slopes = np.where(is_below, numbers[np.where(k == 0, 1, 2) * k[:, None]], numbers[0])
        self.means = np.where(k % 2 == 0, 1 / np.where(k == 1, one, 1 - orders * orders), numbers[0])
        # How far each polynomial can stray from its chord between two points, taken as a function of the angle
        self.sags = (arithmetic.pi() * orders / n) ** 2 / 8
        self.values = arithmetic.zeros(n + 1)

    def fit(self, values: Array, c: Array) -> None:
        c[:] = (values - values[0]) @ self.transform
        c[0] += values[0]

    def tail(self, c: Array) -> Real:
        """Far more than all the terms that would follow."""
        return abs(c[self.degree - 1]) + abs(c[self.degree])

    def spread(self, c: Array) -> Real:
        """It keeps within this of c[0]."""
        return total(abs(c[1:]))

    def sag(self, c: Array) -> Real:
        """It goes beyond its values at the points by no more."""
        return total(self.sags * abs(c))

    def mean(self, c: Array) -> Real:
        return total(self.means * c)

    @outlined
    def differentiate(self, c: Array, slope: Array) -> int:
        """Returns the sign of the slope, if it surely has one throughout; else 0."""
        slope[:] = c @ self.slopes
        self.values[:], sag = slope @ self.basis, self.sag(slope)
        if peak(where(self.values > sag, 0.0, 1.0)) == 0:
            return 1
        return -1 if peak(where(self.values < -sag, 0.0, 1.0)) == 0 else 0

    @outlined
    def at(self, c: Array, x: Real) -> Real:
        """By Clenshaw's recurrence."""
        last, before = 0.0, 0.0
        for k in range(self.degree, 0, -1):
            last, before = (c[k] - before) + 2 * x * last, last
        return (c[0] - before) + x * last

    @outlined
    def root(self, c: Array, slope: Array) -> Real:
        """Of a monotone one; NaN if it has none."""
        low, high = -1.0, 1.0
        first, last = self.at(c, low), self.at(c, high)
        x = (first + last) / (first - last)
        if not first * last < 0:
            return NAN
        for _ in range(MOST_ROUNDS):
            value = self.at(c, x)
            low, high = (x, high) if value * first > 0 else (low, x)
            step = value / self.at(slope, x)
            if step * step <= self.eps:  # so the next would be lost in rounding
                return x - step
            x = x - step if low < x - step < high else (low + high) / 2
        return x
