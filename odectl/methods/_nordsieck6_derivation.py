"""The pair's formulas in rationals, derived as in the paper's sections 1 to 3."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from math import factorial, perm
from typing import Any

import numpy as np

from odectl.kernel import Array
from odectl.methods._nordsieck6_starter import ABSCISSAE, starting_weights
from odectl.polynomials import solve

Datum = tuple[int, int]  # (m, s) is h^m y^(m) at x_n + sh
CARRIED = [(0, 0), (1, 0), (2, 0), (1, -1), (2, -1), (1, -2), (2, -2)]  # the vector Y_n
PREDICTOR = [(0, -1), (1, -1), (1, -2), (1, -3), (2, -1), (2, -2), (2, -3)]
CORRECTOR = [(0, -1), (1, 0), (1, -1), (1, -2), (2, 0), (2, -1), (2, -2)]


def from_nordsieck(data: Sequence[Datum], size: int = 7) -> Array:
    """Column k has the data of the solution s^k."""
    return np.array([[perm(k, m) * Fraction(s) ** max(k - m, 0) for k in range(size)] for m, s in data])


def formula(data: Sequence[Datum]) -> Array:
    """The weights that give y_n for every polynomial of degree 6."""
    return solve(from_nordsieck(data).T, from_nordsieck([(0, 0)])[0])


def error_constant(data: Sequence[Datum]) -> Fraction:
    """The residual on s^7/7!."""
    return -(formula(data) @ from_nordsieck(data, 8)[:, 7]) / factorial(7)


def listed() -> dict[str, Any]:
    """The formulas' weights are those of hf and then of h²g, newest first."""
    T, unit, corrector = from_nordsieck(CARRIED), np.eye(7, dtype=int).astype(object), formula(CORRECTOR)
    rough, fine = error_constant(PREDICTOR), error_constant(CORRECTOR)
    a_step_later = from_nordsieck([(m, s + 1) for m, s in CARRIED])
    return {
        "predictor": list(formula(PREDICTOR)[1:]),
        "corrector": list(corrector[1:]),
        **{f"T row {i}": list(row) for i, row in enumerate(T, 1)},
        **{f"P row {i}": list(row) for i, row in enumerate(solve(T, a_step_later), 1)},
        "T1": list(solve(T, corrector[1] * unit[0] + unit[1])),
        "T2": list(solve(T, corrector[4] * unit[0] + unit[2])),
        "error constants": [rough, fine],
        "Milne's factor": fine / (rough - fine),
        "starter abscissae": list(ABSCISSAE),
        **{f"starter h^{k} y^({k})": list(factorial(k) * row) for k, row in enumerate(starting_weights(), 3)},
    }
