"""What a Taylor step is made of. The arrays may have a last axis of lanes."""

from __future__ import annotations

from odectl.kernel import Array, Real, ceil, dot, fused, log, peak

USUAL_CAPACITY = 22  # in doubles, one compiled jet serves every order up to this
SAFETY = 0.85
A_LITTLE = 1e-3  # of a unit of time. So far on, a state that starts from zero has a weight under atol = 0 too
GROWTH = 1e4  # of a step over the last, where the series says nothing against it


def order_for(rtol: Real, in_doubles: bool) -> int:
    """Jorba and Zou's -ln(tol)/2 is best where a step costs order^2. Much of its cost grows less, so go higher."""
    theirs = int(ceil(-log(rtol) / 2))
    return min(USUAL_CAPACITY, theirs + 5) if in_doubles else theirs + 8


@fused
def advance(c: Array, order: int, s: Real, carry: Array, new: Array, new_carry: Array, slope: Array) -> None:
    """The polynomial at s, summed with compensation, and its derivative by s."""
    value = c[order].copy()
    derivative = c[order] * 0.0
    for k in range(order - 1, 0, -1):
        derivative = derivative * s + value
        value = value * s + c[k]
    slope[:] = derivative * s + value
    _add(c[0], value * s + carry, new, new_carry)


def advance_by_powers(c: Array, order: int, s: Real, carry: Array, new: Array, new_carry: Array, slope: Array) -> None:
    """The same for many digits, where a rounding costs more than a product."""
    powers, slopes = c[:, 0].copy(), c[:, 0].copy()
    powers[0] = 1.0
    for k in range(1, order + 1):
        slopes[k] = k * powers[k - 1]
        powers[k] = s * powers[k - 1]
    slope[:] = dot(slopes[1 : order + 1], c[1 : order + 1])
    _add(c[0], dot(powers[1 : order + 1], c[1 : order + 1]) + carry, new, new_carry)


def _add(old: Array, change: Array, new: Array, carry: Array) -> None:
    new[:] = old + change
    carry[:] = change - (new - old)


@fused
def defect(ahead: Array, slope: Array, s: Real, stretch: Real, weights: Array, eps: Real) -> Real:
    """The step's error, judged by how far the polynomial's slope at its end is from f there.

    The last coefficients cannot see a kink, or a solution that is flatter than the order where the step began.
    """
    f = ahead[1] * stretch
    return peak((f - slope) * s / (4 * weights + 1024 * eps * (abs(ahead[0]) + abs(f * s))))


def interval(order: int) -> Real:
    """Of stability on the real axis."""
    return 0.372 * order + 1.35


def looks_stiff(c: Array, order: int, s: Real, weights: Array) -> bool:
    """A stiff mode rules the last coefficients, whose ratio is then its eigenvalue."""
    return (order * s) ** 2 * peak(c[order] / weights) >= 0.4 * interval(order) ** 2 * peak(c[order - 2] / weights)
