"""Sums, products and comparisons on limbs. Each result is the exact one, rounded once to the nearest.

That leaves one right answer, so whatever is rare can go to MPFR: infinities, and the ends of the range.
"""

from __future__ import annotations

from functools import partial

from odectl.backend.wide import mpfr
from odectl.backend.wide.format import FLOAT, LIMB, NEGATIVE, NOT_A_NUMBER, ZERO
from odectl.backend.wide.words import Function, Variable, Word, procedure

ORDINARY = 2**29  # exponents up to this size are far from MPFR's limit, which is twice as large


def is_ordinary(exponent: Word) -> Word:
    return (exponent + ORDINARY).is_below(2 * ORDINARY)


def _are_floats(a: Word, b: Word) -> Word:
    return (a.flags & b.flags & FLOAT).differs(0)


def is_zero(exponent: Word) -> Word:
    """Of a product, by the sum of two exponents."""
    return exponent < ZERO // 2


def put_rounded(f: Function, out: Word, exponent: Word, sign: Word, mantissa: Word) -> None:
    """The mantissa has its top bit set, and one of its last bits if more would follow. A tie goes to the even side."""
    spare = f.format.width - f.format.bits
    rounded = (
        mantissa + (mantissa.like(mantissa.limb(spare // LIMB) >> spare % LIMB & 1) + (2 ** (spare - 1) - 1))
    ) & -(2**spare)
    with f.when(rounded.limb(-1) > -1, is_rare=True):
        f.answer(out, exponent + 1, sign, 2 ** (f.format.width - 1))
    out.put(exponent, sign, rounded)


def normalised(f: Function, x: Word) -> tuple[Word, Word]:
    """With its top bit set, and the shift that this took."""
    zeros = Variable(x.limb(-1).leading_zeros())
    shifted = Variable(x.shifted_left(zeros.get()))
    with f.when(x.limb(-1).equals(0), is_rare=True):
        zeros.set(x.leading_zeros())
        shifted.set(x << zeros.get())
    return shifted.get(), zeros.get()


def _sum(name: str, f: Function, out: Word, a: Word, b: Word) -> None:
    width, is_swapped = f.format.width, a.exponent < b.exponent
    large, small = is_swapped.choose(b, a), is_swapped.choose(a, b)
    with f.when(~is_ordinary(exponent := large.exponent) | _are_floats(a, b), is_rare=True):
        f.give(mpfr.operate(f, out, name, a, b))
    signs = a.flags & NEGATIVE, (b.flags & NEGATIVE) ^ (name == "sub")
    sign, is_difference = is_swapped.choose(signs[1], signs[0]), signs[0].differs(signs[1])
    distance, lesser = exponent - small.exponent + 1, small.mantissa
    aligned = Variable(
        lesser.shifted_right(distance) | (lesser.limb(0) << (f.whole(LIMB) - distance & LIMB - 1)).differs(0)
    )
    with f.when(distance > LIMB - 1):
        with f.when(distance > width - 1):
            f.answer(out, exponent, sign, large.mantissa)
        aligned.set(lesser >> distance | (lesser << f.whole(width) - distance).differs(0))
    total = (large.mantissa >> 1) + aligned.get().negated_if(is_difference)
    with f.when(total.equals(0), is_rare=True):
        f.answer(out, ZERO, 0, 0)
    turns = is_difference & (total < 0)
    mantissa, zeros = normalised(f, total.negated_if(turns))
    put_rounded(f, out, exponent + 1 - zeros, sign ^ turns, mantissa)


add, sub = (procedure("void", "ptr ptr ptr", name)(partial(_sum, name)) for name in ("add", "sub"))


@procedure("void", "ptr ptr ptr")
def mul(f: Function, out: Word, a: Word, b: Word) -> None:
    width, exponent, sign = f.format.width, a.exponent + b.exponent, (a.flags ^ b.flags) & NEGATIVE
    with f.when(~is_ordinary(exponent) | _are_floats(a, b), is_rare=True):
        with f.when(is_zero(exponent)):
            f.answer(out, ZERO, sign | a.flags & b.flags & FLOAT, 0)
        f.give(mpfr.operate(f, out, "mul", a, b))
    product = a.mantissa.resized(2 * width) * b.mantissa
    upper = (product >> width).resized(width) | product.resized(width).differs(0)
    is_low = upper > -1
    put_rounded(f, out, exponent - is_low, sign, upper + (upper & is_low.mask(width)))


@procedure("void", "ptr ptr ptr")
def div(f: Function, out: Word, a: Word, b: Word) -> None:
    mpfr.operate(f, out, "div", a, b)


@procedure("void", "ptr ptr")
def copy(f: Function, out: Word, x: Word) -> None:
    out.put(x.exponent, x.flags, x.mantissa)


@procedure("void", "ptr ptr")
def neg(f: Function, out: Word, x: Word) -> None:
    out.put(x.exponent, x.flags ^ NEGATIVE, x.mantissa)


@procedure("void", "ptr ptr")
def fabs(f: Function, out: Word, x: Word) -> None:
    out.put(x.exponent, x.flags & FLOAT, x.mantissa)


@procedure("double", "ptr ptr")
def order(f: Function, a: Word, b: Word) -> Word:
    """A double that compares with zero as a does with b."""
    with f.when(a.exponent.equals(NOT_A_NUMBER) | b.exponent.equals(NOT_A_NUMBER), is_rare=True):
        f.give(Word(f, "0x7FF8000000000000", "double"))
    size = Variable((a.exponent > b.exponent).choose(1, -1))
    with f.when(a.exponent.equals(b.exponent)):
        with f.when(a.exponent.equals(ZERO)):
            f.give(Word(f, "0.0", "double"))
        size.set(b.mantissa.is_below(a.mantissa).resized(LIMB) - a.mantissa.is_below(b.mantissa))
    by_size = ((a.flags ^ b.flags) & NEGATIVE).equals(0).choose(size.get(), 1)
    return by_size.negated_if((a.flags & NEGATIVE).differs(0)).to("double", "sitofp")
