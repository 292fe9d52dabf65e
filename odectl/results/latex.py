"""Tables for a journal. They need booktabs and no other package, and fit the text of LaTeX's article class.

They are no floats, so that they may stand in the author's own, under the author's caption.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from odectl.results.tables import Table, numeric_columns, printable

_SYMBOLS = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "µ": r"$\mu$",
    "±": r"$\pm$",
    '"': "''",
}
_SYMBOLS |= {"≤": r"$\le$", "≥": r"$\ge$", "×": r"$\times$", "²": "$^2$", "³": "$^3$", "Δ": r"$\Delta$", "−": "$-$"}
_SYMBOLS |= {"–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "√": r"$\surd$", "·": r"$\cdot$"}
_SYMBOLS |= dict(zip("øØłŁßæÆ", (f"\\{name}{{}}" for name in ("o", "O", "l", "L", "ss", "ae", "AE")), strict=True))
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau upsilon "
    "phi chi psi omega"
)
_SYMBOLS |= {chr(0x3B1 + i): f"$\\{name}$" for i, name in enumerate(_GREEK.split()) if name != "o"}
_NUMBER = re.compile(
    r"(?<![\w.=:])([<~]?-?\d+\.?\d*)e\+?(-?)0*(\d+)(?![\w^]|\.\d)|^[<~]?-?[\d.]+$|(?<!\S)-\d[\d./]*(?![^\s,])"
)
_INSIDE_A_WORD = re.compile(r"(?<=[,:=/])(?=[A-Za-z])|(?<=_)")  # where a line may break
_BREAK = re.compile(f" |{_INSIDE_A_WORD.pattern}")
KEYS = ("tol", "step")  # columns that tell one row from another
SPARE = (("hmin", "hmax"), ("Jac",), ("drift",))  # those that a paper misses least, first
HEADINGS = {
    "ns": "$n_\\mathrm{s}$",
    "nrs": "$n_\\mathrm{rs}$",
    "hmin": "$h_{\\min}$",
    "hmax": "$h_{\\max}$",
    "step": "$h$",
    "y''/jets": "$y''$/jets",
}

WIDTH, HEIGHT = 345, 480  # points of the page, less a caption
TIGHTEST, WIDEST = 2.0, 6.0  # points on each side of a column
NARROWEST_TEXT = 14  # letters, to which a column of words may be wrapped


class Font(NamedTuple):
    command: str
    digit: float  # its width, in points
    line: float


FONTS = (Font(r"\small", 4.63, 11.5), Font(r"\footnotesize", 4.25, 10), Font(r"\scriptsize", 3.99, 9.3))
# In digits, a little more than Computer Modern has
_WIDTHS = {**dict.fromkeys(".,:;'il[]!| ", 0.68), **dict.fromkeys("ftjr()", 0.85), **dict.fromkeys("0123456789", 1.0)}
_WIDTHS |= {**dict.fromkeys("mwMW%=+<>~-×±≤≥*&@", 1.75), **dict.fromkeys("acegosz/", 1.0)}


def latex_text(text: str) -> str:
    parts, at, text = [], 0, printable(text)
    for found in _NUMBER.finditer(text):
        parts += [_escaped(text[at : found.start()]), _mathematics(found)]
        at = found.end()
    return "--" if text == "-" else "".join([*parts, _escaped(text[at:])])


def _escaped(text: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", text)))


def _character(c: str) -> str:
    """One that LaTeX cannot set without a package shows as its code point."""
    if c in _SYMBOLS or c.isascii():
        return _SYMBOLS.get(c, c)
    parts = unicodedata.normalize("NFD", c)
    if parts[0].isascii() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return f"U+{ord(c):04X}"


def _mathematics(number: re.Match[str]) -> str:
    mantissa = (number[1] or number[0]).replace("~", r"{\sim}").replace("<", "{<}")
    if not number[1]:
        return mantissa if mantissa[0].isdigit() else f"${mantissa}$"
    power = f"10^{{{number[2]}{number[3]}}}"
    return f"${power}$" if mantissa == "1" else f"${mantissa}{{\\times}}{power}$"


def _width(text: str) -> float:
    """In digits. An exponent is set smaller."""
    shown = _NUMBER.sub(lambda x: f"{x[1]}×10{'1' * len(x[2])}.{x[3]}" if x[1] else x[0], printable(text))
    return sum(_WIDTHS.get(c, 6 if _escaped(c).startswith("U+") else 1.6 if c.isupper() else 1.15) for c in shown)


class Layout(NamedTuple):
    font: Font
    widths: dict[int, float]  # by column, in digits
    wrapped: set[int]

    @property
    def padding(self) -> float:
        return (WIDTH - self.font.digit * sum(self.widths.values())) / (2 * max(1, len(self.widths) - 1))

    @property
    def fits(self) -> bool:
        return self.padding >= TIGHTEST


def _layout(table: Table, columns: Sequence[int], numeric: Sequence[bool]) -> Layout:
    """The largest font that fits; else the smallest, with the widest words wrapped."""
    natural = {i: max(_width(row[i]) for row in table) for i in columns}
    for font in FONTS:
        if (layout := Layout(font, natural, set())).fits:
            return layout
    words = {i: max(_width(word) for row in table for word in _BREAK.split(row[i])) for i in columns}
    for most in range(int(min(max(natural.values()), WIDTH / font.digit)), NARROWEST_TEXT - 1, -1):
        narrowed = {i: width for i in columns if natural[i] > (width := max(most, words[i])) and not numeric[i]}
        if (layout := Layout(font, natural | narrowed, set(narrowed))).fits:
            break
    return layout


def _side_by_side(table: Table, numeric: Sequence[bool]) -> list[Layout]:
    """What is too wide even without the spare columns goes on in another table, which repeats the first ones."""
    header, *rows = table
    columns = [i for i in range(len(header)) if not rows or any(row[i] not in ("", "-") for row in rows)]
    for spared in ((), *accumulate(SPARE)):
        if (whole := _layout(table, [i for i in columns if header[i] not in spared], numeric)).fits:
            return [whole]
    keys = [i for i in columns if i == columns[0] or header[i] in KEYS]
    rest = [i for i in columns if i not in keys]
    for parts in range(1, len(rest) + 2):
        size = max(1, -(-len(rest) // parts))
        layouts = [_layout(table, [*keys, *rest[i : i + size]], numeric) for i in range(0, len(rest) or 1, size)]
        if all(layout.fits for layout in layouts):
            break
    return layouts


def _pages(rows: Table, layout: Layout) -> Iterator[Table]:
    start, lines = 0, 0.0
    for k, row in enumerate(rows):
        # A line that is wrapped at a word is about four fifths full
        own = max([1, *(-(-_width(row[i]) // (0.8 * layout.widths[i])) for i in layout.wrapped)])
        if (lines := lines + own) > HEIGHT / layout.font.line and k > start:
            yield rows[start:k]
            start, lines = k, own
    yield rows[start:]


def _tabular(header: Sequence[str], rows: Table, layout: Layout, numeric: Sequence[bool]) -> str:
    def cell(text: str, i: int) -> str:
        if i not in layout.wrapped:
            return latex_text(text)
        return r"\raggedright " + r"\allowbreak ".join(map(latex_text, _INSIDE_A_WORD.split(text)))

    kinds = [
        f"p{{{int(width * layout.font.digit)}pt}}" if i in layout.wrapped else "r" if numeric[i] else "l"
        for i, width in layout.widths.items()
    ]
    padding = min(max(layout.padding - 0.1, 1), WIDEST)
    end = r" \tabularnewline" if max(layout.widths) in layout.wrapped else r" \\"  # \raggedright takes \\ for its own
    return "\n".join(
        [
            rf"{{\centering{layout.font.command}\setlength{{\tabcolsep}}{{{padding:.1f}pt}}",
            rf"\begin{{tabular}}{{@{{}}{''.join(kinds)}@{{}}}}",
            r"\toprule",
            " & ".join(HEADINGS.get(header[i]) or cell(header[i], i) for i in layout.widths) + end,
            r"\midrule",
            *(" & ".join(cell(row[i], i) for i in layout.widths) + end for row in rows),
            r"\bottomrule",
            r"\end{tabular}\par\medskip}",
        ]
    )


def latex(header: Sequence[str], rows: Table, title: str = "") -> str:
    numeric = numeric_columns(header, rows)
    layouts = _side_by_side([header, *rows], numeric)
    lines = [r"% needs \usepackage{booktabs}"]
    if left_out := [name for i, name in enumerate(header) if all(i not in layout.widths for layout in layouts)]:
        lines.append(f"% left out: {', '.join(left_out)}")
    if title:
        lines.append(rf"\par\bigskip{{\centering\small {latex_text(title)}\par\nobreak\smallskip}}")
    return "\n".join(lines + [_tabular(header, page, each, numeric) for each in layouts for page in _pages(rows, each)])
