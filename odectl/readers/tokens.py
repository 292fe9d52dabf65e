"""Splits an expression into tokens, as typed or as pasted from a paper."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from odectl.readers import limits
from odectl.readers.document import Item

_LOOKALIKES = str.maketrans(
    dict.fromkeys("−–‐‑﹣－", "-")
    | dict.fromkeys("×·⋅∙∗•", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("′’‘´`ʹʼ", "'")
    | dict.fromkeys("″", '"')
    | {"ˆ": "^", "µ": "μ", "（": "(", "）": ")"}
)
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_LOWER = str.maketrans(_RAISED, "0123456789-+")
_SPELLINGS = {"**": "^", ".^": "^", ".*": "*", "./": "/", "≤": "<=", "≥": ">=", "≠": "!=", "&&": "and", "||": "or"}
_SYMBOL_NAMES = {"∞": "inf", "√": "sqrt"}
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    |(?P<number>(?:[0-9]+(?:_[0-9]+)*(?:\.(?!\.)[0-9]*(?:_[0-9]+)*)?|\.[0-9]+(?:_[0-9]+)*)(?:[eEdD][-+]?[0-9]+)?)
    |(?P<infinity>\.(?:inf|Inf|INF)\b)
    |(?P<raised>[{_RAISED}]+)
    |(?:(?:np|numpy|math|sympy|sp|jnp)\.)?(?P<name>[^\W\d{_RAISED}½¼¾](?:[^\W{_RAISED}]|[\u0300-\u036f])*|[∞√])
    |(?P<primes>['"]+)
    |(?P<symbol>\.\.|\*\*|\.[*/^]|[<>=!]=|&&|\|\||[-+*/^<>(),\[\]≤≥≠])""",
    re.VERBOSE,
)
_KEYWORDS = ("and", "or", "not", "for", "in", "if")
_HINTS = {
    "=": "Write `==` to compare; an equation is written `x': ...`.",
    "#": "A comment needs a space before its `#`.",
    ".nan": "NaN is no value. To leave a key out, write null.",
    "~": "It is YAML's null only on its own; write `not` for negation.",
    "%": "Write mod(a, b) for a remainder, /100 for a percentage, and `#` for a comment.",
    "|": "Write abs(x) for a magnitude, and `or` between conditions.",
    "°": "Angles are in radians: write 30*pi/180.",
    ":": "Each `name: value` needs a line of its own, at the indentation of its neighbours.",
}


class Token(NamedTuple):
    kind: str  # number, name, primes, end, or the symbol or keyword itself
    text: str
    start: int
    end: int


@lru_cache(256)
def exact_number(text: str) -> Fraction:
    """Raises ValueError, with the reason, past the limits."""
    from decimal import Decimal

    mantissa, _, exponent = text.lower().replace("d", "e").replace("_", "").partition("e")
    if len(mantissa) > limits.LITERAL_DIGITS:
        raise ValueError(f"this number has more digits than the limit of {limits.LITERAL_DIGITS}.")
    if len(exponent) > 12 or abs(int(exponent or 0)) > limits.LITERAL_EXPONENT:
        raise ValueError(f"this number's exponent is past the limit of {limits.LITERAL_EXPONENT}.")
    return Fraction(Decimal(f"{mantissa}e{exponent or 0}"))


def tokenize(item: Item) -> Iterator[Token]:
    """On demand, so that a limit is met before the rest of a huge text is read."""
    text = item.content.translate(_LOOKALIKES).rstrip().removesuffix(";")
    if len(text) > 1 and (text[0], text[-1]) in (("“", "”"), ("'", "'")):  # curly quotes, which YAML left in
        text = f" {text[1:-1]}"
    text, at = text.replace("”", '"'), 0
    while at < len(text):
        found = _TOKEN.match(text, at)
        if found is None:
            hint = _HINTS.get(text[at : at + 4].lower()) or _HINTS.get(text[at], "")
            raise item.error(f"unexpected character `{text[at]}`. {hint}".rstrip(), at)
        kind, start, at = found.lastgroup or "", at, found.end()
        word = found[kind]
        if kind == "space":
            continue
        if kind == "raised":
            power = word.translate(_LOWER)
            if not re.fullmatch(r"[-+]?\d+", power):
                raise item.error("write this power with `^`.", start)
            yield Token("^", "^", start, at)
            if power[0] in "+-":
                yield Token(power[0], power[0], start, at)
            yield Token("number", power.lstrip("+-"), start, at)
        elif kind == "symbol" or word in _KEYWORDS:
            yield Token(_SPELLINGS.get(word, word), word, start, at)
        elif kind == "infinity":  # YAML's, which is the built-in one whatever the user calls inf
            yield Token("name", ".inf", start, at)
        elif kind == "name":
            prefix = "." if found.start(kind) > start else ""  # np.e is the built-in one, whatever the user calls e
            yield Token(kind, prefix + _SYMBOL_NAMES.get(word, unicodedata.normalize("NFC", word)), start, at)
        else:
            yield Token(kind, word.replace('"', "''"), start, at)
    yield Token("end", "", at, at)
