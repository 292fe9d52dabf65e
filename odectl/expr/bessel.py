"""Bessel's functions of a real order, as kernels for any precision.

Y and K of the two lowest orders are integrals, on which the trapezoidal rule converges geometrically. The recurrence
carries them upward, where they dominate. J and I, which do not, follow from a continued fraction and the Wronskian.
"""

from __future__ import annotations

from odectl.kernel import (
    INF,
    NAN,
    Real,
    atan,
    cos,
    exp,
    expm1,
    finite,
    floor,
    log,
    maximum,
    minimum,
    outlined,
    sin,
    sqrt,
)

HIGHEST_ORDER = 10**6
SPARE = 6  # e-folds beyond eps, for the factors that the bound on the rule's error leaves out
WIDENING = 1.31  # times x*y^2 bounds the integrand's logarithm at Im s = y, up to y = 1


@outlined
def pi_for(eps: Real) -> Real:
    return 4 * atan(0 * eps + 1)


def _integral(eps: Real, order: Real, x: Real, is_modified: bool) -> tuple[Real, Real]:
    """Of exp(-z*(cosh(t) - 1))*cosh(order*t), for z = x or -ix, along its path of steepest descent t = s + i*angle."""
    reach = SPARE - log(eps)
    strip = minimum(sqrt(reach / x), 1.0)
    h = 2 * pi_for(eps) * strip / (reach + WIDENING * x * strip * strip)
    real, imaginary, s, fall = 0.0, 0.0, h / 2, 0.0
    while fall < reach + order * s:
        grown, raised = expm1(s), exp(order * s)
        above_one, sinh = grown / (grown + 1) * grown / 2, (grown + grown / (grown + 1)) / 2
        sech = 0.0 if is_modified else 1 / (1 + above_one)
        angle = 0.0 if is_modified else order * atan(sinh)
        fall = x * above_one if is_modified else x * sinh * (sinh * sech)
        even, odd = (raised + 1 / raised) * cos(angle), (raised - 1 / raised) * sin(angle)
        weight = exp(-fall)
        real, imaginary, s = real + weight * (even - odd * sech), imaginary + weight * (odd + even * sech), s + h
    return real * h / 2, imaginary * h / 2


def _low_order(eps: Real, order: Real, x: Real, is_modified: bool) -> tuple[Real, Real]:
    """J and Y, as the parts of Hankel's function; or nothing and K."""
    real, imaginary = _integral(eps, order, x, is_modified)
    if is_modified:
        return 0.0, real * exp(-x)
    quarter = pi_for(eps) / 2
    c, s = cos(order * quarter), sin(order * quarter)
    real, imaginary = (real * c + imaginary * s) / quarter, (imaginary * c - real * s) / quarter
    return real * sin(x) + imaginary * cos(x), imaginary * sin(x) - real * cos(x)


def _ratio(eps: Real, order: Real, x: Real, sign: int) -> Real:
    """Of J or I, at order + 1 and at order. The fraction is as deep as it takes the other solution to grow by 1/eps."""
    before, grown, depth = 0.0, 1.0, 0
    while abs(grown) * eps < 1:
        depth += 1
        before, grown = grown, 2 * (order + depth) / x * grown + sign * before
    ratio = 0.0
    for k in range(depth, 0, -1):
        ratio = x / (2 * (order + k) + sign * x * ratio)
    return ratio


def _both(eps: Real, order: Real, x: Real, is_modified: bool) -> tuple[Real, Real]:
    """The regular function and the singular one, for order >= 0 and x >= 0."""
    sign, steps = 1 if is_modified else -1, floor(order)
    if x == 0:
        return x + 1 if order == 0 else x, x + sign * INF
    regular, singular, next_regular, next_singular = 0.0, 0.0, 0.0, 0.0
    for k in range(int(steps) + 2):
        if k < 2:
            newest_regular, newest_singular = _low_order(eps, order - steps + k, x, is_modified)
        else:
            factor = 2 * (order - steps + (k - 1)) / x
            newest_regular = factor * next_regular + sign * regular
            newest_singular = factor * next_singular + sign * singular if finite(next_singular) else next_singular
        regular, singular, next_regular, next_singular = next_regular, next_singular, newest_regular, newest_singular
    if not is_modified and x > order + 2:
        return regular, singular
    if not finite(next_singular) or singular == 0:
        return 0 * x + (INF if singular == 0 else 0.0), singular
    wronskian = x * (_ratio(eps, order, x, sign) * singular + sign * next_singular)
    return 1 / wronskian if is_modified else 2 / (pi_for(eps) * wronskian), singular


@outlined
def _bessel(eps: Real, order: Real, x: Real, is_modified: bool, is_regular: bool) -> Real:
    whole = floor(abs(order) + 0.5)
    rest, parity = abs(order) - whole, 1 - 2 * (whole - 2 * floor(whole / 2))
    if not (whole < HIGHEST_ORDER and finite(x) and (x >= 0 or (is_regular and rest == 0))):
        return x * NAN
    # Nearer to zero the regular function is a mere power, while the singular one, from which it is had, may overflow.
    least = sqrt(eps) if is_regular and (order >= 0 or rest == 0) and x != 0 else 0.0
    regular, singular = _both(eps, abs(order), maximum(abs(x), least), is_modified)
    regular = regular * exp(abs(order) * log(abs(x) / least)) if abs(x) < least else regular
    regular = parity * regular if x < 0 else regular
    if order >= 0 or (is_modified and not is_regular):
        return regular if is_regular else singular
    pi = pi_for(eps)
    sine, cosine = parity * sin(pi * rest), parity * sin(pi * (0.5 - abs(rest)))
    share = (2 / pi * sine if is_modified else -sine) if is_regular else cosine
    own = (regular if is_modified else cosine * regular) if is_regular else sine * regular
    return own if share == 0 else own + share * singular


# The order comes in two parts, so that derivatives, which shift it by whole numbers, meet the same nodes again.


def besselj(eps: Real, order: Real, shift: Real, x: Real) -> Real:
    return _bessel(eps, order + shift, x, False, True)


def bessely(eps: Real, order: Real, shift: Real, x: Real) -> Real:
    return _bessel(eps, order + shift, x, False, False)


def besseli(eps: Real, order: Real, shift: Real, x: Real) -> Real:
    return _bessel(eps, order + shift, x, True, True)


def besselk(eps: Real, order: Real, shift: Real, x: Real) -> Real:
    return _bessel(eps, order + shift, x, True, False)
