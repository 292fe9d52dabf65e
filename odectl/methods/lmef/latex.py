"""Formulas as amsmath displays, broken into lines that fit the text of LaTeX's article class."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

from odectl.methods.lmef.formulas import Atom, Product, Quotient, Sum, Term, by_derivative
from odectl.methods.lmef.scheme import BASE

LINE = 290.0  # points: the article's 345, less a left side and an indent
DIGITS_IN_GROUP = 10  # of a number too long for a line
SCRIPT = 0.82  # the width of a subscript's letter over a full one's
# In points at 10 pt, rounded up. The first pattern that matches counts.
WIDTHS = {
    r"\\mathinner": 3.4,
    r"\\mathit|[{} ]": 0.0,
    r"\\,": 2.8,
    r"\\(sin|cos|tan)h": 24.0,
    r"\\(sin|cos|tan)|\\dotsb": 18.0,
    r"[-+=]|\\times": 12.3,
    r"[\d/]": 5.0,
    r"[A-Zmw]": 10.5,
    r"\\big[lr].|\\omega|\\?.": 5.7,
}

Pieces = list[str]  # between which a line may end
Equation = tuple[str, Pieces]


def _group(text: str) -> tuple[str, str]:
    """The contents of the braces that the text starts with, and what follows."""
    depth = 0
    for i, character in enumerate(text):
        depth += (character == "{") - (character == "}")
        if not depth:
            return text[1:i], text[i + 1 :]
    raise ValueError(text)


def width(text: str) -> float:
    total = 0.0
    while text:
        if text.startswith(r"\frac"):
            above, text = _group(text.removeprefix(r"\frac"))
            below, text = _group(text)
            total += max(width(above), width(below)) + width(r"\,")
        elif text[0] in "^_":
            script, text = _group(text[1:])
            total += SCRIPT * width(script)
        else:
            token, size = next((found, size) for each, size in WIDTHS.items() if (found := re.match(each, text)))
            total, text = total + size, text[token.end() :]
    return total


def _fits(text: str) -> bool:
    return len(text) < 4 * LINE and width(text) <= LINE  # the first test only saves time


def frequency(name: str) -> str:
    if name == BASE:
        return r"\omega"
    if indexed := re.fullmatch(r"([A-Za-z])(\d+)", name):
        return f"{indexed[1]}_{{{indexed[2]}}}"
    # As an inner atom, a word is spaced apart from the factors beside it
    return name if len(name) == 1 else r"\mathinner{\mathit{" + name.replace("_", r"\_") + "}}"


def variable(name: str) -> str:
    return BASE if name == BASE else f"v_{{{frequency(name)}}}"


def raised(text: str, power: int) -> str:
    return text if power == 1 else f"{text}^{{{power}}}"


def _atom(atom: Atom) -> str:
    v, (times, over) = variable(atom.frequency), atom.multiple.as_integer_ratio()
    if not atom.function:
        return raised(v, atom.power)
    argument = {1: "", -1: "-"}.get(times, str(times)) + v + (f"/{over}" if over > 1 else "")
    if atom.function == "exp":  # whose power is always 1
        return f"e^{{{argument}}}"
    return raised("\\" + atom.function, atom.power) + f"({argument})"


def _digits(number: object) -> Pieces:
    return [group + r"\," for group in textwrap.wrap(str(number), DIGITS_IN_GROUP)]


def decimal(number: object) -> Pieces:
    mantissa, _, exponent = str(number).partition("e")
    whole, point, decimals = mantissa.partition(".")
    scale = [rf"\times 10^{{{int(exponent)}}}"] if exponent and int(exponent) else []
    first, *rest = [decimals] if _fits(mantissa) else _digits(decimals)
    return [whole + point + first, *rest, *scale]


def _term(sign: str, size: Fraction, factors: Sequence[str]) -> Pieces:
    above, below = size.as_integer_ratio()
    number = [rf"\frac{{{above}}}{{{below}}}"] if below > 1 else [] if above == 1 and factors else [str(above)]
    if _fits(whole := " ".join([sign, *number, *factors]).strip()):
        return [whole]
    if number and not _fits(f"{sign} {number[0]}"):
        number = ["(", *_digits(above), "/", *_digits(below), ")"] if below > 1 else _digits(above)
    first, *rest = *number, *factors
    return [f"{sign} {first}", *rest]


def signed_sum(terms: Sequence[tuple[Fraction, Sequence[str]]]) -> Pieces:
    """Of coefficients, each with its factors."""
    signed = (_term("-" if x < 0 else "+" if i else "", abs(x), factors) for i, (x, factors) in enumerate(terms))
    return [piece for pieces in signed for piece in pieces] or ["0"]


def sum_of(terms: Sum) -> Pieces:
    return signed_sum([(x, list(map(_atom, atoms))) for x, atoms in terms])


def bracketed(pieces: Pieces, power: int = 1) -> Pieces:
    pieces = [r"\bigl(" + pieces[0], *pieces[1:]]
    return [*pieces[:-1], pieces[-1] + raised(r"\bigr)", power)]


def listed(numbers: Sequence[Fraction]) -> Pieces:
    entries = [signed_sum([(x, [])]) for x in numbers]
    for entry in entries[:-1]:
        entry[-1] += ","
    return bracketed([piece for entry in entries for piece in entry])


def local_error(errors: Sum, highest: int) -> Pieces:
    def powers(atoms: Sequence[Atom]) -> list[str]:
        return [raised(frequency(atom.frequency), atom.power) for atom in atoms]

    inner: Pieces = []
    for order, terms in by_derivative(errors, highest).items():
        flip, derivative = 1 if terms[0].coefficient > 0 else -1, f"y^{{({order})}}"
        weights = [(x * flip, powers(atoms)) for x, atoms in terms]
        size, factors = weights[0] if len(terms) == 1 else (Fraction(1), bracketed(signed_sum(weights)))
        inner += _term("-" if flip < 0 else "+" if inner else "", size, [*factors, derivative])
    front = signed_sum([(errors[0].coefficient, [raised("h", highest)])])
    return front + (bracketed(inner) if errors[1:] else inner)


def _product(product: Product) -> Pieces:
    front, sums = product
    is_bare = front == Term(Fraction(1))
    if is_bare and len(sums) == 1 and sums[0][1] == 1:
        return sum_of(sums[0][0])
    pieces = [] if is_bare and sums else sum_of((front,))
    for terms, power in sums:
        factor = bracketed(sum_of(terms), power)
        pieces += [" ".join(factor)] if _fits(" ".join(factor)) else factor
    return pieces


def quotient(letter: str, index: str, formula: Quotient) -> Iterator[Equation]:
    """A numerator or denominator too wide for a line gets a name, and an equation of its own."""
    (x, atoms), sums = formula.above
    sign = "-" if x < 0 else ""
    parts = {f"N_{{{index}}}": _product(Product(Term(abs(x), atoms), sums)), f"D_{{{index}}}": _product(formula.below)}
    named = {name: pieces for name, pieces in parts.items() if not _fits(rf"{sign}\, {' '.join(pieces)}")}
    above, below = (name if name in named else " ".join(pieces) for name, pieces in parts.items())
    yield f"{letter}_{{{index}}}", [above if below == "1" and not sign else rf"{sign}\frac{{{above}}}{{{below}}}"]
    yield from named.items()


def _lines(pieces: Pieces) -> list[str]:
    lines, used = [pieces[0]], width(pieces[0])
    for piece in pieces[1:]:
        size = width(piece)
        if used + size <= LINE:
            lines[-1], used = f"{lines[-1]} {piece}", used + size
        else:
            is_factor = piece.startswith(("\\", "v", "e", "h", "y")) and not piece.startswith(r"\times")
            is_listed = lines[-1].endswith(",") and not lines[-1].endswith(r"\,")
            lines.append(rf"\times {piece}" if is_factor and not is_listed else piece)
            used = width(lines[-1])
    return lines


def _display(equations: Sequence[Equation]) -> str:
    rows = [f"{left} &= " + " \\\\\n  &\\quad ".join(_lines(pieces)) for left, pieces in equations]
    return "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"


def displays(titled: Mapping[str, Sequence[Equation]]) -> str:
    """One for each title that has equations. They may run over pages."""
    parts = [f"% {title}\n{_display(equations)}" for title, equations in titled.items() if equations]
    return "\n".join([r"% Needs \usepackage{amsmath}", r"\begingroup\allowdisplaybreaks", *parts, r"\endgroup"])
