"""The root condition on ρ(x) = sum(a_j x^(k-j)), and weak instability."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from odectl import polynomials
from odectl.errors import ProblemError
from odectl.kernel import Array

ON_CIRCLE = 1e-9


class Root(NamedTuple):
    value: complex
    growth: complex | None  # μ, on the unit circle: on y' = λy the root's mode grows as exp(μλt)


def complex_text(x: complex) -> str:
    real, imaginary = (f"{round(part, 12) + 0.0:.5g}" for part in (x.real, x.imag))
    return (
        real
        if imaginary == "0"
        else f"{imaginary}i"
        if real == "0"
        else f"{real}{'' if imaginary[0] == '-' else '+'}{imaginary}i"
    )


def _remainder(a: Sequence[Any], b: Sequence[Any]) -> list[Any]:
    """Of exact polynomials, highest power first."""
    rest = list(a)
    while rest and (len(rest) >= len(b) or not rest[0]):
        factor = rest[0] / b[0]
        rest = [x - factor * y for x, y in zip(rest, [*b, *[0] * len(rest)], strict=False)][1:]
    return rest


def _repeated(a: Array) -> list[Any]:
    """gcd(ρ, ρ'), whose roots are the multiple ones of ρ."""
    first, second = list(a), polynomials.derivative(list(a)[::-1])[::-1]
    while second:
        first, second = second, _remainder(first, second)
    return first


def check(coefficients: Array, exact: bool, advice: str, name: str) -> list[Root]:
    """The roots of a zero-stable method; else an error that names the root at fault."""
    a, b = np.split(coefficients, 2)

    def refuse(reason: str) -> ProblemError:
        return ProblemError(f"{name}: the method fails the root condition: {reason}. {advice}")

    if abs(a[0]) <= (0 if exact else 1e-9 * max(abs(a))):
        raise refuse("a_0 is zero")
    if exact and sum(a) != 0:
        raise refuse(f"1 is no root, since the a_j add up to {sum(a)} and not to 0")
    rho, sigma = a.astype(float), b.astype(float)
    for x in np.roots(np.array(_repeated(a), float)) if exact else ():
        if abs(abs(x) - 1) < 1e-3:
            raise refuse(f"the root {complex_text(np.round(x, 3))} on the unit circle is multiple")
    roots = sorted(map(complex, np.roots(rho)), key=lambda x: (-round(abs(x), 9), abs(x - 1), x.imag))
    if abs(roots[0]) > 1 + ON_CIRCLE:
        raise refuse(f"the root {complex_text(roots[0])}, of modulus {abs(roots[0]):.5g}, lies outside the unit circle")
    growth = lambda x: complex(np.polyval(sigma, x) / (x * np.polyval(np.polyder(rho), x)))  # noqa: E731
    return [Root(x, growth(x) if abs(x) > 1 - ON_CIRCLE else None) for x in roots]


def weak_instability(roots: Sequence[Root], stable: str) -> list[str]:
    weak = [f"{complex_text(x)} (μ = {complex_text(mu)})" for x, mu in roots if mu is not None and abs(x - 1) > 1e-6]
    advice = f"On y' = λy such a mode grows as exp(μλt), at any step. For long runs use {stable}."
    found = f"the root{'s' if len(weak) > 1 else ''} {', '.join(weak)}"
    return [f"The method is weakly unstable: it has {found} on the unit circle. {advice}"] if weak else []
