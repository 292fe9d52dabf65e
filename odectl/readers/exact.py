"""A method's coefficients: expressions that are read without rounding."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from odectl.errors import unknown
from odectl.readers import limits
from odectl.readers.document import Item
from odectl.readers.syntax import Term, chained, parse_expression

BITS = math.ceil((limits.MOST_DIGITS + 30) * math.log2(10))  # of what is irrational: more than any run can tell
LARGEST = 1e300  # for a number and its inverse, so that it is a double too
LONGEST_DENOMINATOR = 10**40  # a fraction with a longer one stands for an irrational or a rounded number
FUNCTIONS = ("sqrt", "cbrt", "exp", "log", "sin", "cos", "tan")


def exact(item: Item, what: str, names: Mapping[str, Fraction] | None = None) -> Fraction:
    import gmpy2

    known = {"pi": gmpy2.const_pi(BITS)} | {name: gmpy2.mpq(x) for name, x in (names or {}).items()}

    def value(term: Term) -> Any:
        found = combined(term, list(map(value, term.args)))
        if not gmpy2.is_finite(found) or found and not 1 / LARGEST < abs(found) < LARGEST:
            raise item.error(f"{what}: this is no real number of a usual size.", term.at)
        is_long = isinstance(found, gmpy2.mpq) and found.denominator.bit_length() > 2 * BITS
        return gmpy2.mpfr(found) if is_long else found

    def combined(term: Term, args: list[Any]) -> Any:
        match term.kind, term.value, args:
            case "number", number, _:
                return gmpy2.mpq(number)
            case "name", (name, 0), []:
                if name not in known:
                    raise unknown(f"name in {what}:", name, known, item.place(term.at))
                return known[name]
            case "neg", _, [x]:
                return -x
            case "chain", symbols, _:
                return chained(symbols, args)
            case "^", _, [base, power]:
                is_small_whole = abs(power) <= 100 and power == int(power)
                return base ** int(power) if is_small_whole else gmpy2.mpfr(base) ** power
            case "call", name, [x] if name in FUNCTIONS:
                return getattr(gmpy2, name)(x)
        raise item.error(f"{what}: expected a number, made with + - * / ^ and {', '.join(FUNCTIONS)}.", term.at)

    try:
        with gmpy2.context(precision=BITS):
            found = value(parse_expression(item, what, juxtapose=True))
    except ZeroDivisionError:
        raise item.error(f"{what}: this divides by zero.") from None
    return Fraction(*map(int, found.as_integer_ratio()))
