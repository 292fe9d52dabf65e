"""The machine code of a jet at many digits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from odectl.backend.compiler.ir import Operand
from odectl.backend.routine import Routine
from odectl.backend.wide import lanes
from odectl.backend.wide.builder import WideUnit
from odectl.expr.recurrences import Recurrences
from odectl.kernel import Array


class Series:
    """The factors of Cauchy products."""

    def __init__(self, unit: WideUnit, count: int, capacity: int) -> None:
        self.code, self.capacity = unit.code, unit.code.cast(capacity, "int")
        self.numbers, self.parts = unit.temporary([count, capacity]), None
        if lanes.can_serve(unit.format, capacity):
            self.parts = unit.temporary([count, -(-lanes.doubles_for(capacity) // unit.format.words)], "int")

    def put(self, i: int, k: Operand, x: Operand) -> None:
        code = self.code
        self.numbers.put(x, (i, k))
        if self.parts:
            code.do(code.run(lanes.put, self.parts[i], self.capacity, code.cast(k, "int"), code.cast(x, "real")))

    def cauchy(self, left: int, right: int, count: Operand) -> Operand:
        code, a, b = self.code, self.numbers[left], self.numbers[right]
        if self.parts:
            parts = self.parts[left], self.parts[right]
            return code.compute(lanes.cauchy, a, b, *parts, self.capacity, code.cast(count, "int"))
        backward = replace(b, offset=code.add(b.offset, code.sub(count, 1)), strides=(-1,))
        return code.dot(replace(a, shape=(count,)), backward, is_square=left == right)


def emit(unit: WideUnit, rules: Recurrences, first: Routine, tail: Routine, table: Array, *args: Any) -> None:
    """As `Precise` does it in Python."""
    (t, constants, scale, order, c, extra), code, counters = args, unit.code, unit.array(table)
    series, zero = Series(unit, len(rules.series), len(table)), unit.constant(unit.arithmetic.number(0))

    def finish(k: Operand, roots: Sequence[Operand]) -> None:
        factor = code.mul(scale, counters.at((k, 1)))
        for i, rate in enumerate(roots[: rules.n]):
            c.put(code.mul(rate, factor), (code.add(k, 1), i))
        for i, x in enumerate(roots[rules.n :] if extra is not None else ()):
            extra.put(x, (k, i))

    roots, bases = first.operands(unit, [t, c[0], constants])
    finish(0, roots)
    with code.loop(1, order) as k:
        older, time = code.sub(k, 1), code.select(code.compare("==", k, 1), scale, zero)
        sums = [series.cauchy(left, right, older) for left, right in rules.products]
        roots, newest = tail.operands(
            unit, [[counters.at((older, 0)), counters.at((older, 1)), time], c[k], sums, bases]
        )
        for i, x in enumerate(newest):
            series.put(i, older, x)
        finish(k, roots)
