"""A fitted linear multistep method, written out for its reader."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from odectl.arithmetic import Arithmetic, working
from odectl.errors import ProblemError, unknown
from odectl.kernel import Real
from odectl.methods._roots import Root
from odectl.methods.lmef.closed_form import closed_forms
from odectl.methods.lmef.constructor import build, cautions, checked_series, checked_values, classical_roots, count
from odectl.methods.lmef.formulas import Quotient
from odectl.methods.lmef.multivariate import Polynomial, Powers
from odectl.methods.lmef.scheme import BASE
from odectl.readers import limits
from odectl.readers.numbers import constant, split_list

MOST_TERMS = 200
NAMED = r"([^=<>!(]+?)\s*=(?!=)(.*)"  # name=value, and no comparison inside an expression


@dataclass
class Construction:
    """What `odectl.lmef` returns. Index 0 is the newest value; `series["b_1"][s]` multiplies v^s.

    `series`, `error_term` and `v` know only ω. With named frequencies, read `series_terms`, `error_terms` and `point`.
    """

    kind: str
    steps: int
    fits: list[str]
    a: list[Fraction]
    b: list[Fraction]
    order: int
    error_constant: Fraction
    error_term: list[Fraction]  # entry s multiplies h^(order+1) ω^s y^(order+1-s)
    series: dict[str, list[Fraction]]
    roots: list[Root]
    v: Any
    values: dict[str, Any] | None  # at v: doubles, or with `digits` decimal strings
    warnings: list[str]
    frequencies: list[str] = field(default_factory=list)  # "v" stands for ω; the powers below are in this order
    series_terms: dict[str, dict[Powers, Fraction]] = field(default_factory=dict)  # by the powers of the v
    error_terms: dict[Powers, Fraction] = field(default_factory=dict)  # by the powers of the frequencies
    point: dict[str, Any] | None = None  # the v of each frequency, at which the values are
    closed_form: dict[str, str] | None = None  # expressions in v, and in v_w for a frequency named w
    quotients: dict[str, Quotient] = field(default_factory=dict, repr=False)  # the same, for typesetting


def _exact(x: Any) -> Fraction:
    return Fraction(int(x.numerator), int(x.denominator))


def _by_powers(degrees: Sequence[Any], size: int) -> dict[Powers, Fraction]:
    """From the part of each degree, which is a polynomial or else the coefficient of the first variable's power."""
    found: dict[Powers, Fraction] = {}
    for s, part in enumerate(degrees):
        terms = part.terms if isinstance(part, Polynomial) else {(s, *[0] * (size - 1)): part}
        found |= {powers: _exact(terms[powers]) for powers in sorted(terms, reverse=True) if terms[powers]}
    return found


def _in_base(terms: Mapping[Powers, Fraction], frequencies: Sequence[str], length: int) -> list[Fraction]:
    """The coefficients of the powers of ω alone."""
    pure = {sum(p): x for p, x in terms.items() if sum(p) == (p[0] if frequencies[0] == BASE else 0)}
    return [pure.get(s, Fraction(0)) for s in range(length)]


def _point(v: Any, frequencies: Sequence[str], arithmetic: Arithmetic) -> dict[str, Real]:
    """From a number, a mapping, or text such as `w1=0.3,w2=0.5`."""
    entries = [("", v)]
    if isinstance(v, Mapping):
        entries = list(v.items())
    elif isinstance(v, str):
        entries = [(m[1], m[2]) if (m := re.fullmatch(NAMED, part)) else ("", part) for part in split_list(v)]
    point = {}
    for given, value in entries:
        name = str(given) or (frequencies[0] if len(frequencies) == 1 else BASE)
        if given and name not in frequencies:
            raise unknown("frequency in --v", name, frequencies)
        if name in point:
            raise ProblemError(f"lmef: --v gives {name} twice.")
        point[name] = constant(value, "--v", arithmetic)
    if point.keys() != set(frequencies):
        example = ",".join(f"{name}=0.{i + 1}" for i, name in enumerate(frequencies))
        missing = ", ".join(name for name in frequencies if name not in point)
        lack = f"has no value for {missing}" if missing else "has a value without a name"
        raise ProblemError(f"lmef: --v {lack}. Give each frequency times the step, as in --v {example}.")
    return {name: point[name] for name in frequencies}


def lmef(
    kind: str | None = None,
    *,
    a: str | Sequence[Any] | None = None,
    steps: int | str | None = None,
    preset: str | None = None,
    fit: str | Sequence[str] | None = None,
    series: int | str = 10,
    v: Any = None,
    digits: int | str | None = None,
    closed_form: bool = False,
) -> Construction:
    """Builds a fitted linear multistep method. The keywords are the flags of `odectl lmef`."""
    scheme = build(kind, a, steps, preset, fit, may_name=True)
    arithmetic = working(None if digits is None else count(digits, "digits", limits.FEWEST_DIGITS, limits.MOST_DIGITS))
    names, frequencies = [f"{letter}_{j}" for letter in "ab" for j in range(scheme.steps + 1)], scheme.frequencies
    degree = count(series, "series", 0, MOST_TERMS)
    at = point = values = None
    if v is not None:
        with arithmetic.active():
            at = _point(v, frequencies, arithmetic)
            point = {name: arithmetic.export(x) for name, x in at.items()}
            values = dict(zip(names, map(arithmetic.export, checked_values(scheme, at, arithmetic)), strict=True))
    quotients = dict(zip(names[scheme.unknown], closed_forms(scheme), strict=True)) if closed_form else {}
    terms = checked_series(scheme, degree)
    series_terms = {
        names[i]: _by_powers([term[i] for term in terms], len(frequencies)) for i in range(len(names))[scheme.unknown]
    }
    error_terms = _by_powers(scheme.local_error, len(frequencies))
    return Construction(
        kind=scheme.kind,
        steps=scheme.steps,
        fits=list(map(str, scheme.fits)),
        a=list(map(_exact, scheme.classical[: scheme.steps + 1])),
        b=list(map(_exact, scheme.classical[scheme.steps + 1 :])),
        order=scheme.order,
        error_constant=_exact(scheme.local_error[0]),
        error_term=_in_base(error_terms, frequencies, len(scheme.local_error)),
        series={name: _in_base(found, frequencies, len(terms)) for name, found in series_terms.items()},
        roots=classical_roots(scheme),
        v=point.get(BASE) if point else None,
        values=values,
        warnings=cautions(scheme, at or 0),
        frequencies=frequencies,
        series_terms=series_terms,
        error_terms=error_terms,
        point=point,
        closed_form={name: str(quotient) for name, quotient in quotients.items()} or None,
        quotients=quotients,
    )
