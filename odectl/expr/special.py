"""The functions that neither libm nor MPFR has, as kernels. `eps` is that of the working arithmetic."""

from __future__ import annotations

from collections.abc import Callable

from odectl.expr import past
from odectl.expr.bessel import SPARE, besseli, besselj, besselk, bessely, pi_for
from odectl.kernel import NAN, Array, Real, atan, cos, exp, expm1, finite, log, number_like, outlined, sin, sqrt

MOST_ROUNDS = 200
MOST_SHIFTS = 10**6  # of an argument by one, to bring it where a formula holds


@outlined
def exprel(eps: Real, x: Real) -> Real:
    if x == 0:
        return x + 1
    return expm1(x) / x


@outlined
def exprel_slope(eps: Real, x: Real) -> Real:
    if not abs(x) < 1:
        return (exp(x) - expm1(x) / x) / x
    term = number_like(x, 1)
    slope = term / 2
    k = 0
    while abs(term) > eps:
        k += 1
        term = term * x / k
        slope += term / (k + 2)
    return slope


@outlined
def kepler_E(eps: Real, e: Real, mean: Real) -> Real:
    """Newton's method on E - e sin E = M, kept inside a shrinking bracket."""
    if not (abs(e) <= 1 and finite(mean)):
        return mean * NAN
    low = mean - abs(e)
    high = mean + abs(e)
    anomaly = mean + e * sin(mean)
    for _ in range(MOST_ROUNDS):
        residual = (anomaly - mean) - e * sin(anomaly)
        if residual == 0:
            break
        if residual > 0:
            high = anomaly
        else:
            low = anomaly
        better = anomaly - residual / (1 - e * cos(anomaly))
        if abs(better - anomaly) <= eps * abs(anomaly):
            return better
        anomaly = better if low < better < high else (low + high) / 2
    return anomaly


@outlined
def lambertw(eps: Real, x: Real) -> Real:
    """The principal branch, by Halley's method."""
    if x == 0 or not finite(x):
        return x if x >= 0 else x * NAN
    above = exp(number_like(x, 1)) * x + 1  # the branch point
    if above <= 0:
        return number_like(x, -1) if above > -4 * eps else x * NAN
    w = (
        sqrt(2 * above) - 1 - 2 * above / 3
        if above < 0.25
        else x / (1 + x)
        if x < 1
        else log(x) - log(1 + log(x)) + 0.5
    )
    before = w * NAN
    for _ in range(MOST_ROUNDS):
        gap = w - x * exp(-w)
        change = gap / (w + 1 - (w + 2) * gap / (2 * w + 2))
        if change == 0 or abs(change) >= before:
            break
        w, before = w - change, abs(change)
    return w


@outlined
def hurwitz(eps: Real, s: Real, x: Real) -> Real:
    """The sum of 1/(x + k)^s for a whole s; for s = 1, minus the digamma function.

    The sum of f(x + k) is the mean of its integral from x - 1/2 + it on, with the weight sech(πt)^2 (Abel and Plana).
    The trapezoidal rule gives that mean to any precision, and needs no Bernoulli numbers.
    """
    if not (x > -MOST_SHIFTS and finite(x)):
        return x * NAN
    first_terms = 0 * x
    while x < s / 2 + 2:
        term = 1 / x
        for _ in range(int(s) - 1):
            term /= x
        first_terms, x = first_terms + term, x + 1
    pi, reach, a = pi_for(eps), SPARE - log(eps), x - 0.5
    mean, weights = 0 * x, 0 * x
    for k in range(int(reach * reach / (2 * pi * pi)) + 1):
        t = (2 * k + 1) * pi / (2 * reach)
        fall, stretch = exp(-2 * pi * t), log(1 + (t / a) * (t / a)) / 2
        weight = fall / ((1 + fall) * (1 + fall))
        value = stretch if s == 1 else exp((1 - s) * stretch) * cos((s - 1) * atan(t / a))
        mean, weights = mean + weight * value, weights + weight
    if s == 1:
        return first_terms - log(a) - mean / weights
    return first_terms + exp((1 - s) * log(a)) / (s - 1) * mean / weights


@outlined
def search(data: Array, start: int, count: int, x: Real) -> Real:
    """How many of the knots data[start : start + count] are at or below x."""
    if x != x:
        return x
    low = 0
    high = count
    while low < high:
        middle = (low + high) // 2
        if data[start + middle] <= x:
            low = middle + 1
        else:
            high = middle
    return number_like(data[start], low)


def lookup(data: Array, start: int, cell: Real) -> Real:
    return data[start + int(cell)] if cell == cell else cell


OF_NUMBERS: dict[str, Callable[..., Real]] = {
    kernel.__name__: kernel
    for kernel in (exprel, exprel_slope, kepler_E, lambertw, hurwitz, besselj, bessely, besseli, besselk)
}
OF_TABLES: dict[str, Callable[..., Real]] = {"search": search, "lookup": lookup, **past.KERNELS}
