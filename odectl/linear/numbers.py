"""What the entries of factors may be. Each is a short array, of `width` reals."""

from __future__ import annotations

from odectl.kernel import Array, Real, Record, fused, peak


class Reals(Record):
    """One real system."""

    width = 1

    def set_real(self, x: Array, value: Real) -> None:
        x[:] = value

    def product(self, a: Array, b: Array, out: Array) -> None:
        out[:] = a * b

    @fused
    def subtract_product(self, a: Array, b: Array, out: Array) -> None:
        out -= a * b

    def subtract_term(self, a: Array, b: Array, out: Array) -> None:
        """The same, for one product of many: what counts is how long the next one waits for `out`."""
        self.subtract_product(a, b, out)

    def invert(self, a: Array, out: Array) -> None:
        out[:] = 1 / a

    def square_sizes(self, a: Array) -> Array:
        """Of each system's entry."""
        return a * a

    def least_square_size(self, a: Array) -> Real:
        return 1 / peak(1 / self.square_sizes(a))


class FourComplex(Reals):
    """Four complex systems side by side: their real parts, then their imaginary parts."""

    width = 8

    def set_real(self, x: Array, value: Real) -> None:
        x[:4] = value
        x[4:] = 0.0

    @fused
    def product(self, a: Array, b: Array, out: Array) -> None:
        out[:4], out[4:] = a[:4] * b[:4] - a[4:] * b[4:], a[:4] * b[4:] + a[4:] * b[:4]

    @fused
    def subtract_product(self, a: Array, b: Array, out: Array) -> None:
        out[:4], out[4:] = out[:4] - a[:4] * b[:4] + a[4:] * b[4:], out[4:] - a[:4] * b[4:] - a[4:] * b[:4]

    @fused
    def subtract_term(self, a: Array, b: Array, out: Array) -> None:
        out[:4], out[4:] = out[:4] - (a[:4] * b[:4] - a[4:] * b[4:]), out[4:] - (a[:4] * b[4:] + a[4:] * b[:4])

    def invert(self, a: Array, out: Array) -> None:
        scale = 1 / self.square_sizes(a)
        out[:4], out[4:] = a[:4] * scale, -a[4:] * scale

    @fused
    def square_sizes(self, a: Array) -> Array:
        return a[:4] * a[:4] + a[4:] * a[4:]
