"""Turns the interpolated coefficients into short real quotients, in the sines and cosines of multiple angles."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import reduce
from itertools import product, starmap
from operator import and_
from typing import Any

from odectl import polynomials
from odectl.methods.lmef.formulas import Atom, Product, Quotient, Sum, Term
from odectl.methods.lmef.interpolation import Binomial, Interpolation, Ratio, Wave, too_large
from odectl.methods.lmef.multivariate import Polynomial, Powers
from odectl.methods.lmef.scheme import Scheme

MOST_TERMS = 10_000  # of all numerators together, as exponentials: some thirty pages
LARGEST_SWELLING = 2  # of a numerator by cancelling; (x^100 - 1)/(x - 1) is best left as it is
FUNCTIONS = {"trig": ("cos", "sin", "tan"), "hyp": ("cosh", "sinh", "tanh")}

RealSum = dict[tuple[Atom, ...], Fraction]
Mirrored = frozenset[Binomial]  # a binomial and its images under u -> -u, whose product is real


def closed_forms(scheme: Scheme) -> list[Quotient]:
    """Of the unknown coefficients, in order."""
    interpolation = Interpolation(scheme)
    factored = [_factored(ratio, interpolation) for ratio in interpolation.coefficients()]
    if sum(len(rest.terms) for rest, _ in factored) > MOST_TERMS:
        raise too_large()
    return [_quotient(rest, factors, interpolation.waves) for rest, factors in factored]


def _mirrored(binomial: Binomial, waves: Sequence[Wave]) -> Mirrored:
    signs = [(1,)] * len(waves) + [(1,) if wave.kind == "exp" else (1, -1) for wave in waves]
    images = product(*({sign * p for sign in both} for p, both in zip(binomial.powers, signs, strict=True)))
    return frozenset(Binomial(max(image, tuple(-p for p in image)), binomial.root) for image in images)


def _divided(polynomial: Polynomial, binomial: Binomial) -> Polynomial | None:
    """None if that leaves a remainder, or swells it. Terms that differ by powers of the monomial divide as a chain."""
    step, root = binomial
    axis = next(i for i, p in enumerate(step) if p)

    def moved(powers: Powers, n: int) -> Powers:
        return tuple([p + n * q for p, q in zip(powers, step, strict=True)])

    chains: dict[Powers, dict[int, Any]] = defaultdict(dict)
    for powers, x in polynomial.terms.items():
        n = powers[axis] // step[axis]
        chains[moved(powers, -n)][n] = x
    if sum(max(chain) - min(chain) for chain in chains.values()) > LARGEST_SWELLING * len(polynomial.terms):
        return None
    terms = []
    for start, chain in chains.items():
        carried = 0
        for n in range(max(chain), min(chain) - 1, -1):
            carried = chain.get(n, 0) + root * carried
            terms.append((moved(start, n - 1), carried))
        if carried:
            return None
    return Polynomial(polynomial.size, terms)


def _factored(ratio: Ratio, interpolation: Interpolation) -> tuple[Polynomial, dict[Mirrored, int]]:
    """What is left of the numerator, and the power of each factor: negative in the denominator."""
    groups = {binomial: _mirrored(binomial, interpolation.waves) for binomial in sorted(ratio.below, reverse=True)}
    factors = {group: -max(ratio.below[binomial] for binomial in group) for group in groups.values()}
    rest = interpolation.over(ratio, Counter({each: -n for group, n in factors.items() for each in group}))
    for group in factors:
        while rest:
            smaller: Polynomial | None = rest
            for binomial in group:
                smaller = smaller and _divided(interpolation.counted(smaller), binomial)
            if smaller is None or factors[group] >= 0 and len(smaller.terms) >= len(rest.terms):
                break
            rest, factors[group] = smaller, factors[group] + 1
    return rest, {group: n for group, n in factors.items() if n and rest}


def _exponential(wave: Wave, multiple: Fraction) -> Iterator[tuple[int, int, tuple[Atom, ...]]]:
    """The real terms of e^(multiple * u), each as a sign, a power of i and its function."""
    if not multiple:
        yield 1, 0, ()
    elif wave.kind == "exp":
        yield 1, 0, (Atom(wave.frequency, 1, "exp", multiple * wave.unit),)
    else:
        even, odd = (Atom(wave.frequency, 1, name, abs(multiple) * wave.unit) for name in FUNCTIONS[wave.kind][:2])
        yield 1, 0, (even,)
        yield 1 if multiple > 0 else -1, int(wave.kind == "trig"), (odd,)


def _real(polynomial: Polynomial, waves: Sequence[Wave]) -> tuple[int, list[Fraction], RealSum]:
    """As a power of i, the powers of a monomial, and a real sum: all three multiplied."""
    n, columns = len(waves), list(zip(*polynomial.terms, strict=True))
    is_centred = [False] * n + [wave.kind != "exp" for wave in waves]
    shift = [
        Fraction(min(column) + max(column), 2) if centred else Fraction(min(column))
        for column, centred in zip(columns, is_centred, strict=True)
    ]
    terms = {(0, (), powers): x for powers, x in polynomial.terms.items()}
    for i, wave in enumerate(waves):  # one at a time, so that the imaginary parts cancel before they multiply
        expanded: dict[Any, Any] = defaultdict(int)
        parts = {p: list(_exponential(wave, p - shift[n + i])) for p in set(columns[n + i])}
        for (turns, atoms, powers), x in terms.items():
            power, rest = powers[i] - int(shift[i]), (*powers[: n + i], 0, *powers[n + i + 1 :])
            for sign, turn, function in parts[powers[n + i]]:
                halves, left = divmod(turns + turn + power * (wave.kind == "trig"), 2)
                expanded[left, atoms + function, rest] += x * (-1) ** halves * sign
        terms = {key: x for key, x in expanded.items() if x}
    found: RealSum = defaultdict(Fraction)
    for (_, atoms, powers), x in terms.items():
        scale, variables = _variables([p - int(s) for p, s in zip(powers[:n], shift, strict=False)], waves)
        found[variables + atoms] += scale * Fraction(int(x.numerator), int(x.denominator))
    return next(iter(terms))[0], shift, {atoms: x for atoms, x in found.items() if x}


def _variables(powers: Sequence[int], waves: Sequence[Wave]) -> tuple[Fraction, tuple[Atom, ...]]:
    """A monomial in the u, without its power of i, as a number times a monomial in the v."""
    scale, total = Fraction(1), Counter[str]()
    for wave, power in zip(waves, powers, strict=True):
        scale *= wave.unit**power
        total[wave.frequency] += power
    return scale, tuple(Atom(frequency, power) for frequency, power in total.items() if power)


def _without_shared_variables(terms: RealSum) -> tuple[Counter[str], RealSum]:
    """Trig and exp of one frequency are two waves with one v, which all the terms may then have in common."""
    powers = {atoms: Counter({x.frequency: x.power for x in atoms if not x.function}) for atoms in terms}
    shared = reduce(and_, powers.values())
    return shared, {
        (*starmap(Atom, (powers[atoms] - shared).items()), *(x for x in atoms if x.function)): coefficient
        for atoms, coefficient in terms.items()
    }


def _primitive(terms: RealSum) -> tuple[Fraction, Sum]:
    """A number, and a sum of whole coefficients with no common divisor. The first is positive."""
    ordered = sorted(terms, key=lambda atoms: ([(x.frequency, x.power) for x in atoms if not x.function], _size(atoms)))
    common = polynomials.content(terms.values())
    common *= 1 if terms[ordered[0]] > 0 else -1
    return common, tuple(Term(terms[atoms] / common, atoms) for atoms in ordered)


def _size(atoms: Sequence[Atom]) -> Any:
    """The widest angles come first, and a constant last."""
    return -sum(atom.multiple for atom in atoms if atom.function), atoms


def _quotient(rest: Polynomial, factors: dict[Mirrored, int], waves: Sequence[Wave]) -> Quotient:
    if not rest:
        return Quotient(Product(Term(Fraction(0))), Product(Term(Fraction(1))))
    n, constant, turns, monomial = len(waves), Fraction(1), 0, [Fraction(0)] * rest.size
    functions, sums = Counter[Atom](), []
    expanded: list[tuple[Any, int]] = [(math.prod(map(Binomial.expanded, group)), factors[group]) for group in factors]
    for polynomial, power in [*expanded, (rest, 1)]:
        turn, shift, real = _real(polynomial, waves)
        shared, real = _without_shared_variables(real)
        common, terms = _primitive(real)
        functions.update({Atom(name): power * p for name, p in shared.items()})
        constant, turns = constant * common**power, turns + turn * power
        monomial = [p + power * s for p, s in zip(monomial, shift, strict=True)]
        if len(terms) > 1:
            sums.append((terms, power))
        else:
            functions.update({atom._replace(power=1): power * atom.power for atom in terms[0].atoms})
    scale, variables = _variables(list(map(int, monomial[:n])), waves)
    turns += sum(int(p) for p, wave in zip(monomial, waves, strict=False) if wave.kind == "trig")
    constant *= scale * (-1) ** (turns // 2 % 2)
    functions.update({Atom(atom.frequency): atom.power for atom in variables})
    for p, wave in zip(monomial[n:], waves, strict=True):
        if p:  # of an exp wave: the others are centred
            functions[Atom(wave.frequency, 1, "exp", p * wave.unit)] += 1
    constant *= _shorten(functions)
    atoms = [atom._replace(power=functions[atom]) for atom in sorted(functions, key=_place)]

    def side(whole: int, sign: int) -> Product:
        front = tuple(atom._replace(power=sign * atom.power) for atom in atoms if sign * atom.power > 0)
        return Product(Term(Fraction(whole), front), tuple((terms, sign * p) for terms, p in sums if sign * p > 0))

    return Quotient(side(constant.numerator, 1), side(constant.denominator, -1))


def _place(atom: Atom) -> Any:
    """In a product the variables come first, and sines before cosines."""
    return bool(atom.function), atom.frequency, not atom.function.startswith("sin"), atom


def _shorten(functions: Counter[Atom]) -> Fraction:
    """Writes sin/cos as tan, and sin cos as the sine of the double angle. Returns the number that this leaves over."""
    left = Fraction(1)
    for atom in sorted(functions, key=lambda atom: atom.multiple):
        for cos, sin, tan in FUNCTIONS.values():
            sine, power = atom._replace(function=sin), functions[atom]
            if atom.function == cos and abs(functions[sine]) == abs(power):
                is_tangent = functions[sine] == -power
                merged = atom._replace(function=tan) if is_tangent else sine._replace(multiple=2 * atom.multiple)
                functions[merged] += functions[sine]
                functions[sine] = functions[atom] = 0
                left /= 1 if is_tangent else Fraction(2) ** power
    return left
