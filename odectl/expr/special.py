"""The functions that neither libm nor MPFR has, as kernels. `eps` is that of the working arithmetic."""

from __future__ import annotations

from collections.abc import Callable

from odectl.kernel import NAN, Array, Real, cos, exp, expm1, finite, number_like, outlined, sin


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
    for _ in range(200):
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


OF_NUMBERS: dict[str, Callable[..., Real]] = {"exprel": exprel, "exprel_slope": exprel_slope, "kepler_E": kepler_E}
OF_TABLES: dict[str, Callable[..., Real]] = {"search": search, "lookup": lookup}
