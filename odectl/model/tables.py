"""Tables of data as piecewise polynomials."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from odectl.expr.graph import Node

DEGREES = {"previous": 0, "linear": 1, "cubic": 3, "pchip": 3}
Stored = Mapping[str, tuple[list[str], list[str]]]  # the columns of tables from files, as a result keeps them


class Table(NamedTuple):
    """In the array of all tables, from `start`: the knots; then for each cell, its origin and each coefficient.

    Cell i lies between knots i - 1 and i; the first and the last hold the end values.
    """

    x: Sequence[Any]  # decimal strings from a file, or constant nodes
    y: Sequence[Any]
    interpolation: str
    start: int = 0
    from_file: bool = False
    jumps: tuple[int, ...] = ()  # the entries whose x repeats the one before

    @property
    def knots(self) -> int:
        return len(self.x) - len(self.jumps)

    @property
    def size(self) -> int:
        return self.knots + (DEGREES[self.interpolation] + 2) * (self.knots + 1)

    def __call__(self, x: Node) -> Node:
        graph, count = x.graph, self.knots
        cell = graph.apply("search", x, value=(self.start, count))
        origin, *coefficients = (
            graph.node("lookup", cell, value=(start,))
            for start in range(self.start + count, self.start + self.size, count + 1)
        )
        result = coefficients[-1]
        for coefficient in coefficients[-2::-1]:
            result = result * (x - origin) + coefficient
        return result

    def data(self, x: list[Any], y: list[Any]) -> list[Any]:
        """From the knots and values in the working arithmetic. Between two jumps it is a table of its own."""
        parts = [self._cells(x[a:b], y[a:b]) for a, b in pairwise((0, *self.jumps, len(x))) if b - a > 1]
        knots, values, *higher = (
            [c for part in parts for c in part[k]] for k in range(DEGREES[self.interpolation] + 2)
        )
        knots.append(x[-1])
        return [*knots, x[0], *knots, y[0], *values, y[-1], *(c for column in higher for c in [0, *column, 0])]

    def _cells(self, x: list[Any], y: list[Any]) -> list[list[Any]]:
        """The origins, and then each coefficient."""
        widths = [b - a for a, b in pairwise(x)]
        secants = [(b - a) / width for (a, b), width in zip(pairwise(y), widths, strict=True)]
        higher = [secants] if self.interpolation == "linear" else []
        if DEGREES[self.interpolation] == 3:
            rule = _spline_slopes if self.interpolation == "cubic" else _monotone_slopes
            slopes = rule(widths, secants) if len(x) > 2 else secants * 2
            pieces = list(zip(slopes, slopes[1:], secants, widths, strict=False))
            squares = [(3 * secant - 2 * a - b) / width for a, b, secant, width in pieces]
            higher = [slopes[:-1], squares, [(a + b - 2 * secant) / width**2 for a, b, secant, width in pieces]]
        return [x[:-1], y[:-1], *higher]


def _spline_slopes(h: list[Any], d: list[Any]) -> list[Any]:
    """Not-a-knot. SciPy's splines work in doubles only, and take longer to import than most runs last."""
    if len(h) == 2:
        bend = (d[1] - d[0]) / (h[0] + h[1])
        return [d[0] - bend * h[0], d[0] + bend * h[0], d[1] + bend * h[1]]

    def end(near: Any, far: Any, d_near: Any, d_far: Any) -> Any:
        return ((3 * near + 2 * far) * far * d_near + near**2 * d_far) / (near + far)

    rows = [(0, h[1], h[0] + h[1], end(h[0], h[1], d[0], d[1]))]
    rows += [(h[i], 2 * (h[i - 1] + h[i]), h[i - 1], 3 * (h[i] * d[i - 1] + h[i - 1] * d[i])) for i in range(1, len(h))]
    rows.append((h[-1] + h[-2], h[-2], 0, end(h[-1], h[-2], d[-1], d[-2])))
    reduced = [(0, 0)]
    for below, diagonal, above, right in rows:
        pivot = diagonal - below * reduced[-1][0]
        reduced.append((above / pivot, (right - below * reduced[-1][1]) / pivot))
    slopes = [0]
    for above, right in reduced[:0:-1]:
        slopes.append(right - above * slopes[-1])
    return slopes[:0:-1]


def _monotone_slopes(h: list[Any], d: list[Any]) -> list[Any]:
    """Fritsch and Butland's weighted harmonic means, with ends that keep the shape."""

    def end(near: Any, far: Any, d_near: Any, d_far: Any) -> Any:
        slope = ((2 * near + far) * d_near - near * d_far) / (near + far)
        if slope * d_near <= 0:
            return 0 * slope
        return 3 * d_near if d_near * d_far <= 0 and abs(slope) > 3 * abs(d_near) else slope

    def inner(i: int) -> Any:
        left, right = 2 * h[i] + h[i - 1], h[i] + 2 * h[i - 1]
        return (left + right) / (left / d[i - 1] + right / d[i]) if d[i - 1] * d[i] > 0 else 0 * d[i]

    return [end(h[0], h[1], d[0], d[1]), *map(inner, range(1, len(h))), end(h[-1], h[-2], d[-1], d[-2])]
