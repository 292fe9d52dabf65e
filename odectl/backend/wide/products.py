"""Sums of products, such as Cauchy's: the exact sum, rounded once.

The terms are added in fixed point, by the largest, and cut short. Where that leaves the rounding open, as after much
cancellation, it is done again with a limb more, and at last by MPFR (Ziv's strategy).
"""

from __future__ import annotations

from functools import cache, partial

from odectl.backend.wide import mpfr
from odectl.backend.wide.format import LIMB, NEGATIVE, ZERO, Format
from odectl.backend.wide.limbs import is_ordinary, is_zero, normalised, put_rounded
from odectl.backend.wide.words import Function, Procedure, Variable, Word

ENOUGH_SPARE = 20  # bits below the mantissa, for the first try to decide nine sums in ten without a further limb


def sum_of_products(format: Format, is_square: bool) -> Procedure:
    """It takes the result, two runs of numbers each with its stride, and their length.

    In a square the second run is the first in reverse, so each term but the middle one comes twice.
    """
    return with_limbs(format.limbs + (format.width - format.bits < ENOUGH_SPARE), is_square)


@cache
def with_limbs(limbs: int, is_square: bool) -> Procedure:
    name = f"{'square' if is_square else 'dot'}{limbs}"
    return Procedure(name, partial(_add_up, limbs, is_square), "void", "ptr ptr i64 ptr i64 i64")


def _short_product(limbs: int, a: Word, b: Word) -> Word:
    """Its upper limbs. Of the next one only the carries are formed, so the last is short by under 2 for each of a's."""
    count = a.bits // LIMB
    lowest, total = 2 * count - limbs, a.f.whole(0, LIMB * limbs)
    for i in range(count):
        first = max(0, lowest - i)
        if first < count:
            total += total.like(a.limb(i)) * (b >> LIMB * first) << LIMB * (i + first - lowest)
        if first:
            total += a.limb(i).resized(2 * LIMB) * b.limb(first - 1) >> LIMB
    return total


def _add_up(limbs: int, is_square: bool, f: Function, out: Word, *given: Word) -> None:
    (a, a_stride, b, b_stride, count), format, width = given, f.format, LIMB * limbs
    terms = count + 1 >> 1 if is_square else count

    def factors(j: Word) -> tuple[Word, Word, Word]:
        x, y = a.after(j * a_stride), b.after(j * b_stride)
        exponent = x.exponent + y.exponent
        return x, y, exponent + (j + j + 1).differs(count) if is_square else exponent

    largest = Variable(f.whole(ZERO))
    with f.each(terms + 1 >> 1) as j:  # from both ends, since each comparison waits for the last
        largest.set(largest.get().larger(factors(j)[2].larger(factors(terms - 1 - j)[2])))
    headroom = f.whole(LIMB + 1) - terms.leading_zeros()  # for the carries and the sign
    with f.when(~is_ordinary(top := largest.get() + headroom), is_rare=True):
        with f.when(is_zero(top)):
            f.answer(out, ZERO, 0, 0)
        f.give(mpfr.sum_of_products(f, out, *given))

    total = Variable(f.whole(0, width))
    with f.each(terms) as j:
        x, y, exponent = factors(j)
        product, distance = _short_product(limbs, x.mantissa, y.mantissa), top - exponent
        term = Variable(product.shifted_right(distance))
        with f.when(distance > LIMB - 1, is_rare=True):
            term.set((distance < width).choose(product >> distance, 0))
        total.set(total.get() + (term.get() ^ ((x.flags ^ y.flags) & NEGATIVE).differs(0).mask(width)))

    # The shift and the complement each move a term by under a unit, in opposite senses; and the headroom makes all
    # the short products together worth less than a unit for each limb.
    round_if_sure(f, out, top, total.get(), terms + format.limbs)
    (with_limbs(limbs + 1, is_square) if limbs == format.limbs else mpfr.sum_of_products)(f, out, *given)


def round_if_sure(f: Function, out: Word, exponent: Word, total: Word, error: Word) -> None:
    """Returns from the function, if every sum within `error` units of this signed one is rounded alike."""
    is_negative, width = total < 0, f.format.width
    mantissa, zeros = normalised(f, total.negated_if(is_negative))
    half, doubt = 2 ** (total.bits - f.format.bits - 1), mantissa.like(error) << (zeros & LIMB - 1)
    is_close = ((mantissa & 2 * half - 1) - half + doubt).is_below(doubt + doubt + 1)
    with f.when((zeros < LIMB) & ~is_close & doubt.is_below(half // 2)):
        put_rounded(f, out, exponent - zeros, is_negative, (mantissa >> total.bits - width).resized(width) | 1)
        f.give()
