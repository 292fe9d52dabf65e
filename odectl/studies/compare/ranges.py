"""Lists of tolerances or steps."""

from __future__ import annotations

import math
import re
from dataclasses import replace

from odectl.readers.document import Item
from odectl.readers.numbers import constant, split_list
from odectl.studies.contenders import entries

MOST_VALUES = 400
_AS_IN_A_SWEEP = re.compile(r"([^:]+):([^:]+):([^:]+):\s*log")


def numbers(item: Item, what: str) -> list[Item]:
    """`a,b`; `1e-6..1e-12` for each power of ten; and `0.1..0.0125:4` for so many in equal ratios."""
    parts = [part for entry in entries(item, what) for part in split_list(entry.text(what))]
    return [Item(text, item.source) for part in parts for text in _range(item, part, what)]


def _range(item: Item, text: str, what: str) -> list[str]:
    first, dots, rest = (found.expand(r"\1..\2:\3") if (found := _AS_IN_A_SWEEP.fullmatch(text)) else text).partition(
        ".."
    )
    last, colon, count = rest.partition(":")
    ways = "1e-6..1e-12 is each power of ten, and 0.1..0.0125:4 is four values in equal ratios."
    if not dots:
        if ":" in text:
            raise item.error(f"{what}: {text} is no range. {ways}")
        return [text]
    ends = [constant(replace(item, content=end, lines=[]), what) for end in (first, last)]
    decades = math.log10(ends[1]) - math.log10(ends[0]) if min(ends) > 0 else math.nan
    if colon and abs(decades) > 0:
        if not (count.strip().isdecimal() and 2 <= (n := int(count[:9])) <= MOST_VALUES):
            raise item.error(f"{what}: a range has from 2 to {MOST_VALUES} values, got `{count}`. {ways}")
        ratio = f"{(ends[1] / ends[0]) ** (1 / (n - 1)):.14g}"  # so that a half is exactly that
        return [first, *(f"({first})*{ratio}^{k}" for k in range(1, n - 1)), last]
    if colon or not 1 - 1e-9 <= abs(decades) <= MOST_VALUES and decades != 0:
        raise item.error(f"{what}: the range {text} is empty. {ways}")
    return [f"({first})*10^{k if decades > 0 else -k}" for k in range(int(abs(decades) + 1e-9) + 1)]
