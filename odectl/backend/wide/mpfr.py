"""Calls into the MPFR that gmpy2 brings: for functions, and for all that is rare in the arithmetic."""

from __future__ import annotations

from odectl.backend.compiler.ir import Module
from odectl.backend.wide.format import (
    BIAS,
    EXPONENT,
    FLAGS,
    FLOAT,
    FRACTION,
    INFINITE,
    LIMB,
    NEGATIVE,
    NOT_A_NUMBER,
    ZERO,
)
from odectl.backend.wide.words import Function, Word, procedure

# An mpfr_t, by word; and the exponents that stand for its kinds
_PRECISION, _SIGN, _EXPONENT, _LIMBS, _SIZE = range(5)
_KINDS = {ZERO: 1 - 2**63, NOT_A_NUMBER: 2 - 2**63, INFINITE: 3 - 2**63}


def symbol(module: Module, name: str) -> str:
    """A function of MPFR or libm, as a pointer."""
    module.parts.setdefault(name, f"declare void @{name}()")
    return f"@{name}"


def _nearest(f: Function) -> Word:
    return f.whole(0, 32)


def _header(at: Word, bits: int, limbs: Word) -> Word:
    at.at(_PRECISION).store(at.f.whole(bits))
    at.at(_SIGN).store(at.f.whole(1, 32))
    at.at(_EXPONENT).store(at.f.whole(_KINDS[NOT_A_NUMBER]))
    at.at(_LIMBS).store(limbs)
    return at


def _as_mpfr(f: Function, x: Word) -> Word:
    header = _header(f.allocate(f"[{_SIZE} x i64]"), f.format.bits, x.at(f.format.words - f.format.used_limbs))
    exponent = x.exponent
    for ours, theirs in _KINDS.items():
        exponent = exponent.equals(ours).choose(theirs, exponent)
    header.at(_SIGN).store((x.flags & NEGATIVE).differs(0).choose(-1, 1).resized(32))
    header.at(_EXPONENT).store(exponent)
    return header


def _compute(f: Function, out: Word, function: str | Word, *args: Word) -> None:
    """The result has limbs of its own, since `out` may be an argument."""
    format = f.format
    limbs = f.allocate(f"i{format.width}")
    limbs.store(f.whole(0))
    result = _header(f.allocate(f"[{_SIZE} x i64]"), format.bits, limbs.at(format.limbs - format.used_limbs))
    f.call("i32", function, result, *args, _nearest(f))
    exponent = theirs = result.at(_EXPONENT).load()
    for ours, kind in _KINDS.items():
        exponent = theirs.equals(kind).choose(ours, exponent)
    mantissa = (theirs > max(_KINDS.values())).choose(limbs.load(f"i{format.width}"), 0)
    out.put(exponent, result.at(_SIGN).load("i32") < 0, mantissa)


@procedure("double", "ptr")
def to_double(f: Function, x: Word) -> Word:
    return f.call("double", "mpfr_get_d", _as_mpfr(f, x), _nearest(f))


@procedure("void", "ptr double")
def from_double(f: Function, out: Word, x: Word) -> None:
    bits = x.to("i64", "bitcast")
    biased, fraction, flags = bits >> FRACTION & 0x7FF, bits & 2**FRACTION - 1, bits >> 63 | FLOAT
    with f.when(biased.equals(0x7FF)):
        f.answer(out, fraction.equals(0).choose(INFINITE, NOT_A_NUMBER), flags, 0)
    whole = biased.equals(0).choose(fraction << 1, fraction | 2**FRACTION)
    with f.when(whole.equals(0)):
        f.answer(out, ZERO, flags, 0)
    zeros = whole.leading_zeros()
    exponent = biased - zeros + (LIMB - FRACTION - BIAS)
    out.put(exponent, flags, (whole << zeros).resized(f.format.width) << f.format.width - LIMB)


@procedure("void", "ptr i64")
def from_whole(f: Function, out: Word, x: Word) -> None:
    from_double(f, out, x.to("double", "sitofp"))


@procedure("void", "ptr ptr")
def as_float(f: Function, out: Word, x: Word) -> None:
    from_double(f, out, to_double(f, x))


@procedure("i64", "ptr")
def to_whole(f: Function, x: Word) -> Word:
    """Python's int() cuts a float off, and rounds gmpy2's numbers."""
    towards_zero = (x.flags & FLOAT).differs(0).resized(32)
    return f.call("i64", "mpfr_get_si", _as_mpfr(f, x), towards_zero)


def _apply(f: Function, out: Word, of_mpfr: Word, of_doubles: Word, *args: Word) -> None:
    """`of_doubles` serves where all arguments are floats, unless it is null."""
    are_floats = (args[0].flags & args[-1].flags & FLOAT).differs(0)
    with f.when(are_floats & of_doubles.to("i64", "ptrtoint").differs(0)):
        f.give(from_double(f, out, f.call("double", of_doubles, *(to_double(f, x) for x in args))))
    _compute(f, out, of_mpfr, *(_as_mpfr(f, x) for x in args))


unary = procedure("void", "ptr ptr ptr ptr", "unary")(_apply)
binary = procedure("void", "ptr ptr ptr ptr ptr", "binary")(_apply)


def operate(f: Function, out: Word, name: str, a: Word, b: Word) -> Word:
    """add, sub, mul or div."""
    of_doubles = procedure("double", "double double", f"f{name}")(
        lambda f, x, y: f.let(f"f{name} {x}, {y.ref}", "double")
    )
    return binary(f, out, Word(f, symbol(f.code.module, f"mpfr_{name}"), "ptr"), of_doubles.pointer(f), a, b)


@procedure("void", "ptr ptr i64 ptr i64 i64")
def sum_of_products(f: Function, out: Word, a: Word, a_stride: Word, b: Word, b_stride: Word, count: Word) -> None:
    """Exact products, and one rounding of their sum with +0."""
    words = _SIZE + 2 * f.format.used_limbs
    terms = f.call("ptr", "malloc", (count + 1) * 8 * (1 + words))
    with f.each(count + 1) as j:
        term = terms.at(count + 1 + j * words)
        terms.at(j).store(_header(term, 2 * f.format.bits, term.at(_SIZE)))
        term.at(_EXPONENT).store(f.whole(_KINDS[ZERO]))
        with f.when(j < count):
            left, right = _as_mpfr(f, a.after(j * a_stride)), _as_mpfr(f, b.after(j * b_stride))
            f.call("i32", Word(f, symbol(f.code.module, "mpfr_mul"), "ptr"), term, left, right, _nearest(f))
    _compute(f, out, "mpfr_sum", terms, count + 1)
    f.call("void", "free", terms)


@procedure("void", "ptr ptr ptr")
def rough_power(f: Function, out: Word, x: Word, exponent: Word) -> None:
    """As `kernel.rough_power` has it."""

    def libm(name: str, *args: Word) -> Word:
        return f.call("double", Word(f, symbol(f.code.module, name), "ptr"), *args)

    def doubles(instruction: str, a: Word, b: Word) -> Word:
        return f.let(f"{instruction} {a}, {b.ref}", "double")

    power, scale = to_double(f, exponent), x.exponent
    with f.when(scale.equals(ZERO) | (scale > INFINITE - 1), is_rare=True):
        is_infinite = f.let(f"fcmp olt {power}, 0.0", "i1").equals(scale.equals(ZERO))
        f.answer(out, is_infinite.choose(INFINITE, ZERO), FLOAT, 0)
    with f.when((x.flags & FLOAT).differs(0)):
        f.give(from_double(f, out, libm("pow", to_double(f, x), power)))
    out.put(0, 0, x.mantissa)
    log2 = doubles("fmul", power, doubles("fadd", scale.to("double", "sitofp"), libm("log2", to_double(f, out))))
    whole = log2.to("i64", "fptosi")
    from_double(f, out, libm("pow", Word(f, "2.0", "double"), doubles("fsub", log2, whole.to("double", "sitofp"))))
    out.at(EXPONENT).store(out.exponent + whole)
    out.at(FLAGS).store(f.whole(0))
