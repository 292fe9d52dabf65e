"""The shapes in which a method's coefficients are printed, and their plain text."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from odectl.methods.lmef.scheme import BASE


class Atom(NamedTuple):
    """function(multiple * v)^power, with v the product of the frequency and h; without a function, v^power."""

    frequency: str
    power: int = 1
    function: str = ""
    multiple: Fraction = Fraction(1)


class Term(NamedTuple):
    coefficient: Fraction
    atoms: tuple[Atom, ...] = ()


Sum = tuple[Term, ...]


class Product(NamedTuple):
    front: Term  # with a whole coefficient
    sums: tuple[tuple[Sum, int], ...] = ()  # each with its power


class Quotient(NamedTuple):
    above: Product
    below: Product

    def __str__(self) -> str:
        """As the expression of a problem file."""
        above, below = ("*".join(_factors(product)) for product in self)
        return above if below == "1" else f"{above}/({below})" if len(_factors(self.below)) > 1 else f"{above}/{below}"


def monomials(terms: Mapping[tuple[int, ...], Fraction], frequencies: Sequence[str]) -> Sum:
    """From coefficients by the powers of the frequencies."""
    return tuple(
        Term(x, tuple(Atom(name, power) for name, power in zip(frequencies, powers, strict=True) if power))
        for powers, x in terms.items()
    )


def by_derivative(errors: Sum, highest: int) -> dict[int, list[Term]]:
    """The local error over its constant: the polynomial in the frequencies that multiplies each derivative of y."""
    found: dict[int, list[Term]] = {}
    for x, atoms in errors:
        order = highest - sum(atom.power for atom in atoms)
        found.setdefault(order, []).append(Term(x / errors[0].coefficient, atoms))
    return found


def variable(frequency: str) -> str:
    return BASE if frequency == BASE else f"v_{frequency}"


def raised(text: str, power: int) -> str:
    return text if power == 1 else f"{text}^{power}"


def signed_sum(terms: Sequence[tuple[Fraction, Sequence[str]]], times: str = " ") -> str:
    """Of coefficients, each with its factors."""
    written = [
        ("- " if x < 0 else "+ ") + times.join(factors if abs(x) == 1 and factors else [str(abs(x)), *factors])
        for x, factors in terms
    ]
    text = " ".join(written).removeprefix("+ ") or "0"
    return "-" + text[2:] if text.startswith("- ") else text


def atom_text(atom: Atom) -> str:
    text, (times, over) = variable(atom.frequency), atom.multiple.as_integer_ratio()
    if atom.function:
        text = f"{atom.function}({signed_sum([(Fraction(times), [text])], '*')}{f'/{over}' if over > 1 else ''})"
    return raised(text, atom.power)


def sum_text(terms: Sum, times: str = " ") -> str:
    return signed_sum([(x, list(map(atom_text, atoms))) for x, atoms in terms], times)


def error_text(errors: Sum, highest: int) -> str:
    def powers(atoms: Sequence[Atom]) -> list[str]:
        return [raised("ω" if atom.frequency == BASE else atom.frequency, atom.power) for atom in atoms]

    parts = []
    for order, terms in by_derivative(errors, highest).items():
        sign = Fraction(1 if terms[0].coefficient > 0 else -1)
        weights = [(x * sign, powers(atoms)) for x, atoms in terms]
        size, factors = weights[0] if len(terms) == 1 else (1, [f"({signed_sum(weights)})"])
        parts.append((sign * size, [*factors, f"y^({order})"]))
    inner = signed_sum(parts)
    return signed_sum([(errors[0].coefficient, [raised("h", highest), f"({inner})" if parts[1:] else inner])])


def _factors(product: Product) -> list[str]:
    x, atoms = product.front
    factors = [*map(atom_text, atoms), *(raised(f"({sum_text(terms, '*')})", power) for terms, power in product.sums)]
    if abs(x) != 1 or not factors:
        return [str(x), *factors]
    return factors if x == 1 else ["-" + factors[0], *factors[1:]]
