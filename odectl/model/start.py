"""Initial values that meet the constraints. What is guessed is solved for, and what is given stays."""

from __future__ import annotations

from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.errors import ProblemError
from odectl.expr.derivatives import roundings
from odectl.expr.evaluate import evaluator
from odectl.expr.functions import compare
from odectl.expr.graph import Graph, Node, copied, rewrite
from odectl.expr.jacobian import jacobian
from odectl.expr.limits import with_limits
from odectl.kernel import Array, Real, finite, peak, where
from odectl.model.model import Constraints, Model, listed_values

ROUNDINGS = 4  # of a residual, within which it is zero
ALLOWED = 10  # tolerances, by which given values may miss a constraint; and so many hundred roundings
MOST_ITERATIONS = 300  # an exponential, as a diode's, is descended one e-fold at a time
SMALLEST_SHARE = 1e-12  # of a correction, in the search along it
FADED = 1e-6  # of the largest that a guess has been: its least size, on its way to zero
LARGEST_DENSE = 500  # equations or guesses
SINGULAR = 1e-13  # of the largest singular value


class Formulas(NamedTuple):
    roots: list[Node]  # the residuals, their rounding, and their slopes
    rows: Array
    columns: Array


@lru_cache(4)
def _formulas(constraints: Constraints, table_data: int, arithmetic: Arithmetic) -> Formulas:
    graph = Graph()

    def without_past(node: Node, args: tuple[Node, ...]) -> Node | None:
        """At the start it is the history, or else the initial value."""
        if node.op == "search" and node.value[0] >= table_data:
            return compare(">=", args[0], graph.time)
        if node.op == "past":
            return graph.input("y", args[2].rationals.numerators) if args[3] is graph.zero else graph.zero
        return None

    residuals = with_limits(rewrite(copied(constraints.residuals, graph), without_past), arithmetic).roots
    rows, columns, slopes = jacobian(residuals)
    return Formulas(
        [*residuals, *roundings(residuals), *([graph.spread(slopes, len(rows))] if len(rows) else [])], rows, columns
    )


class Start:
    """Stage by stage, by that stage's own guesses; and if they will not do, by all."""

    def __init__(
        self, model: Model, arithmetic: Arithmetic, t: Real, guessed: Array, parameters: Array, data: Array
    ) -> None:
        assert model.dynamics.constraints and model.reduction
        self.names, self.constraints, self.reduction = (
            model.dynamics.states,
            model.dynamics.constraints,
            model.reduction,
        )
        self.arithmetic, self.guessed, self.y, self.is_free = (
            arithmetic,
            guessed,
            guessed.copy(),
            ~self.constraints.is_given,
        )
        roots, self.rows, self.columns = _formulas(self.constraints, len(data), arithmetic)
        self.count, self.t, self.parameters = len(self.constraints.rows), t, parameters
        self._values = evaluator(roots, arithmetic, lambda: data)
        self._solve()
        del self._values  # which does not pickle

    def _solve(self) -> None:
        rows, states = self.constraints.first_residual, self.constraints.first_state
        self.sizes = np.zeros(len(self.y))
        self._move_on()
        for stage in range(len(rows) - 1):
            own, everything = np.arange(rows[stage], rows[stage + 1]), np.arange(rows[stage + 1])
            candidates = self.constraints.states[states[stage] : states[stage + 1]]
            if not self._fit(own, candidates[self.is_free[candidates]]):
                before, miss = self.y, peak(self._misses()[everything])
                self._fit(everything, np.flatnonzero(self.is_free))
                if not peak(self._misses()[everything]) < SINGULAR**0.5 * min(miss, 1.0):
                    self.y = before
                    self._look()

    def _look(self) -> None:
        self.residuals, self.noise, slopes = np.split(
            self._values({"t": self.t, "y": self.y, "p": self.parameters}), [self.count, 2 * self.count]
        )
        self.slopes = np.nan_to_num(slopes.astype(float), nan=0.0, posinf=0.0, neginf=0.0)

    def _move_on(self) -> None:
        self._look()
        self.sizes = np.maximum(self.sizes, FADED * self.is_free * abs(self.y).astype(float))

    def _misses(self) -> Array:
        """By residual, over the size of its terms."""
        guesses = np.bincount(self.rows, abs(self.slopes) * self.sizes[self.columns], self.count)
        terms = where(finite(self.noise), self.noise, 0) + guesses + self.arithmetic.tiny
        return where(finite(self.residuals), abs(self.residuals) / terms, np.inf)

    def _left(self, rows: Array) -> Array:
        """Of these residuals, beyond their rounding."""
        return where(self._misses()[rows] <= ROUNDINGS * self.arithmetic.eps, 0, self.residuals[rows])

    def _matrix(self, rows: Array, free: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Entries with their rows and columns, scaled to at most 1; and the scales."""
        row_of, column_of = np.full(self.count, -1), np.full(len(self.y), -1)
        row_of[rows], column_of[free] = np.arange(len(rows)), np.arange(len(free))
        own = (row_of[self.rows] >= 0) & (column_of[self.columns] >= 0)
        places, entries, scales = (
            (row_of[self.rows[own]], column_of[self.columns[own]]),
            self.slopes[own],
            list[Array](),
        )
        for place, size in zip(places, (len(rows), len(free)), strict=True):
            np.maximum.at(largest := np.zeros(size), place, abs(entries))
            scales.append(1 / np.where(largest > 0, largest, np.inf if not scales else 1))
            entries = entries * scales[-1][place]
        return entries, *places, scales[0], scales[1]

    def _fit(self, rows: Array, free: Array) -> bool:
        """By Gauss and Newton's method, with the shortest correction. Its matrix is in doubles at any precision."""
        for _ in range(MOST_ITERATIONS + self.arithmetic.decimals // 8):
            if not self._left(rows).any():
                return True
            entries, i, j, by_row, by_column = self._matrix(rows, free)
            scaled = self._left(rows) * by_row
            if not (len(entries) and 0 < (size := peak(scaled)) < np.inf):
                return False
            step = size * by_column * _least_squares(entries, i, j, (scaled / size).astype(float), len(free))
            before, norm, share = self.y, ((scaled / size) ** 2).sum(), 1.0
            while True:
                self.y = before.copy()
                self.y[free] -= share * step
                self._look()
                if ((self._left(rows) * by_row / size) ** 2).sum() < (1 - share / 100) * norm:
                    self._move_on()
                    break
                if (share := share / 4) < SMALLEST_SHARE:
                    self.y = before
                    self._look()
                    return False
        return False

    # Verdicts

    def require_consistent(self, rtol: Real) -> None:
        is_missed = ~(self._misses() <= ALLOWED * max(rtol, 100 * self.arithmetic.eps))
        if not is_missed.any():
            return
        firsts = self.constraints.first_residual
        stage = firsts.searchsorted(is_missed.argmax(), "right") - 1
        missed = np.flatnonzero(is_missed[: firsts[stage + 1]])
        read, rows = np.unique(self.columns[np.isin(self.rows, missed)]), self.constraints.rows[missed].tolist()
        equations, gap = self.reduction.label(rows), float(peak(self.residuals[missed]))
        is_derived = stage < len(firsts) - 2 and np.isin(rows, self.constraints.rows[: firsts[stage]]).any()
        what = f"{'the derivative of ' * bool(is_derived)}{equations}"
        held, free = (listed_values(self.names, self.guessed, read[self.is_free[read] == x], 10) for x in (False, True))
        if not finite(gap):
            given = " and ".join(filter(None, (held, free and f"the guess {free}")))
            message = f"{what} has no finite value at the start, with {given}."
        elif free:
            given = f", with {held} as given" * bool(held)
            message = f"no values were found that meet {what}, from the guess {free}{given}. Give another `guess`"
            message += ", or move a given value there." if held else "."
        else:
            message = (
                f"the initial values {held} contradict {what}, by {gap:.3g}. "
                "Correct them, or move one to `guess`, so that it is solved for."
            )
        raise ProblemError(message, self.reduction.equations[self.reduction.sources[rows[0]][0][0]].place)

    def remarks(self) -> list[str]:
        """If guesses have moved in a way that the equations do not fix."""
        free = np.flatnonzero(self.is_free)
        if not 0 < len(free) <= LARGEST_DENSE or self.count > LARGEST_DENSE:
            return []
        entries, i, j, _, _ = self._matrix(np.arange(self.count), free)
        matrix = np.zeros((self.count + len(free), len(free)))
        matrix[i, j] = entries
        _, values, vectors = np.linalg.svd(matrix, full_matrices=False)
        loose = free[(abs(vectors[values <= SINGULAR * values[0]]) > SINGULAR**0.5).any(axis=0)]
        loose = loose[loose < self.reduction.written_states]
        if (self.y[loose] == self.guessed[loose]).all():
            return []
        names = listed_values(self.names, self.y, loose)
        return [f"The equations do not fix the start at {names}: it depends on the guesses. Hold more under `initial`."]


def _least_squares(entries: Array, rows: Array, columns: Array, right: Array, width: int) -> Array:
    if max(len(right), width) <= LARGEST_DENSE:
        matrix = np.zeros((len(right), width))
        matrix[rows, columns] = entries
        return np.linalg.lstsq(matrix, right, rcond=SINGULAR)[0]
    from scipy import sparse
    from scipy.sparse.linalg import splu

    a = sparse.csc_matrix((entries, (rows, columns)), shape=(len(right), width))
    with suppress(RuntimeError, ValueError):  # unless it is square and regular
        return splu(a).solve(right)
    both = sparse.bmat(
        [[SINGULAR**0.5 * sparse.eye(width), a.T], [a, -(SINGULAR**0.5) * sparse.eye(len(right))]], "csc"
    )
    return splu(both).solve(np.append(np.zeros(width), right))[:width]
