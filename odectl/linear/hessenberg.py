"""The eigenvalues of a small Hessenberg matrix, by Francis's double-shift QR iteration."""

from __future__ import annotations

from odectl.arithmetic import Arithmetic
from odectl.kernel import Array, Real, Record, busy, maximum, outlined, sqrt

MOST_SWEEPS = 40  # for one eigenvalue; after them it is taken as it stands
SPLIT = 1e-11  # of its neighbours on the diagonal: an entry below it that counts as zero
ODD_SWEEP = 8  # each so many have another shift, which breaks a cycle


class Hessenberg(Record):
    def __init__(self, arithmetic: Arithmetic, capacity: int) -> None:
        self.a = arithmetic.zeros(capacity, capacity)
        self.real, self.imaginary = arithmetic.zeros(capacity), arithmetic.zeros(capacity)

    @outlined
    def solve(self, matrix: Array, size: int) -> None:
        """For the matrix's leading block."""
        a, last, sweeps = self.a, size - 1, 0
        for i in range(size):
            a[i] = matrix[i]
        while last >= 0:
            first = last
            while first > 0 and abs(a[first, first - 1]) > SPLIT * (
                abs(a[first, first]) + abs(a[first - 1, first - 1])
            ):
                first -= 1
            if first == last:
                self.real[last], self.imaginary[last] = a[last, last], 0.0
                last, sweeps = last - 1, 0
            elif first == last - 1 or sweeps == MOST_SWEEPS:
                self._split_pair(last - 1)
                last, sweeps = last - 2, 0
            else:
                sweeps += 1
                self._sweep(first, last, abs(a[last, last - 1]) if sweeps % ODD_SWEEP == 0 else 0.0)

    def _split_pair(self, i: int) -> None:
        a = self.a
        mean, gap = (a[i, i] + a[i + 1, i + 1]) / 2, (a[i, i] - a[i + 1, i + 1]) / 2
        square = gap * gap + a[i, i + 1] * a[i + 1, i]
        along, across = sqrt(maximum(square, 0 * gap)), sqrt(maximum(-square, 0 * gap))
        self.real[i], self.real[i + 1] = mean + along, mean - along
        self.imaginary[i], self.imaginary[i + 1] = across, -across

    def _sweep(self, first: int, last: int, nudge: Real) -> None:
        """The shifts are the last block's eigenvalues. The bulge that they make is chased down the diagonal."""
        a, k = self.a, first
        trace = a[last - 1, last - 1] + a[last, last] + nudge
        determinant = a[last - 1, last - 1] * a[last, last] - a[last - 1, last] * a[last, last - 1] + nudge * nudge
        x = a[k, k] * (a[k, k] - trace) + a[k, k + 1] * a[k + 1, k] + determinant
        y = a[k + 1, k] * (a[k, k] + a[k + 1, k + 1] - trace)
        z = a[k + 1, k] * a[k + 2, k + 1]
        for k in range(first, last):
            if k + 2 <= last:
                y = self._rotate(k + 1, y, z, first, last)
            self._rotate(k, x, y, first, last)
            x = a[k + 1, k]
            y = a[k + 2, k] if k + 2 <= last else 0.0
            z = a[k + 3, k] if k + 3 <= last else 0.0

    @busy
    def _rotate(self, i: int, x: Real, y: Real, first: int, last: int) -> Real:
        """Rows and columns i and i + 1, by the rotation that takes (x, y) to (r, 0). Returns r."""
        a, r = self.a, sqrt(x * x + y * y)
        if r > 0:
            c, s = x / r, y / r
            a[i], a[i + 1] = c * a[i] + s * a[i + 1], c * a[i + 1] - s * a[i]
            for j in range(first, min(i + 3, last) + 1):  # as far down as the bulge
                a[j, i], a[j, i + 1] = c * a[j, i] + s * a[j, i + 1], c * a[j, i + 1] - s * a[j, i]
        return r
