"""The instruction sequences behind the words of `odectl.kernel` and the built-ins that kernels may call."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from odectl import kernel
from odectl.backend import arrays
from odectl.backend.arrays import elementwise
from odectl.backend.ir import Builder, Operand, Value, kind_of, type_of, width_of


def absolute(code: Builder, x: Operand) -> Operand:
    if kind_of(x) == "real":
        return code.math("fabs", x)
    return code.select(code.compare("<", x, 0), code.negate(x), x)


def _pick(relation: str, code: Builder, a: Operand, b: Operand) -> Operand:
    return code.select(code.compare(relation, a, b), a, b)


def _extreme(relation: str, code: Builder, *args: Operand) -> Operand:
    return reduce(lambda best, x: _pick(relation, code, x, best), args)


def _elementary(name: str, code: Builder, x: Operand) -> Operand:
    return code.math(name, x)


def _peak(code: Builder, values: Any) -> Any:
    def larger(a: Operand, b: Operand) -> Operand:
        """As integers, magnitudes keep their order and NaN is the largest."""
        a, b = (code.reinterpret(code.cast(x, "real", width_of(a, b)), "int") for x in (a, b))
        return code.reinterpret(_pick(">", code, a, b), "real")

    return arrays.reduce(code, larger, elementwise(partial(code.math, "fabs"), values))


def _rough_power(code: Builder, x: Operand, exponent: Operand) -> Value:
    """The upper word of a double is close to a linear function of its logarithm."""
    width = width_of(x, exponent)
    bits = code.reinterpret(code.math("fabs", code.cast(x, "real", width)), "int")
    upper = code.let(f"trunc {code.binary('>>', bits, 32)} to {type_of('half', width)}", "half", width)
    log2 = code.fma(code.cast(upper, "real", width), code.mul(exponent, 2.0**-20), code.mul(exponent, -1023 + 0.043))
    rounder = 1.5 * 2.0**52 + 1023  # adding it leaves the biased nearest integer in the low bits
    rounded = code.add(log2, rounder)
    fraction = code.binary("-", log2, code.binary("-", rounded, rounder))
    scale = code.reinterpret(code.binary("<<", code.reinterpret(rounded, "int"), 52), "real")
    return code.mul(code.fma(code.fma(fraction, 0.2426, 0.7036), fraction, 1.0), scale)


def _each(function: Callable[..., Operand], kind: str | None = None) -> Callable[..., Any]:
    return lambda code, *args: elementwise(partial(function, code), *args, kind=kind)


PRIMITIVES: dict[Any, Callable[..., Any]] = {
    abs: _each(absolute),
    int: lambda code, x: code.cast(x, "int"),
    len: lambda code, x: x.shape[0],
    max: partial(_extreme, ">"),
    min: partial(_extreme, "<"),
    kernel.maximum: _each(partial(_pick, ">")),
    kernel.minimum: _each(partial(_pick, "<")),
    kernel.where: _each(Builder.select),
    kernel.rough_power: _each(_rough_power, "real"),
    kernel.peak: _peak,
    kernel.total: lambda code, values: arrays.reduce(code, code.add, values),
}
PRIMITIVES |= {f: _each(partial(_elementary, f.__name__), "real") for f in kernel.ELEMENTARY}
