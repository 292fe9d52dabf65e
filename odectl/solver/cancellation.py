"""Digits that the formulas lose as they are written, as in sqrt(1 + x^2) - 1. A second run loses the same ones.

They are found by working the formulas out with many more digits, at a few of the run's rows.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from odectl.arithmetic import Digits
from odectl.expr.evaluate import Inputs, evaluator
from odectl.expr.graph import Graph, Node, copied, operations, ordered
from odectl.expr.limits import with_limits
from odectl.kernel import Array, finite, minimum, patternless, where
from odectl.model.setup import Setup
from odectl.solver.job import Job

ROWS = 5
CANCELLED = 1e-6  # of a term, left in a sum: with more, doubles keep ten digits
MOST_OPERATIONS = 20_000  # which gmpy2 gets through in some tenths of a second
MORE_DIGITS, NUDGE = 28, 1e-20
NOTHING = 1e-25  # of a value in doubles: the formula is zero, as sin(t)^2 + cos(t)^2 - 1, and has no digits to lose


def losses(job: Job, rows: Array, peaks: Array) -> Array:
    """By state: the error that cancelling terms have put into its initial value and its rate."""
    setup, values, rates = job.setup, job.model.values, job.model.dynamics.rates
    constants = [*values.parameters, *values.initial]
    if operations(ordered([*rates, *constants])) > MOST_OPERATIONS or job.model.dynamics.has_delays:
        return 0 * peaks
    rows = rows[np.linspace(0, len(rows) - 1, ROWS).astype(int)]
    points: list[Inputs] = [{"t": row[0], "y": row[1:], "p": job.parameters} for row in rows]
    if not (_cancels(constants, [{}], setup) or _cancels(rates, points, setup)):
        return 0 * peaks
    precise = Setup(job.model, Digits(2 * setup.arithmetic.decimals + MORE_DIGITS), setup.varied)
    with precise.arithmetic.active():
        errors, sizes = _errors_of_rates(rows, setup, precise)
        summed = errors * abs((job.settings.end if finite(job.settings.end) else rows[-1, 0]) - job.settings.start)
        # A state that forgets its past, as a stiff one does, is wrong by the share that its rate is.
        of_rates = where(peaks > 0, minimum(summed, errors / sizes * peaks), summed)
        of_initial = where(abs(precise.guessed) > NOTHING * abs(setup.guessed), abs(precise.guessed - setup.guessed), 0)
        return setup.arithmetic.array(where((sizes > NOTHING * errors) & finite(of_rates), of_rates, 0) + of_initial)


def _cancels(roots: Sequence[Node], points: Sequence[Inputs], setup: Setup) -> bool:
    """Whether some sum is far smaller than a term that has been rounded, at all points."""
    sums = [node for node in ordered(roots) if node.op in ("add", "sub")]
    pairs = [(node, term) for node in sums for term in node.args if _is_rounded(term) and term.size == node.size]
    if not pairs:
        return False
    both = [node for side in zip(*pairs, strict=True) for node in side]
    values = evaluator(both, setup.arithmetic, lambda: setup.data)
    left, terms = np.hsplit(abs(np.array(list(map(values, points)))), 2)
    return bool(((left <= CANCELLED * terms).all(axis=0) & (terms > 0).any(axis=0)).any())


def _is_rounded(node: Node) -> bool:
    return _is_rounded(node.args[0]) if node.op in ("take", "neg") else bool(node.args)


def _errors_of_rates(rows: Array, setup: Setup, precise: Setup) -> tuple[Array, Array]:
    """Their means over the rows, and what they are measured against: a rate's size, and its response to its inputs.

    Where it is the difference of two flows, it responds as much as they do, and the second run shows what that costs.
    """
    rough, exact = _rates(setup), _rates(precise)
    width = rows.shape[1]
    errors, sizes = (precise.arithmetic.zeros(width - 1) for _ in range(2))
    for seed, row in enumerate(rows):
        x = np.concatenate([precise.arithmetic.array(row), precise.parameters])
        nudged = x + x * NUDGE * patternless(len(x), seed)
        value, moved = (exact({"t": z[0], "y": z[1:width], "p": z[width:]}) for z in (x, nudged))
        errors += abs(rough({"t": row[0], "y": row[1:], "p": setup.parameters}) - value)
        sizes += abs(value) + abs(moved - value) / NUDGE
    return np.divide(errors, len(rows)), np.divide(sizes, len(rows))


def _rates(setup: Setup) -> Callable[[Inputs], Array]:
    mended = with_limits(copied(setup.model.dynamics.rates, Graph()), setup.arithmetic)
    return evaluator(mended.roots, setup.arithmetic, lambda: setup.data)
