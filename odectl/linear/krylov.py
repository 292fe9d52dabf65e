"""For irregular networks, whose factors would be nearly full: factors without fill, and an iteration around them.

The iteration is Eisenstat, Elman and Schultz's generalised conjugate residuals, preconditioned from the right. So it
sees the true residual, in which a slow mode cannot hide behind fast ones.
"""

from __future__ import annotations

from odectl.arithmetic import Arithmetic
from odectl.kernel import NAN, Array, Real, finite, fused, outlined, peak, positions, sqrt, where
from odectl.linear.lu import Factors
from odectl.linear.matrix import Matrix
from odectl.linear.numbers import FourComplex
from odectl.linear.ordering import sparse_elimination, without_fill

MOST_ITERATIONS = 40  # then it gives NaN; a shorter step needs fewer


def factors_for(matrix: Matrix, arithmetic: Arithmetic) -> Factors:
    plan = sparse_elimination(matrix.pattern)
    return Factors(matrix, FourComplex(), arithmetic, plan) if plan else Iterated(matrix, arithmetic)


class Iterated(Factors):
    is_exact = False

    accuracy: Real = 0.0

    def __init__(self, matrix: Matrix, arithmetic: Arithmetic) -> None:
        super().__init__(matrix, FourComplex(), arithmetic, without_fill(matrix.pattern))
        n, rows, columns = matrix.pattern
        self.tiny, self.starts, self.columns = (
            arithmetic.tiny,
            positions(rows.searchsorted(range(n + 1))),
            positions(columns),
        )
        self.shift, self.entries, self.inverse_weights = (arithmetic.zeros(size) for size in (8, matrix.count, n))
        self.solution, self.residual = arithmetic.zeros(n, 8), arithmetic.zeros(n, 8)
        # The images of the directions are weighted, as the residual is, and orthonormal.
        self.directions, self.images = (arithmetic.zeros(MOST_ITERATIONS, n, 8) for _ in range(2))

    def aim(self, inverse_weights: Array, accuracy: Real) -> None:
        self.inverse_weights[:], self.accuracy = inverse_weights, accuracy

    @outlined
    def factor(self, shift: Array, scale: Real = 1.0) -> None:
        self.scale, self.shift[:], self.entries[:] = scale, shift, scale * self.matrix.values[: self.matrix.count]
        self._factor_as_planned(shift)

    @outlined
    def solve(self) -> None:
        x, weights = self.x, self.inverse_weights[:, None]
        self.residual[:], self.solution[:] = x * weights, 0.0
        size = peak(peak(self.residual))
        if size == 0:
            return
        self.residual /= size  # so that its squares are in range
        for k in range(MOST_ITERATIONS):
            x[:] = self.residual / weights
            self._substitute(self.planned, self.numbers, self.lu, x)
            self._add_direction(k)
            self.moved[:] = self.solution * weights
            # Where all modes decay, the error is about residual/shift at most.
            allowed = self.accuracy**2 * self.numbers.square_sizes(self.shift) * self._inner(self.moved, self.moved)[:4]
            if peak(where((self._inner(self.residual, self.residual)[:4] <= allowed) & finite(allowed), 0.0, 1.0)) == 0:
                x[:] = size * self.solution
                return
        x[:] = NAN

    def solve_first(self, v: Array) -> None:
        self._solve_first_with_all(v)

    def _add_direction(self, k: int) -> None:
        """The one in `x`; and goes as far along it as lowers the residual."""
        direction, image = self.directions[k], self.images[k]
        direction[:] = self.x
        self._multiply(image)
        for j in range(k):
            share = self._inner(self.images[j], image)
            self._subtract(share, self.images[j], image)
            self._subtract(share, self.directions[j], direction)
        scale = self.shift.copy()
        scale[:4] = 1 / sqrt(self._inner(image, image)[:4] + self.tiny)
        scale[4:] = scale[:4]
        direction *= scale
        image *= scale
        length = self._inner(image, self.residual)
        self._subtract(length, image, self.residual)
        self._subtract(-length, direction, self.solution)

    @fused
    def _multiply(self, out: Array) -> None:
        """(shift*I - scale*A) x, weighted."""
        x, value = self.x, self.shift.copy()
        for i in range(self.n):
            self.numbers.product(self.shift, x[i], value)
            for p in range(self.starts[i], self.starts[i + 1]):
                value -= self.entries[p] * x[self.columns[p]]
            out[i] = value * self.inverse_weights[i]

    @fused
    def _inner(self, a: Array, b: Array) -> Array:
        """With the conjugate of a."""
        straight, crossed, result = 0 * a[0], 0 * a[0], a[0].copy()
        for i in range(self.n):
            straight += a[i] * b[i]
            crossed[:4] += a[i, :4] * b[i, 4:]
            crossed[4:] += a[i, 4:] * b[i, :4]
        result[:4], result[4:] = straight[:4] + straight[4:], crossed[:4] - crossed[4:]
        return result

    def _subtract(self, share: Array, a: Array, out: Array) -> None:
        for i in range(self.n):
            self.numbers.subtract_product(share, a[i], out[i])
