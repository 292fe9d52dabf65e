"""Matrices as their entries: dense when small, so that SciPy need not be loaded, and sparse when large."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from odectl.kernel import Array

MOST_DENSE = 200  # states
NUDGE = 1e-13  # on the diagonal of a sparse matrix that is singular, once its rows have the size 1
SINGULAR = 1e-14


class Matrix(NamedTuple):
    """Entries in one place add up."""

    size: int
    rows: Array
    columns: Array
    values: Array

    def dense(self) -> Array:
        places = self.rows * self.size + self.columns
        return np.bincount(places, self.values, self.size**2).reshape(self.size, self.size).astype(float)

    def sparse(self) -> Any:
        from scipy.sparse import csc_array

        return csc_array((self.values, (self.rows, self.columns)), (self.size, self.size))

    def times(self, vector: Array) -> Array:
        return np.bincount(self.rows, self.values * vector[self.columns], self.size)

    def where_finite(self) -> Matrix:
        return self._replace(values=np.where(np.isfinite(self.values), self.values, 0))

    def magnitudes(self) -> Matrix:
        return self._replace(values=abs(self.values))

    def with_diagonal(self, diagonal: Array) -> Matrix:
        own = np.arange(len(diagonal))
        return Matrix(
            self.size, np.append(self.rows, own), np.append(self.columns, own), np.append(self.values, diagonal)
        )

    def bordered(self, right: Array, below: Array) -> Matrix:
        """Each has a row for each new row and column, which may be shorter than that."""
        (k, i), (m, j) = right.nonzero(), below.nonzero()
        rows, columns = np.concatenate([self.rows, i, self.size + m]), np.concatenate([self.columns, self.size + k, j])
        return Matrix(self.size + len(below), rows, columns, np.concatenate([self.values, right[k, i], below[m, j]]))

    def solver(self, scales: Array) -> Callable[[Array], Array]:
        """For unknowns of these sizes. Where the matrix is singular, it gives a short solution if there is any."""
        sums = self.magnitudes().times(scales)
        weights = 1 / np.where(sums > 0, sums, 1)
        scaled = self._replace(values=self.values * weights[self.rows] * scales[self.columns])
        solve = scaled._dense_solver() if self.size <= MOST_DENSE else scaled._sparse_solver()
        return lambda right: scales * solve(weights * right)

    def _dense_solver(self) -> Callable[[Array], Array]:
        matrix = self.dense()

        def solve(right: Array) -> Array:
            try:
                return np.linalg.solve(matrix, right)
            except np.linalg.LinAlgError:
                return np.linalg.lstsq(matrix, right, SINGULAR)[0]

        return solve

    def _sparse_solver(self) -> Callable[[Array], Array]:
        from scipy.sparse.linalg import splu

        try:
            return splu(self.sparse()).solve
        except RuntimeError:
            return splu(self.with_diagonal(np.full(self.size, -NUDGE)).sparse()).solve
