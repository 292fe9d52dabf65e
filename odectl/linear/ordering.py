"""An order of diagonal pivots with little fill, and the pattern of the factors that it gives."""

from __future__ import annotations

import heapq
import math
from itertools import chain
from typing import NamedTuple

import numpy as np

from odectl.backend import cache
from odectl.backend.sources import own_digest
from odectl.digests import digest
from odectl.kernel import Array
from odectl.linear.matrix import Pattern

LARGEST_UNCACHED = 300  # entries; so few are ordered faster than a file is read
FEWEST_FOR_SUPERLU = 3000  # rows; below, importing SciPy takes longer than it saves
# Factors have filled up if they take more work than both of these:
MOST_WORK = 1000  # for each entry of the matrix, which is what an iteration takes for the solutions of one step
NEARLY_FULL = 0.005  # times n^3, which no grid reaches
NEARLY_SYMMETRIC = 1.25  # entries of A + A' over those of A


class Elimination(NamedTuple):
    """Row `order[k]` is eliminated kth. Its columns, in that order too, are `columns[starts[k] : starts[k + 1]]`."""

    order: Array
    starts: Array
    columns: Array

    def work(self) -> int:
        """The multiplications in a factorisation, and the entries."""
        rank = np.argsort(self.order)
        rows, columns = np.repeat(np.arange(len(rank)), np.diff(self.starts)), rank[self.columns]
        from_pivot = np.bincount(rows[columns >= rows])
        return int(from_pivot[columns[columns < rows]].sum()) + len(columns)


def elimination(pattern: Pattern) -> Elimination:
    plan = _cached(pattern, math.inf)
    assert plan
    return plan


def sparse_elimination(pattern: Pattern) -> Elimination | None:
    """None if the factors fill up. Those of a grid do not, though they may take long."""
    return _cached(pattern, max(MOST_WORK * (len(pattern.rows) + pattern.size), NEARLY_FULL * pattern.size**3))


def without_fill(pattern: Pattern) -> Elimination:
    n, apart = pattern.size, pattern.rows != pattern.columns
    rows, columns = (np.append(part[apart], np.arange(n)) for part in (pattern.rows, pattern.columns))
    order = np.argsort(np.bincount(rows) * np.bincount(columns), kind="stable")
    return _sorted(order, np.argsort(order)[rows], np.argsort(order)[columns])


def _cached(pattern: Pattern, most_work: float) -> Elimination | None:
    if len(pattern.rows) <= LARGEST_UNCACHED:
        return _planned(pattern, most_work)
    content = f"{own_digest(__file__)}{pattern.size} {most_work}".encode()
    key = digest(content + pattern.rows.tobytes() + pattern.columns.tobytes())
    stored = cache.made_once(
        key, lambda: np.concatenate(_planned(pattern, most_work) or [[]]).astype(np.int32).tobytes()
    )
    parts = np.split(np.frombuffer(stored, np.int32).astype(np.int64), [pattern.size, 2 * pattern.size + 1])
    return Elimination(*parts) if stored else None


def _planned(pattern: Pattern, most_work: float) -> Elimination | None:
    found = (_superlu(pattern) if pattern.size >= FEWEST_FOR_SUPERLU else None) or _markowitz(pattern, most_work)
    plan = _sorted(*found) if found else None
    return plan if plan and plan.work() <= most_work else None


def _sorted(order: Array, rows: Array, columns: Array) -> Elimination:
    """From the factors' rows and columns, counted in the order."""
    n = len(order)
    entries = np.sort(rows * n + columns)
    return Elimination(order, np.searchsorted(entries, np.arange(n + 1) * n), order[entries % n])


def _markowitz(pattern: Pattern, most_work: float) -> tuple[Array, Array, Array] | None:
    """The order; and the factors' rows and columns, counted in it. It gives up once they are sure to be too costly."""
    n = pattern.size
    filled = [{i} for i in range(n)]
    right: list[set[int]] = [set() for _ in range(n)]
    below: list[set[int]] = [set() for _ in range(n)]
    for i, j in zip(pattern.rows.tolist(), pattern.columns.tolist(), strict=True):
        if i != j:
            filled[i].add(j)
            right[i].add(j)
            below[j].add(i)
    queue = [(len(right[i]) * len(below[i]), i) for i in range(n)]
    heapq.heapify(queue)
    pivots: dict[int, None] = {}
    while queue:
        cost, k = heapq.heappop(queue)
        if k in pivots or cost != len(right[k]) * len(below[k]):
            continue
        if cost * (n - len(pivots)) / 3 > most_work:  # a third, if what is left is full
            return None
        pivots[k] = None
        for i in below[k]:
            filled[i] |= right[k]
            right[i] |= right[k]
            right[i] -= {i, k}
        for j in right[k]:
            below[j] |= below[k]
            below[j] -= {j, k}
        for i in below[k] | right[k]:
            heapq.heappush(queue, (len(right[i]) * len(below[i]), i))
    order = np.array(list(pivots))
    rank = np.argsort(order)
    return order, np.repeat(rank, list(map(len, filled))), rank[np.fromiter(chain.from_iterable(filled), np.int64)]


def _superlu(pattern: Pattern) -> tuple[Array, Array, Array] | None:
    """Likewise, by minimum degree on A + A'. None if that is so unlike A that it would add much fill.

    SciPy tells the pattern of the factors only by their values, so it gets a Laplacian, whose fill cannot cancel.
    """
    from scipy.sparse import csc_array, diags_array
    from scipy.sparse.linalg import splu

    n, apart = pattern.size, pattern.rows != pattern.columns
    links = csc_array((np.ones(apart.sum()), (pattern.rows[apart], pattern.columns[apart])), shape=(n, n))
    both_ways = links + links.T
    if both_ways.nnz > NEARLY_SYMMETRIC * links.nnz:
        return None
    laplacian = csc_array(diags_array(both_ways.sum(axis=0) + 1 / n**2) - both_ways)
    factors = splu(
        laplacian, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=1, options={"SymmetricMode": True}
    )
    lower = factors.L.tocoo()
    rows, columns = lower.row.astype(np.int64), lower.col.astype(np.int64)
    apart = rows != columns
    return np.argsort(factors.perm_c), np.append(rows, columns[apart]), np.append(columns, rows[apart])
