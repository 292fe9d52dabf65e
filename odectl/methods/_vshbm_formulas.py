"""The hybrid block method's formulas in rationals, for any step ratio r."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, lru_cache
from itertools import count
from math import factorial, prod
from typing import Any

import numpy as np

from odectl.kernel import Array
from odectl.polynomials import content, integral, lagrange, value

Node = tuple[Any, int]  # θ = first + second*r
POINTS = (Fraction(1), Fraction(3, 2), Fraction(2))
NODES: tuple[Node, ...] = ((0, -2), (0, -1), (0, 0), *((point, 0) for point in POINTS))
FORMULAS = {"corrector": NODES, "predictor": NODES[:3]}
SAMPLES = [Fraction(k) for k in (1, 2, 3, 4)]  # they fix a cubic, and no polynomial here has a higher degree


def placed(nodes: Sequence[Node], r: Fraction) -> list[Fraction]:
    return [first + second * r for first, second in nodes]


@lru_cache
def weights(nodes: tuple[Node, ...], r: Fraction, point: Fraction) -> tuple[Fraction, ...]:
    return tuple(value(integral(basis), point) for basis in lagrange(placed(nodes, r)))


def error_constant(r: Fraction, point: Fraction) -> Fraction:
    """The corrector's residual on θ^7/7!."""
    quadrature = sum(w * node**6 for w, node in zip(weights(NODES, r, point), placed(NODES, r), strict=True))
    return (point**7 / 7 - quadrature) / factorial(6)


@cache
def _cubics() -> Array:
    return np.array(lagrange(SAMPLES))


def _interpolated(values: Any) -> Array:
    """The coefficients of the cubics with these values at SAMPLES, along the first axis."""
    return _cubics().T @ np.array(values)


def _primitive(poly: Sequence[Any]) -> tuple[Fraction, str]:
    """A polynomial in r as a number times one with whole coefficients."""
    terms = [(k, Fraction(c)) for k, c in enumerate(poly) if c][::-1]
    common = content([c for _, c in terms]) * (1 if terms[0][1] > 0 else -1)
    words = [f"{c / common}*r^{k}".replace("*r^0", "").replace("^1", "") for k, c in terms]
    text = " + ".join(word.removeprefix("1*") for word in words).replace("+ -", "- ")
    return common, f"({text})" if len(terms) > 1 else text


def weight_in_r(nodes: tuple[Node, ...], j: int, point: Fraction) -> str:
    """Its denominator is made of the gaps from node j to the others."""

    def numerator() -> Any:
        return _interpolated([weights(nodes, r, point)[j] * prod(placed(gaps, r)) for r in SAMPLES])

    gaps = [(nodes[j][0] - first, nodes[j][1] - second) for first, second in nodes if second != nodes[j][1]]
    for first, second in gaps[:]:
        if value(numerator(), -Fraction(first) / second) == 0:
            gaps.remove((first, second))
    (size, above), factors = _primitive(numerator()), [_primitive(gap) for gap in gaps]
    size /= prod(common for common, _ in factors)
    below = "*".join([str(size.denominator), *sorted((text for _, text in factors), reverse=True)])
    above = f"{abs(size.numerator)}*{above}".removeprefix("1*").removesuffix("*1")
    return f"{'-' * (size < 0)}{above}/({below.replace('r*r', 'r^2').removeprefix('1*')})"


def as_it_runs(t: Fraction) -> list[list[Any]]:
    """y at the six nodes from three free values, if each block is t times the last: θ = 0, 1, 2 go on."""
    return [[1, 0, 0], [0, 1, 0], [t, 0, 0], [0, t, 0], [0, 0, 1], [t * t, 0, 0]]


def as_printed(t: Fraction) -> list[list[Any]]:
    """The same by the paper's equation 21, in which θ = 1, 3/2, 2 go on."""
    return [[1, 0, 0], [0, 1, 0], [0, 0, 1], [t, 0, 0], [0, t, 0], [0, 0, t]]


def stability_polynomial(r: Fraction, mode: Callable[[Fraction], list[list[Any]]]) -> Array:
    """The coefficients of t^k H^m on y' = λy, with H = hλ, signed as the paper's: -1 at t^3."""
    increments = np.array([[0, 0, -1, 1, 0, 0], [0, 0, -1, 0, 1, 0], [0, 0, -1, 0, 0, 1]])
    corrector = np.array([weights(NODES, r, point) for point in POINTS])

    def determinant(t: Fraction, H: Fraction) -> Any:
        a, b, c = (increments - H * corrector) @ np.array(mode(t))
        return sum(a[i] * (b[i - 2] * c[i - 1] - b[i - 1] * c[i - 2]) for i in range(3))

    poly = _interpolated([_interpolated([determinant(t, H) for H in SAMPLES]) for t in SAMPLES])
    return poly / -poly[3, 0]


def order_of(poly: Array) -> int:
    """To which t = exp(2H), the true growth over a block, is a root."""

    def term(n: int) -> Any:
        return sum(c * (2 * k) ** (n - m) / factorial(n - m) for (k, m), c in np.ndenumerate(poly) if m <= n)

    return next(n for n in count() if term(n)) - 1


def _zeros(poly: Array) -> list[Any]:
    """Fractions where they are exact."""
    rough = sorted(np.roots(poly[::-1].astype(float)).real)
    return [Fraction(x) if value(list(poly), Fraction(x)) == 0 else float(x) for x in rough]


def listed(r: Fraction) -> dict[str, Any]:
    """Weights are in the order of the nodes, and a power of t has the coefficients of 1, H, H² and H³."""
    found: dict[str, Any] = {"r": r, "nodes": placed(NODES, r)}
    for name, nodes in FORMULAS.items():
        found |= {f"{name} y({point})": list(weights(nodes, r, point)) for point in POINTS}
    found["error constants"] = [error_constant(r, point) for point in POINTS]
    for name, mode in {"stability": as_it_runs, "paper's stability": as_printed}.items():
        poly = stability_polynomial(r, mode)
        found |= {f"{name} t^{k}": list(poly[k]) for k in (3, 2, 1, 0)}
        if r == 1:  # else the blocks differ in length
            found[f"{name} order"] = Fraction(order_of(poly))
    found["zeros at H = 0"] = _zeros(stability_polynomial(r, as_printed)[:, 0])
    for name, nodes in FORMULAS.items():
        for point in POINTS:
            found[f"{name} y({point}) in r"] = [weight_in_r(nodes, j, point) for j in range(len(nodes))]
    return found
