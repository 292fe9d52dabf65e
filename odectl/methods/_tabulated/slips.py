"""A slip in A leaves a method of lower order, which runs and converges. This looks for the entry."""

from __future__ import annotations

from itertools import islice, repeat
from typing import NamedTuple

import numpy as np

from odectl.kernel import Array
from odectl.methods._tabulated import tableau
from odectl.methods._tabulated.conditions import Condition, order_of

COUNTS = (0, 1, 2, 4, 8, 17, 37)  # of the conditions up to each order
HIGHEST_SUSPECT, MOST_STAGES = 4, 20  # beyond these the search would take seconds
SECANT_STEPS, FIRST_SECANT, FLAT = 6, 0.01, 1e-14


class Slip(NamedTuple):
    order: int  # with the entry mended
    row: int
    column: int
    value: float

    def __str__(self) -> str:
        entry = f"entry {self.column + 1} of row {self.row + 1} of A"
        return f"With {entry} at {self.value:.10g} it would have order {self.order}."


def _conditions(a: Array, b: Array, count: int) -> list[Condition]:
    return list(islice(tableau.conditions(a, b), count))


def found(a: Array, b: Array, order: int, slack: float) -> Slip | None:
    """Any entry can be made to meet one more condition. It is suspect only if that meets another one too."""
    if order > HIGHEST_SUSPECT or len(b) > MOST_STAGES:
        return None
    failing = [k for k, each in enumerate(_conditions(a, b, COUNTS[-1])) if not each.miss <= slack]
    if len(failing) < 2:
        return None
    suspects = []
    may_be_used = np.tri(len(b), k=-1) if tableau.is_explicit(a) else np.ones_like(a)
    for i, j in np.argwhere(may_be_used).tolist():
        with np.errstate(all="ignore"):
            other = _meeting(a, b, (i, j), failing[0])
            reached = order_of(islice(tableau.conditions(other, b), COUNTS[-1]), repeat(slack)).value
        if reached > order and failing[1] < COUNTS[reached]:
            suspects.append(Slip(reached, i, j, float(other[i, j])))
    return max(suspects, default=None)


def _meeting(a: Array, b: Array, entry: tuple[int, int], condition: int) -> Array:
    """With the entry changed to meet that condition, if the secant method can."""
    other = a.copy()

    def residual(x: float) -> float:
        other[entry] = x
        last = _conditions(other, b, condition + 1)[-1]
        return last.value - float(last.wanted)

    x, before = a[entry], a[entry] + FIRST_SECANT
    at_before = residual(before)
    for _ in range(SECANT_STEPS):
        if abs((now := residual(x)) - at_before) < FLAT:
            break
        x, before, at_before = x - now * (x - before) / (now - at_before), x, now
    other[entry] = x
    return other
