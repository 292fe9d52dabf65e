"""The Taylor coefficients of the solution: three ways to run the one set of recurrences.

Each is called with (t, constants, unit, order, c, extra). From c[0] it fills c[1 : order + 1] and extra[:order].

In doubles a Cauchy product is added up in one order, so that its bits do not depend on the way: as two halves, each of
which starts with half of the middle term and goes outward. The newest coefficients then come last, and a square needs
only one half. At many digits it is the exact sum, rounded once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.backend.binding import Group, Source, Tables, bind
from odectl.backend.layout import Emitter
from odectl.backend.program import is_straight, routine
from odectl.backend.routine import Routine
from odectl.expr.graph import Node, count
from odectl.expr.recurrences import Recurrences
from odectl.expr.vectors import starts_of
from odectl.kernel import Array, Real, Record, busy, exact_products, fused, positions

LARGEST_PACKED = 2000  # nodes in the tail


class Looped(Record):
    """For large systems: the factors of all Cauchy products lie side by side, for vector loops."""

    def __init__(
        self, rules: Recurrences, inputs: Sequence[Group], capacity: int, arithmetic: Arithmetic, tables: Tables
    ) -> None:
        self.n = rules.n
        self.first, self.tail = (routine(*part, arithmetic, tables) for part in _parts(rules, inputs))
        self.counters, self.roots, self.bases = np.zeros(3), np.zeros(count(rules.roots)), np.zeros(count(rules.bases))
        self.sums, self.upper = np.zeros(count(rules.sums)), np.zeros(count(rules.sums))
        self.newest = np.zeros(count(rules.series_tails))
        starts = starts_of([tail.size for tail in rules.series_tails])
        factors = [np.broadcast_arrays(*(np.arange(starts[i], starts[i + 1]) for i in pair)) for pair in rules.products]
        self.pairs = positions(np.hstack([np.zeros((2, 0)), *factors]).T)
        self.left, self.right = np.zeros((capacity, len(self.pairs))), np.zeros((capacity, len(self.pairs)))

    @busy
    def __call__(self, t: Real, constants: Array, unit: Real, order: int, c: Array, extra: Array | None) -> None:
        self.first(t, c[0], constants, self.roots, self.bases)
        for k in range(order):
            if k:
                self.counters[0], self.counters[1], self.counters[2] = k, 1 / k, unit if k == 1 else 0.0
                self._add_up(k)
                self.tail(self.counters, c[k], self.sums, self.bases, self.roots, self.newest)
                for i in range(len(self.pairs)):
                    self.left[k, i], self.right[k, i] = self.newest[self.pairs[i, 0]], self.newest[self.pairs[i, 1]]
            c[k + 1] = self.roots[: self.n] * (unit * (1 / (k + 1)))
            if extra is not None:
                extra[k] = self.roots[self.n :]

    @fused
    def _add_up(self, k: int) -> None:
        left, right, lower, upper = self.left, self.right, self.sums, self.upper
        lower[:] = 0.5 * (1 - k % 2) * left[k // 2] * right[k // 2]
        upper[:] = lower
        for j in range((k - 1) // 2, 0, -1):
            lower += left[j] * right[k - j]
            upper += left[k - j] * right[j]
        lower += upper


class Precise(Emitter):
    """For many digits. The time goes into the inner sums, so lists and `map` keep Python out of those."""

    def __init__(
        self, rules: Recurrences, inputs: Sequence[Group], capacity: int, arithmetic: Arithmetic, tables: Tables
    ) -> None:
        self._rules, self._arithmetic = rules, arithmetic
        self.first, self.tail = (Routine(*part, arithmetic, tables) for part in _parts(rules, inputs))
        self.counters = arithmetic.table([(k, Fraction(1, k)) for k in range(1, capacity + 1)])

    def fingerprint(self) -> str:
        return repr(self._rules.products)

    def __call__(self, t: Real, constants: Array, unit: Real, order: int, c: Array, extra: Array | None) -> None:
        rules, zero, counters = self._rules, self._arithmetic.number(0), self.counters[:order].tolist()
        n, roots, (times, rounded_sum) = rules.n, len(rules.roots), exact_products()
        series: list[list[Real]] = [[] for _ in rules.series]
        pairs = [(series[left], series[right]) for left, right in rules.products]
        values = self.first.values(t, c[0], constants)
        bases, rows = values[roots:], list[list[Real]]()
        for k in range(order):
            if k:
                sums = [rounded_sum(_terms(times, a, b)) for a, b in pairs]
                values = self.tail.values((*counters[k - 1], unit if k == 1 else zero), rows[-1], sums, bases)
                for coefficients, newest in zip(series, values[roots:], strict=True):
                    coefficients.append(newest)
            factor = unit * counters[k][1]
            rows.append([rate * factor for rate in values[:n]])
            if extra is not None:
                extra[k] = values[n:roots]
        c[1 : order + 1] = np.fromiter(chain.from_iterable(rows), object, order * n).reshape(order, n)

    def emit(self, unit: Any, *args: Any) -> None:
        from odectl.backend.wide.jet import emit

        unit.outline(self, partial(emit, unit, self._rules, self.first, self.tail, self.counters), args)


def _terms(times: Callable[[Real, Real], Real], a: list[Real], b: list[Real]) -> Iterable[Real]:
    """Of a Cauchy product. A square has each but the middle one twice."""
    if a is not b:
        return map(times, a, reversed(b))
    sides = list(map(times, a[: (len(a) + 1) // 2], reversed(a)))
    return sides + sides[: len(a) // 2]


class Packed(Emitter):
    """For small systems: in registers and vector lanes."""

    def __init__(
        self, rules: Recurrences, inputs: Sequence[Group], capacity: int, arithmetic: Arithmetic, tables: Tables
    ) -> None:
        self._rules, self._inputs, self._arithmetic, self.capacity = rules, inputs, arithmetic, capacity
        self.first, self.tail = (Routine(*part, arithmetic, tables) for part in _parts(rules, inputs))

    def fingerprint(self) -> str:
        return repr(self._rules.products)

    def as_data(self) -> Record:
        return Looped(self._rules, self._inputs, self.capacity, self._arithmetic, self.first.tables)

    def emit(self, unit: Any, *args: Any) -> None:
        from odectl.backend.packed import PackedJet

        jet = partial(PackedJet, unit, self._rules, self.first, self.tail, self.capacity)
        unit.outline(self, lambda *given: jet().emit(*given), args)


def _parts(rules: Recurrences, inputs: Sequence[Group]) -> list[tuple[Sequence[Group], list[Sequence[Node]]]]:
    """The inputs and the outputs: for order 0, and for each higher one."""
    sizes = {"order": 3, "newest": rules.n, "sum": count(rules.sums), "base": count(rules.bases)}
    later = [Source(kind, size) for kind, size in sizes.items()]
    return [(inputs, [rules.roots, rules.base_values]), (later, [rules.root_tails, rules.series_tails])]


def expansion(
    rules: Recurrences, inputs: Sequence[Group], capacity: int, arithmetic: Arithmetic, tables: Tables
) -> Looped | Precise | Packed:
    if not arithmetic.is_double:
        return Precise(rules, inputs, capacity, arithmetic, tables)
    rules.fuse()
    largest = LARGEST_PACKED + len(rules.series)
    parts: list[Any] = [(inputs, [rules.roots]), _parts(rules, inputs)[1]]
    fits = all(is_straight(bind(*part), part[1], largest) for part in parts)
    return (Packed if fits else Looped)(rules, inputs, capacity, arithmetic, tables)
