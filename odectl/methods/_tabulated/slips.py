"""A slip in A leaves a method of lower order, which runs and converges. This looks for the entry."""

from __future__ import annotations

from itertools import islice

import numpy as np

from odectl.kernel import Array
from odectl.methods._tabulated import tableau
from odectl.methods._tabulated.conditions import order_of

HIGHEST_SUSPECT = 4  # a slip leaves a higher order only in tableaux too large to search
ROUGH = 1e-9  # the slack of conditions in doubles
SECANT_STEPS = 6
COUNTS = (0, 1, 2, 4, 8, 17, 37)  # of the conditions up to each order


def mended(a: Array, b: Array, order: int) -> tuple[int, int, float, int] | None:
    """The row, the column and the value of the one entry that would raise the order most, and that order.

    Any entry can be made to meet one more condition. It is suspect only if that meets another one too.
    """
    if order > HIGHEST_SUSPECT:
        return None
    listed = list(islice(tableau.conditions(a, b), COUNTS[order + 1]))
    first = next((k for k, condition in enumerate(listed) if condition.miss > ROUGH), None)
    best = None
    for i, j in np.argwhere(np.tri(len(b), k=-1 if tableau.is_explicit(a) else len(b))) if first else ():
        other = _meeting(a, b, (i, j), first or 0)
        found = order_of(islice(tableau.conditions(other, b), COUNTS[-1]), ROUGH).value
        gained = sum(not each.miss <= ROUGH for each in islice(tableau.conditions(a, b), COUNTS[found]))
        if gained > 1 and (best is None or found > best[3]):
            best = int(i) + 1, int(j) + 1, float(other[i, j]), found
    return best


def _meeting(a: Array, b: Array, entry: tuple[int, int], condition: int) -> Array:
    """With the entry changed to meet that condition, if the secant method can."""
    other = a.copy()

    def residual(x: float) -> float:
        other[entry] = x
        found = next(islice(tableau.conditions(other, b), condition, None))
        return found.value - float(found.wanted)

    x, before = a[entry], a[entry] + 0.01
    at_before = residual(before)
    for _ in range(SECANT_STEPS):
        if abs((now := residual(x)) - at_before) < ROUGH**1.5:
            break
        x, before, at_before = x - now * (x - before) / (now - at_before), x, now
    other[entry] = x
    return other
