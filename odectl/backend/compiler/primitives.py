"""The instruction sequences behind the words of `odectl.kernel` and the built-ins that kernels may call."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

from odectl import kernel
from odectl.backend.compiler import arrays
from odectl.backend.compiler.arrays import Lazy, Numbers, element_kind, elementwise, reals, shape_of
from odectl.backend.compiler.ir import Builder, Kind, Operand, Refusal, Value, kind_of, widest
from odectl.backend.compiler.views import View


def _absolute(code: Builder, x: Operand) -> Operand:
    if kind_of(x) == "real":
        return code.math("fabs", x)
    return x if kind_of(x) == "bool" else code.select(code.compare("<", x, 0), code.negate(x), x)


def _truncated(code: Builder, x: Operand) -> Value:
    if kind_of(x) != "real":
        return code.cast(x, "int")
    code.check(lambda: code.compare("<", code.math("fabs", x), 2.0**63), "int() of NaN, infinity or a huge number")
    return code.truncated(x)


def _converted(kind: Kind, code: Builder, x: Operand) -> Value:
    return code.as_float(x) if kind_of(x) == kind == "real" else code.cast(x, kind)


def _length(code: Builder, x: object) -> Operand:
    if not isinstance(x, tuple) and not shape_of(x):
        raise Refusal("a number has no length")
    return len(x) if isinstance(x, tuple) else shape_of(x)[0]


def _pick(relation: str, code: Builder, a: Operand, b: Operand) -> Operand:
    return code.select(code.compare(relation, a, b), a, b)


def _extreme(relation: str, code: Builder, first: Operand, second: Operand, *more: Operand) -> Operand:
    return reduce(lambda best, x: _pick(relation, code, x, best), (first, second, *more))


def _where(code: Builder, condition: Numbers, yes: Numbers, no: Numbers) -> Numbers:
    return elementwise(code, code.select, condition, yes, no, kind=widest(element_kind(yes), element_kind(no)))


def _elementary(name: str, code: Builder, x: Operand) -> Operand:
    if kind_of(x) == "bool" or (name in ("floor", "ceil") and kind_of(x) != "real"):
        raise Refusal(f"{name} needs a real")
    return code.math(name, x)


def _peak(code: Builder, values: object) -> Numbers:
    sizes = reals(elementwise(code, partial(code.math, "fabs"), reals(values)))
    return arrays.reduce(code, code.larger_size, sizes, is_peak=True)


def _total(code: Builder, values: object) -> Numbers:
    return arrays.reduce(code, code.add, reals(values))


def _combination(code: Builder, weights: object, rows: object) -> Numbers:
    is_constant = isinstance(weights, View) and weights.known is not None and isinstance(weights.offset, int)
    if not is_constant or (len(shape_of(weights)), len(shape_of(rows))) != (1, 2):
        raise Refusal("combination takes a vector that is known at compile time, and a matrix")
    return arrays.matmul(code, reals(weights), reals(rows), skips_zeros=True)


def _dot(code: Builder, weights: object, rows: object) -> Numbers:
    if not (isinstance(weights, View) and isinstance(rows, View)) or (len(weights.shape), len(rows.shape)) != (1, 2):
        raise Refusal("dot takes a vector and a matrix, and no expressions of them")
    product = arrays.matmul(code, reals(weights), reals(rows))
    assert isinstance(product, Lazy)
    wide: Any = code
    return replace(product, at=lambda index, _: wide.dot(weights, rows[:, index[0]])) if code.is_wide else product


def _each(function: Callable[..., Operand], kind: Kind | None = None) -> Callable[..., Numbers]:
    return lambda code, *args: elementwise(code, partial(function, code), *args, kind=kind)


PRIMITIVES: dict[object, Callable[..., Numbers]] = {
    abs: _each(_absolute),
    bool: partial(_converted, "bool"),
    int: _truncated,
    float: partial(_converted, "real"),
    len: _length,
    max: partial(_extreme, ">"),
    min: partial(_extreme, "<"),
    kernel.maximum: _each(partial(_pick, ">")),
    kernel.minimum: _each(partial(_pick, "<")),
    kernel.where: _where,
    kernel.rough_power: _each(lambda code, x, exponent: code.rough_power(x, exponent), "real"),
    kernel.peak: _peak,
    kernel.total: _total,
    kernel.combination: _combination,
    kernel.dot: _dot,
}
PRIMITIVES |= {f: _each(partial(_elementary, f.__name__), "real") for f in kernel.ELEMENTARY}
