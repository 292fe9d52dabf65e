"""Makes a matrix as nearly normal as a scaling of the states can, which leaves its eigenvalues as they are.

Where a flow carries things along a chain, the eigenvectors fall by a factor from link to link, and rounding then moves
the eigenvalues by far more than their size. LAPACK's balancing stops long before that is mended.
"""

from __future__ import annotations

import numpy as np

from odectl.studies.steady.matrices import NUDGE, Matrix

ITERATIONS = 60
SETTLED = 0.1  # of the scales' logarithms, in a step
LEAST_GAIN = 1e-13  # of the sum of the squares
HALVINGS = 20


def balanced(matrix: Matrix) -> Matrix:
    """Osborne's least sum of squares, by Newton's method. Entries that lie on no cycle can be scaled to zero."""
    from scipy.sparse.csgraph import connected_components

    n = matrix.size
    matrix = Matrix(n, *(x[matrix.values != 0] for x in matrix[1:]))
    _, parts = connected_components(matrix.sparse(), connection="strong")
    is_own = matrix.rows == matrix.columns
    rows, columns, values = (x[~is_own & (parts[matrix.rows] == parts[matrix.columns])] for x in matrix[1:])
    largest = abs(values).max(initial=0)
    for _ in range(ITERATIONS if len(values) else 0):
        squares = (values / largest) ** 2
        leaving, coming = (np.bincount(x, squares, n) for x in (rows, columns))
        laplacian = Matrix(n, np.append(rows, columns), np.append(columns, rows), -np.tile(squares, 2))
        step = laplacian.with_diagonal((1 + NUDGE) * (leaving + coming)).solver(np.ones(n))((leaving - coming) / 2)
        moves = step[columns] - step[rows]
        for _ in range(HALVINGS):
            if (gain := -squares @ np.expm1(2 * moves)) >= 0:
                break
            moves = moves / 2
        values = values * np.exp(moves) if gain > 0 else values
        if not gain > LEAST_GAIN * squares.sum() or np.ptp(step) < SETTLED:
            break
    return Matrix(n, rows, columns, values).with_diagonal(np.bincount(matrix.rows[is_own], matrix.values[is_own], n))
