"""Divides the states into two sides, so that no rate reads a state of its own side. Time counts as the last state."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from odectl.errors import ProblemError
from odectl.expr.elements import dependent
from odectl.expr.graph import TIME, count
from odectl.expr.jacobian import jacobian
from odectl.integrate.equations import Equations
from odectl.kernel import Array


class NotSeparable(ProblemError):
    def __init__(self, ring: Sequence[int]) -> None:
        super().__init__("the equations are not separable on this branch, so no splitting method can go on.")
        self.ring = ring  # an odd number of states, each tied to the next by a rate


def separated(equations: Equations) -> Array:
    """By state, whether it is a position. Where no x'' or q' = p tells, the side that is written first is."""
    n, (rows, columns, _) = count(equations.rates), jacobian(equations.rates)
    timed = np.flatnonzero(dependent(equations.rates, TIME))
    rows, columns = np.append(rows, timed), np.append(columns, np.full(len(timed), n))
    positions = [*equations.pairs[:, 0].tolist(), n]
    is_position = np.isin(np.arange(n + 1), positions)
    if (is_position[rows] != is_position[columns]).all():
        return is_position
    if (rows == columns).any():
        raise NotSeparable([rows[rows == columns][0]])
    neighbours: list[list[int]] = [[] for _ in is_position]
    for i, j in zip(rows.tolist(), columns.tolist(), strict=True):
        neighbours[i].append(j)
        neighbours[j].append(i)
    return _coloured(neighbours, [*positions, *range(n)])


def _coloured(neighbours: list[list[int]], seeds: list[int]) -> Array:
    """Breadth first, from each seed that has not been reached."""
    sides, parents = np.ones(len(neighbours), bool), dict[int, int]()
    for seed in seeds:
        if seed in parents:
            continue
        parents[seed], reached = seed, [seed]
        for i in reached:
            for j in neighbours[i]:
                if j not in parents:
                    sides[j], parents[j] = not sides[i], i
                    reached.append(j)
                elif sides[j] == sides[i]:
                    raise NotSeparable(_ring(i, j, parents))
    return sides


def _ring(i: int, j: int, parents: dict[int, int]) -> list[int]:
    """Two neighbours of one depth, and their ancestors up to the one that they share."""
    up, down = [i], [j]
    while up[-1] != down[-1]:
        up.append(parents[up[-1]])
        down.append(parents[down[-1]])
    return up + down[-2::-1]
