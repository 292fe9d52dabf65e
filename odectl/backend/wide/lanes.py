"""Cauchy products in vector lanes, for numbers that are the sum of two doubles. The results are those of products.py.

A double that is far larger than all terms takes from each the part above its own last place, without any rounding
error, and so adds in fixed point. What is left goes to a smaller one. Their bits are then the sum's digits.
"""

from __future__ import annotations

from odectl.backend import host
from odectl.backend.compiler.ir import Operand, Value
from odectl.backend.wide.format import BIAS, FRACTION, LIMB, NEGATIVE, ZERO, Format
from odectl.backend.wide.products import round_if_sure, with_limbs
from odectl.backend.wide.words import Function, Variable, Word, procedure

LANES = 4
HEADROOM = 8  # bits, for the carries of as many terms as a series may have
STEP = FRACTION - HEADROOM  # bits that each of the two large doubles takes
RANGE = 400  # of the exponents for which no part of a product leaves that of doubles
ERROR = 3  # units in the last place of the sum: two cuts, and the roundings of what was left over


def can_serve(format: Format, capacity: int) -> bool:
    return format.bits <= 2 * (FRACTION + 1) and capacity < 2**HEADROOM and host.fuses()


def doubles_for(capacity: int) -> int:
    """Of one series: the upper and the lower parts, and both again in reverse, each with zeros for a last vector."""
    return 4 * (capacity + LANES)


def _power_of_two(exponent: Word) -> Word:
    return exponent + BIAS << FRACTION


def _real(bits: Word) -> Value:
    return Value(bits.to("double", "bitcast").ref, "real")


@procedure("void", "ptr i64 i64 ptr")
def put(f: Function, parts: Word, capacity: Word, k: Word, x: Word) -> None:
    """Coefficient k, after those before it. One that doubles cannot hold becomes NaN."""
    code, row, exponent, mantissa = f.code, capacity + LANES, x.exponent, x.mantissa
    is_in_range, sign = (exponent + RANGE).is_below(2 * RANGE), (x.flags & NEGATIVE) << LIMB - 1
    for i in range(2):
        below = (i + 1) * (FRACTION + 1)
        digits = (mantissa >> mantissa.bits - below).resized(LIMB) & 2 ** (FRACTION + 1) - 1
        scale = is_in_range.choose(_power_of_two(exponent - below) | sign, exponent.equals(ZERO).choose(0, -1))
        part = code.mul(Value(digits.ref, "int"), _real(scale))
        with f.when(k.equals(0)):
            code.store(parts.at((row * (2 + i)) + capacity).ref, 0.0, "real", LANES)
        code.store(parts.at(row * i + k).ref, code.pack([part, *[0.0] * (LANES - 1)]), "real", LANES)
        code.store(parts.at(row * (2 + i) + capacity - 1 - k).ref, part, "real")


@procedure("void", "ptr ptr ptr ptr ptr i64 i64")
def cauchy(f: Function, out: Word, a: Word, b: Word, a_parts: Word, b_parts: Word, capacity: Word, count: Word) -> None:
    code, row, vectors = f.code, capacity + LANES, count + (LANES - 1) >> LANES.bit_length() - 1
    left, right = a_parts, b_parts.at(row + row + capacity - count)

    def part(series: Word, which: int, j: Word) -> Value:
        return code.load(series.at(row * which + j * LANES).ref, "real", LANES)

    def larger(x: Operand, y: Operand) -> Operand:
        return code.select(code.compare(">", x, y), x, y)

    largest = _Sum(f, 0.0)
    with f.each(vectors) as j:
        largest.set(larger(code.math("fabs", code.mul(part(left, 0, j), part(right, 0, j))), largest.get()))
    biased = _whole(f, code.reinterpret(code.cast(code.fold_lanes(larger, largest.get()), "real"), "int")) >> FRACTION
    with f.when(biased > 0):
        top = biased + (1 + HEADROOM - BIAS)  # 2^top is above the sum
        upper = _Sum.in_fixed_point(f, top)
        middle, rest = [_Sum.in_fixed_point(f, top - STEP) for _ in range(4)], _Sum(f, 0.0)
        with f.each(vectors) as j:
            (a0, a1), (b0, b1) = ((part(series, 0, j), part(series, 1, j)) for series in (left, right))
            product = code.mul(a0, b0)
            left_over = [
                middle[0].take(upper.take(product)),
                middle[1].take(code.fma(a0, b0, code.negate(product))),
                middle[2].take_product(a0, b1),
                middle[3].take_product(a1, b0),
            ]
            smallest = code.add(code.add(*left_over[:2]), code.add(*left_over[2:]))
            rest.set(code.add(rest.get(), code.fma(a1, b1, smallest)))
        places = 2 * LIMB - 2  # below 2^top, in a sum with a sign and a bit to spare
        last = code.mul(code.fold_lanes(code.add, rest.get()), _real(_power_of_two(f.whole(places) - top)))
        with f.when(_whole(f, code.compare("==", last, last))):
            digits = upper.digits(), code.add(*(code.add(x.digits(), y.digits()) for x, y in (middle[:2], middle[2:])))
            high, low = (_whole(f, code.fold_lanes(code.add, x)).resized(2 * LIMB, "sext") for x in digits)
            total = (high << places - FRACTION) + (low << places - FRACTION - STEP)
            total += _whole(f, code.truncated(last)).resized(2 * LIMB, "sext")
            round_if_sure(f, out, top + 2, total, f.whole(ERROR))
    with_limbs(f.format.limbs + 1, False)(f, out, a, f.whole(1), b.after(count - 1), f.whole(-1), count)


def _whole(f: Function, x: Operand) -> Word:
    assert isinstance(x, Value)
    return Word(f, x.ref, x.type)


class _Sum:
    """A vector of doubles."""

    def __init__(self, f: Function, start: Operand) -> None:
        self._f, self._code, self._start = f, f.code, f.code.cast(start, "real", LANES)
        self._variable = Variable(_whole(f, self._start))

    @classmethod
    def in_fixed_point(cls, f: Function, exponent: Word) -> _Sum:
        """It starts from 1.5 * 2^exponent, and its terms are too small to change that exponent."""
        return cls(f, _real(_power_of_two(exponent) | 2 ** (FRACTION - 1)))

    def get(self) -> Value:
        return Value(self._variable.get().ref, "real", LANES)

    def set(self, x: Operand) -> None:
        self._variable.set(_whole(self._f, x))

    def take(self, x: Operand) -> Operand:
        """Returns what is left of it."""
        self.set(new := self._code.add(old := self.get(), x))
        return self._code.add(x, self._code.sub(old, new))

    def take_product(self, a: Operand, b: Operand) -> Operand:
        self.set(new := self._code.fma(a, b, old := self.get()))
        return self._code.fma(a, b, self._code.sub(old, new))

    def digits(self) -> Operand:
        """What it has taken, in units of its last place."""
        return self._code.sub(*(self._code.reinterpret(x, "int") for x in (self.get(), self._start)))
