"""Newton's method for a steady state, damped by Deuflhard's test, which no scaling of the equations changes."""

from __future__ import annotations

import numpy as np

from odectl.kernel import Array, finite
from odectl.studies.steady.balance import Balance

ITERATIONS = 150  # at a multiple root, each gains only a share of a digit
LEAST_DAMPING = 1e-8
SMALL = 1e-3  # of a state's size: below that it is measured against this
VANISHED = 1e-13  # of it: it may be zero
NEAR = 1e-3  # a step from where the rates are lost in rounding. If it is longer, they only fade
STALLED, STALLS = 1e-12, 25  # a step that is rounding, and how many of them end the search
IMBALANCE = 1e-10  # of a rate's terms, that may be left then
TOWARDS_ZERO = 1e-2  # of a positive state, that is left where a step would cross zero


def root(balance: Balance, y: Array, is_positive: bool) -> Array | None:
    """None if there is none to be found from here."""
    residuals, n, stalls, sizes = balance.residuals(y), balance.n, 0, balance.sizes
    for _ in range(ITERATIONS):
        if not finite(residuals).all():
            return None
        if ((rounded := np.where(abs(y) < VANISHED * sizes, 0, y)) != y).any() and balance.is_root(rounded):
            return rounded
        scales = np.maximum(abs(y), SMALL * sizes)
        # Once the large states have converged, the small ones get their own sizes, and so their own digits.
        matrix, unknowns = balance.system(y, np.maximum(abs(y), SMALL ** (1 + stalls) * sizes))
        solve = matrix.solver(unknowns)
        step = -solve(residuals)[:n]
        if not (length := abs(step / scales).max()) < np.inf:
            return None
        if balance.is_met(y, residuals):
            return None if length > NEAR else y + step if balance.is_root(y + step) else y
        if (stalls := stalls + (length < STALLED)) == STALLS:
            terms = matrix.magnitudes().times(np.append(scales, 0 * unknowns[n:]))
            return y if (abs(residuals) <= IMBALANCE * terms).all() else None
        damping = 1.0
        while True:
            new = np.maximum(y + damping * step, TOWARDS_ZERO * y) if is_positive else y + damping * step
            residuals = balance.residuals(new)
            if finite(residuals).all() and (length < NEAR or _is_shorter(solve(residuals)[:n], step, scales, damping)):
                break
            if (damping := damping / 3) < LEAST_DAMPING:
                return None
        y = new
    return None


def _is_shorter(next_step: Array, step: Array, scales: Array, damping: float) -> bool:
    return bool(np.linalg.norm(next_step / scales) <= (1 - damping / 4) * np.linalg.norm(step / scales))
