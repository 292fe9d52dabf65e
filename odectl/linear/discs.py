"""Whether all eigenvalues of a small matrix lie in a disc. That takes far less time than finding them."""

from __future__ import annotations

from odectl.arithmetic import Arithmetic
from odectl.kernel import VECTOR, Array, Real, Record, busy, fused, larger_or_nan, peak, unroll, where

ROWS = 4  # of a product, that are summed side by side
MOST_SQUARINGS = 36  # for a power that tells a radius from 1 to nine digits
HOPELESS = 1e8  # a power so large has grown by more than the rounding of later ones could undo
NEGLIGIBLE = 1e-30  # an entry that is dropped, before its square is slow to underflow


class Disc(Record):
    """The spectral radius of B is below 1 if and only if some power of B has a norm that is."""

    def __init__(self, arithmetic: Arithmetic, capacity: int) -> None:
        # Each by blocks of columns, which are whole vectors
        self.power, self.square = (
            arithmetic.zeros(-(-capacity // VECTOR) * (capacity + ROWS), VECTOR) for _ in range(2)
        )
        self.zeros = arithmetic.table([[0] * VECTOR] * ROWS)

    @busy
    def holds(self, matrix: Array, size: int, centre: Real, radius: Real) -> bool:
        """Of the matrix's leading block. In doubt it says no."""
        power, blocks, height = self.power, (size + VECTOR - 1) // VECTOR, (size + ROWS - 1) // ROWS * ROWS
        power[: blocks * height] = 0.0
        for i in range(size):
            for j in range(size):
                power[j // VECTOR * height + i, j % VECTOR] = (matrix[i, j] - centre * (i == j)) * (1 / radius)
        for _ in range(MOST_SQUARINGS):
            norm = self._square(height, blocks)
            if not 1 <= norm < HOPELESS:
                return norm < 1
        return False

    @fused
    def _square(self, size: int, blocks: int) -> Real:
        """Returns the largest sum of a column's magnitudes."""
        power, norm = self.power, 0.0
        for block in range(blocks):
            first, sums = block * size, 0 * power[0]
            for i in range(0, size, ROWS):
                rows = 0 * self.zeros
                for other in range(blocks):
                    for k in range(min(VECTOR, size - other * VECTOR)):
                        for r in unroll(ROWS):
                            rows[r] += power[other * size + i + r, k] * power[first + other * VECTOR + k]
                for r in unroll(ROWS):
                    self.square[first + i + r] = where(abs(rows[r]) < NEGLIGIBLE, 0.0, rows[r])
                    sums += abs(rows[r])
            norm = larger_or_nan(peak(sums), norm)
        for i in range(blocks * size):
            power[i] = self.square[i]
        return norm
