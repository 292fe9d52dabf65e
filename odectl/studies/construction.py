"""A fitted linear multistep method, written out for its reader."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from odectl.arithmetic import working
from odectl.methods.lmef import roots
from odectl.methods.lmef.constructor import build, cautions, checked_values, classical_roots, count
from odectl.readers import limits
from odectl.readers.numbers import constant

MOST_TERMS = 200


@dataclass
class Construction:
    """What `odectl.lmef` returns. Index 0 is the newest value; `series["b_1"][s]` multiplies v^s."""

    kind: str
    steps: int
    fits: list[str]
    a: list[Fraction]
    b: list[Fraction]
    order: int
    error_constant: Fraction
    error_term: list[Fraction]  # entry s multiplies h^(order+1) ω^s y^(order+1-s)
    series: dict[str, list[Fraction]]
    roots: list[roots.Root]
    v: Any
    values: dict[str, Any] | None  # at v: doubles, or with `digits` decimal strings
    warnings: list[str]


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
) -> Construction:
    """Builds a fitted linear multistep method. The keywords are the flags of `odectl lmef`."""

    def exact(values: Any) -> list[Fraction]:
        return [Fraction(int(x.numerator), int(x.denominator)) for x in values]

    scheme = build(kind, a, steps, preset, fit)
    arithmetic = working(None if digits is None else count(digits, "digits", limits.FEWEST_DIGITS, limits.MOST_DIGITS))
    names = [f"{letter}_{j}" for letter in "ab" for j in range(scheme.steps + 1)]
    degree = count(series, "series", 0, MOST_TERMS)
    terms = scheme.series(degree if scheme.fits else 0)
    with arithmetic.active():
        at = None if v is None else constant(v, "--v", arithmetic)
        values = (
            None
            if at is None
            else dict(zip(names, map(arithmetic.export, checked_values(scheme, at, arithmetic)), strict=True))
        )
    return Construction(
        kind=scheme.kind,
        steps=scheme.steps,
        fits=list(map(str, scheme.fits)),
        a=exact(scheme.classical[: scheme.steps + 1]),
        b=exact(scheme.classical[scheme.steps + 1 :]),
        order=scheme.order,
        error_constant=exact(scheme.local_error)[0],
        error_term=exact(scheme.local_error),
        series={names[i]: exact(term[i] for term in terms) for i in range(len(names))[scheme.unknown]},
        roots=classical_roots(scheme),
        v=None if at is None else arithmetic.export(at),
        values=values,
        warnings=cautions(scheme, at or 0),
    )
