"""Linear conservation laws: the rows w for which w·f(y) = 0 at every state."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from odectl.errors import ProblemError
from odectl.kernel import Array, finite
from odectl.studies.steady.matrices import MOST_DENSE, NUDGE, Matrix
from odectl.studies.steady.rates import Rates

SPREAD = (1, 1, 30, 1 / 30, 1e3, -1)  # of the states' sizes, for the samples: a rate may be zero in a whole region
LEAK = 1e-13  # of its terms: less than that is rounding
FEIGNED = 1e-4  # of a state's terms in a law, left over
SOUND = 1e-4  # of a row's largest entry, for a pivot
NOISE, NEARLY_WHOLE = 1e-11, 1e-5  # in a coefficient
FIRST_BLOCK, MOST_LAWS = 4, 256  # of a large system
INVERSE_ITERATIONS = 4
MOST_TERMS = 8  # in a law's name


def laws(rates: Rates, sizes: Array) -> Array:
    """Each has a large state of its own, so that no small total is the difference of large ones."""
    generator, n = np.random.default_rng(0), rates.n
    points = [spread * sizes * generator.uniform(0.5, 1.5, n) for spread in SPREAD]
    slopes, values = (
        [rates.slopes(y)[0].where_finite() for y in points],
        np.column_stack([rates.values(y)[:n] for y in points]),
    )
    values = np.where(finite(values), values, 0)
    terms = sum(x.magnitudes().times(abs(y)) for x, y in zip(slopes[:2], points, strict=False)) + abs(values[:, 0])
    weights = 1 / np.where(terms > 0, terms, 1)
    matrices = [_with_unit_columns(x._replace(values=x.values * weights[x.rows])) for x in slopes]
    sums = np.column_stack([x * weights for x in values.T])
    noise = np.column_stack([rates.roundings(y)[:n] * weights for y in points])
    norms = np.linalg.norm(abs(sums) + np.where(finite(noise), noise, 0), axis=0)
    sums /= np.where(norms > 0, norms, 1)
    found = _among(np.eye(n), [x.dense() for x in matrices], sums) if n <= MOST_DENSE else _of_large(matrices, sums)
    candidates = (_whole(law, slopes) for law in _in_echelon(found * rates.mass, weights, sizes))
    # A flow along a long chain feigns a law, which holds but for its smallest terms.
    return np.array([law for law in candidates if rates.has_constraints or _holds(law, slopes, FEIGNED)]).reshape(-1, n)


def _with_unit_columns(matrix: Matrix) -> Matrix:
    lengths = np.sqrt(np.bincount(matrix.columns, matrix.values**2, matrix.size))
    return matrix._replace(values=matrix.values / np.where(lengths > 0, lengths, 1)[matrix.columns])


def _among(basis: Array, matrices: Sequence[Array], sums: Array) -> Array:
    """The combinations of its orthonormal rows that all of these send to zero."""
    left, singular, _ = np.linalg.svd(np.hstack([basis @ x for x in (*matrices, sums)]), full_matrices=False)
    return left[:, singular <= LEAK].T @ basis


def _of_large(matrices: Sequence[Matrix], sums: Array) -> Array:
    """Inverse iteration with one of the matrices finds the candidates."""
    from scipy.sparse.linalg import splu

    generator, n, block = np.random.default_rng(0), matrices[0].size, FIRST_BLOCK
    factors = splu(matrices[0].with_diagonal(np.full(n, -NUDGE)).sparse())
    while block <= MOST_LAWS:
        basis = generator.standard_normal((n, min(block, n)))
        for _ in range(INVERSE_ITERATIONS):
            basis = np.linalg.qr(factors.solve(basis, "T"))[0]
        if len(found := _among(basis.T, [x.sparse() for x in matrices], sums)) < block:
            return found
        block *= 4
    raise ProblemError(f"this large system has {MOST_LAWS} or more conservation laws. Make constant states parameters.")


def _in_echelon(rows: Array, weights: Array, sizes: Array) -> Array:
    """By Gauss and Jordan, from the rows for the weighted rates."""
    pivots = dict[int, int]()
    for _ in rows:
        entries = abs(rows) * np.isin(np.arange(len(rows)), list(pivots), invert=True)[:, None]
        if entries.max() <= NOISE:  # what is left was a law of algebraic equations alone
            break
        k, i = np.unravel_index(
            np.where(entries >= SOUND * entries.max(), entries * weights * sizes, 0).argmax(), rows.shape
        )
        row, pivots[int(k)] = rows[k] / abs(rows[k]).max(), int(i)
        rows = rows - np.outer(rows[:, i] / row[i], row)
        rows[k] = row
    kept = sorted(pivots, key=pivots.__getitem__)
    rows = np.where(abs(rows[kept]) > NOISE, rows[kept], 0) * weights
    return rows / rows[np.arange(len(kept)), [pivots[k] for k in kept]][:, None]


def _whole(law: Array, slopes: Sequence[Matrix]) -> Array:
    """With whole numbers where it has nearly such, if it holds with them."""
    rounded = np.where(abs(law - law.round()) < NEARLY_WHOLE * abs(law), law.round(), law)
    return rounded if _holds(rounded, slopes, LEAK) else law


def _holds(law: Array, slopes: Sequence[Matrix], share: float) -> bool:
    """For each state, to that share of the terms."""
    terms = [(x.columns, x.values * law[x.rows]) for x in slopes]
    return all((abs(np.bincount(at, x)) <= share * np.bincount(at, abs(x))).all() for at, x in terms)


def named(law: Array, states: Sequence[str]) -> str:
    own, terms = np.flatnonzero(law).tolist(), []
    for i in own[:MOST_TERMS]:
        factor = f"{abs(law[i]):.10g}*"
        terms.append(f"{'-' if law[i] < 0 else '+'} {'' if factor == '1*' else factor}{states[i]}")
    more = f" and {len(own) - MOST_TERMS} more terms" * (len(own) > MOST_TERMS)
    return " ".join(terms).removeprefix("+ ") + more
