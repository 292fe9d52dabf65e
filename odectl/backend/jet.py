"""The Taylor coefficients of the solution, from the recurrences."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from operator import mul
from typing import Any

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.backend import loops
from odectl.backend.layout import Emitter
from odectl.backend.routine import Group, Routine, Tables, needed
from odectl.expr.recurrences import Recurrences
from odectl.kernel import Array, Real, Record, outlined

LARGEST_PACKED = 2500  # nodes in the tail


class Expansion(Record):
    """`expand(t, constants, unit, order, c, extra)` fills c[1 : order + 1] from c[0], and extra[:order].

    This is the general form, for large systems and for gmpy2's numbers. `Packed` is the same for registers.
    """

    def __init__(
        self, rules: Recurrences, inputs: Sequence[Group], capacity: int, arithmetic: Arithmetic, tables: Tables
    ) -> None:
        self.n, self.one = len(rules.states), arithmetic.number(1)
        self.first = loops.routine(inputs, [rules.roots, rules.base_values], arithmetic, tables)
        self.tail = loops.routine(_tail_inputs(rules), [rules.root_tails, rules.series_tails], arithmetic, tables)
        self.counters, self.roots = arithmetic.zeros(3), arithmetic.zeros(len(rules.roots))
        self.bases, self.sums = arithmetic.zeros(len(rules.bases)), arithmetic.zeros(len(rules.sums))
        self.newest = arithmetic.zeros(len(rules.series))
        self.products: Any = (Lists if arithmetic.digits else Columns)(rules.products, len(rules.series), capacity)

    @outlined
    def __call__(self, t: Real, constants: Array, unit: Real, order: int, c: Array, extra: Array) -> None:
        self.first(t, c[0], constants, self.roots, self.bases)
        for k in range(order):
            if k:
                self.counters[0] = self.one * k
                self.counters[1] = self.one / k
                self.counters[2] = unit if k == 1 else self.one * 0
                self.products.inner(k, self.sums)
                self.tail(self.counters, c[k], self.sums, self.bases, self.roots, self.newest)
                self.products.keep(k, self.newest)
            c[k + 1] = self.roots[: self.n] * (unit / (k + 1))
            if extra is not None:
                extra[k] = self.roots[self.n :]


class Columns(Record):
    """The factors of all Cauchy products side by side, for vector loops."""

    def __init__(self, pairs: Sequence[tuple[int, int]], _: int, capacity: int) -> None:
        self.pairs = np.array(pairs, dtype=np.int64).reshape(-1, 2)
        self.left, self.right = np.zeros((capacity, len(pairs))), np.zeros((capacity, len(pairs)))

    def keep(self, k: int, newest: Array) -> None:
        for i in range(len(self.pairs)):
            self.left[k, i] = newest[self.pairs[i, 0]]
            self.right[k, i] = newest[self.pairs[i, 1]]

    def inner(self, k: int, sums: Array) -> None:
        sums[:] = 0.0
        for j in range(1, k):
            sums += self.left[j] * self.right[k - j]


class Lists:
    """The same for gmpy2, whose time goes into these sums: lists and `map` keep Python out of the inner loop."""

    def __init__(self, pairs: Sequence[tuple[int, int]], count: int, _: int) -> None:
        import gmpy2

        self.pairs, self.zero = pairs, gmpy2.mpfr(0)
        self.series: list[list[Real]] = [[] for _ in range(count)]

    def keep(self, k: int, newest: Array) -> None:
        for series, coefficient in zip(self.series, newest, strict=True):
            series[k - 1 :] = [coefficient]

    def inner(self, k: int, sums: Array) -> None:
        half = (k - 1) // 2
        for i, (left, right) in enumerate(self.pairs):
            a, b = self.series[left], self.series[right]
            if k == 1:
                sums[i] = self.zero
            elif a is b:
                sides = 2 * sum(map(mul, a[:half], reversed(a)), self.zero)
                sums[i] = sides if k % 2 else sides + a[half] * a[half]
            else:
                sums[i] = sum(map(mul, a, reversed(b)), self.zero)


class Packed(Emitter):
    def __init__(
        self, rules: Recurrences, inputs: Sequence[Group], capacity: int, arithmetic: Arithmetic, tables: Tables
    ) -> None:
        self._rules = rules
        self.capacity, self.fingerprint = capacity, repr(rules.products)
        self.first = Routine(inputs, [rules.roots, rules.base_values], arithmetic, tables)
        self.tail = Routine(_tail_inputs(rules), [rules.root_tails, rules.series_tails], arithmetic, tables)

    def emit(self, compiler: Any, *args: Any) -> None:
        from odectl.backend.packed import PackedJet

        compiler.outline(self, lambda *given: PackedJet(compiler, self, self._rules).emit(*given), args)


def _tail_inputs(rules: Recurrences) -> list[Group]:
    return [rules.counters, rules.newest, rules.sums, rules.bases]


def fits_registers(rules: Recurrences) -> bool:
    size = len(needed(_tail_inputs(rules), [rules.root_tails, rules.series_tails])) + len(rules.roots)
    return size <= LARGEST_PACKED and len(needed([rules.states], [rules.roots])) <= LARGEST_PACKED


def expansion(rules: Recurrences, arithmetic: Arithmetic) -> Callable[..., Any]:
    return Packed if not arithmetic.digits and fits_registers(rules) else Expansion
