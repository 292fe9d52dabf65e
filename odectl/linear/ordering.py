"""An order of diagonal pivots with little fill, and the pattern of the factors that it gives."""

from __future__ import annotations

import heapq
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
NEARLY_SYMMETRIC = 1.25  # entries of A + A' over those of A


class Elimination(NamedTuple):
    """Row `order[k]` is eliminated kth. Its columns, in that order too, are `columns[starts[k] : starts[k + 1]]`."""

    order: Array
    starts: Array
    columns: Array


def elimination(pattern: Pattern) -> Elimination:
    if len(pattern.rows) <= LARGEST_UNCACHED:
        return _planned(pattern)
    content = f"{own_digest(__file__)}{pattern.size}".encode() + pattern.rows.tobytes() + pattern.columns.tobytes()
    key = digest(content)
    if (stored := cache.read(key)) is None:
        stored = np.concatenate(_planned(pattern)).astype(np.int32).tobytes()
        cache.write(key, stored)
    parts = np.split(np.frombuffer(stored, np.int32).astype(np.int64), [pattern.size, 2 * pattern.size + 1])
    return Elimination(*parts)


def _planned(pattern: Pattern) -> Elimination:
    n = pattern.size
    order, rows, columns = (_superlu(pattern) if n >= FEWEST_FOR_SUPERLU else None) or _markowitz(pattern)
    entries = np.sort(rows * n + columns)
    return Elimination(order, np.searchsorted(entries, np.arange(n + 1) * n), order[entries % n])


def _markowitz(pattern: Pattern) -> tuple[Array, Array, Array]:
    """The order; and the factors' rows and columns, counted in it."""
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
