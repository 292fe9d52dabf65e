"""Python's operators on run-time numbers. Reals are NumPy's doubles; whole numbers have 64 bits."""

from __future__ import annotations

from functools import partial, reduce

from odectl.backend.compiler.arrays import Numbers, element_kind, elementwise, matmul, reals
from odectl.backend.compiler.ir import Builder, Operand, Refusal, is_natural, kind_of, natural, widest, width_of

HIGHEST_WHOLE_POWER = 8


def binary(code: Builder, symbol: str, a: Numbers, b: Numbers) -> Numbers:
    kind = widest(element_kind(a), element_kind(b))
    if symbol == "@":
        return matmul(code, reals(a), reals(b))
    if symbol in ("&", "|", "^"):
        return elementwise(code, partial(code.binary, symbol), a, b)
    if kind == "bool":
        raise Refusal(f"`{symbol}` between truth values means one thing to Python and another to NumPy. Use int()")
    if symbol == "**":
        return _power(code, a, b)
    if symbol in ("//", "%"):
        if kind == "real":
            raise Refusal(f"`{symbol}` needs whole numbers. Use floor()")
        return elementwise(code, partial(_floored, code, symbol), a, b)
    if kind == "int":
        return elementwise(code, partial(_whole, code, symbol), a, b, kind="real" if symbol == "/" else "int")
    return elementwise(code, partial(code.binary, symbol), a, b)


def fused(code: Builder, a: Numbers, b: Numbers, addend: Numbers, signs: tuple[int, int]) -> Numbers:
    """±a*b ± addend"""

    def one(a: Operand, b: Operand, addend: Operand) -> Operand:
        first, last = (
            x if sign > 0 else code.negate(code.cast(x, "real", width_of(x)))
            for x, sign in zip((a, addend), signs, strict=True)
        )
        return code.fma(first, b, last)

    return elementwise(code, one, a, b, addend, kind="real")


def negative(code: Builder, x: Numbers) -> Numbers:
    if element_kind(x) == "bool":
        raise Refusal("NumPy does not negate a truth value. Use `not`, or int()")
    return elementwise(code, code.negate, x)


def _whole(code: Builder, symbol: str, a: Operand, b: Operand) -> Operand:
    if symbol == "/":
        code.check(lambda: code.compare("!=", b, 0), "division by zero")
    else:
        size = lambda: code.math("fabs", code.binary(symbol, code.cast(a, "real", width_of(a)), b))  # noqa: E731
        code.check(lambda: code.compare("<", size(), 2.0**63), "a whole number outgrows 64 bits")
    return code.binary(symbol, a, b)


def _floored(code: Builder, symbol: str, a: Operand, b: Operand) -> Operand:
    """The processor rounds a quotient towards zero, and Python downward."""
    if not isinstance(b, int) or b == 0:
        code.check(lambda: code.compare("!=", b, 0), "division by zero")
    truncated = code.binary("quotient" if symbol == "//" else "remainder", a, b)
    if is_natural(a) and is_natural(b):
        return truncated
    remainder = code.binary("remainder", a, b)
    signs_differ = code.compare("<", code.binary("^", remainder, b), 0)
    overshot = code.binary("&", code.compare("!=", remainder, 0), signs_differ)
    if symbol == "//":
        return code.binary("-", truncated, overshot)
    result = code.binary("+", truncated, code.select(overshot, b, 0))
    return natural(result) if is_natural(b) else result


def _power(code: Builder, base: Numbers, exponent: Numbers) -> Numbers:
    if "real" in (element_kind(base), element_kind(exponent)):
        if exponent == 2 and element_kind(base) == "real":
            return elementwise(code, lambda x: code.mul(x, x), base)
        return elementwise(code, partial(code.math, "pow"), base, exponent, kind="real")
    if not isinstance(exponent, int) or kind_of(exponent) != "int" or not 0 <= exponent <= HIGHEST_WHOLE_POWER:
        raise Refusal(f"a power of a whole number needs a constant exponent from 0 to {HIGHEST_WHOLE_POWER}")
    one: Operand = 1
    return elementwise(code, lambda x: reduce(partial(_whole, code, "*"), [x] * exponent, one), base, kind="int")
