"""Builds a fitted method from what the user wrote, and checks it."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from odectl.arithmetic import Arithmetic
from odectl.errors import ProblemError, unknown
from odectl.kernel import Array, Real
from odectl.methods import _roots as roots
from odectl.methods.lmef.scheme import BASE, FITS, KINDS, Fit, Scheme, point_text

# The paper's names count coefficients, not steps.
PRESETS = {
    "em4": ("explicit", "1,-1,1,-1", None),
    "em7": ("explicit", "1,-1,1,0,-1,1,-1", None),
    "bdf5-paper": ("bdf", None, 4),
}
MOST_STEPS = 24
MOST_FREQUENCIES = 6  # each one at least doubles the terms of the local error
LONGEST_NAME = 12  # so that a function of it fits on a printed line
TAKEN_NAMES = (BASE, "h", "y", "e", "pi", "inf", "nan")  # in the formulas, or likely to be meant as a ratio
MOST_SERIES_WORK = 3_000_000  # products of terms: a few seconds


def _rational(text: Any, what: str) -> Fraction:
    written = str(text).strip().replace("−", "-")
    if not re.fullmatch(
        r"[-+]?(\d{1,40}(/0*[1-9]\d{0,40})?|(\d{1,40}\.\d{0,40}|\.\d{1,40}|\d{1,40})([eE][-+]?\d{1,2})?)", written
    ):
        raise ProblemError(f"lmef: {what}: expected a number such as 2, -1/3 or 0.5, got `{written}`.")
    return Fraction(written)


def _listed(given: Any) -> list[Any]:
    return [] if given is None else given.strip("[] ").split(",") if isinstance(given, str) else list(given)


def count(value: Any, what: str, lowest: int, highest: int) -> int:
    number = _rational(value, what)
    if number.denominator != 1 or not lowest <= number <= highest:
        raise ProblemError(f"lmef: {what}: expected a whole number from {lowest} to {highest}, got {value}.")
    return int(number)


def _name(text: str) -> str:
    if not re.fullmatch(rf"[A-Za-z]\w{{0,{LONGEST_NAME - 1}}}", text, re.ASCII):
        raise ProblemError(
            f"lmef: a fit's ratio: expected a number such as 2 or -1/3, or a name such as w1, got `{text[:80]}`. "
            f"A name is up to {LONGEST_NAME} ASCII letters, digits and _, and starts with a letter."
        )
    if text in TAKEN_NAMES:
        raise ProblemError(f"lmef: `{text}` cannot name a frequency. Use a name such as w1, or a rational ratio.")
    return text


def _fit(text: str) -> Fit:
    kind, *rest = (part.strip() for part in str(text).split(":"))
    if kind.lower() not in FITS or len(rest) > 2:
        raise unknown("fit (TYPE[:RATIO[:LEVEL]])", str(text), FITS)
    fit, ratio = Fit(kind.lower()), rest[0] if rest and rest[0] else "1"
    if re.fullmatch(r"[-−+\d./][-−+\d./eE]*", ratio):
        fit = fit._replace(ratio=_rational(ratio, "a fit's ratio"))
    else:
        fit = fit._replace(frequency=_name(ratio))
    if fit.ratio == 0:
        raise ProblemError("lmef: a fit's ratio cannot be 0: polynomials are fitted anyway.")
    return fit._replace(level=count(rest[1], "a fit's level", 0, MOST_STEPS)) if rest[1:] else fit


def _check_names(scheme: Scheme, may_name: bool) -> None:
    named = [fit for fit in scheme.fits if fit.frequency != BASE]
    if named and not may_name:
        raise ProblemError(
            f"lmef: the fit {named[0]} names a frequency, which only `odectl lmef` takes. To run a method, give "
            "ratios to the option frequency, as in fit=trig:1,trig:5/3."
        )
    for zero, times in Counter(zero for fit in named for zero in fit.zeros).items():
        if times > 1:
            raise ProblemError(
                f"lmef: the frequency {zero.frequency} is fitted twice. Give it one fit with a level, or two names."
            )
    if len(scheme.frequencies) > MOST_FREQUENCIES:
        raise ProblemError(f"lmef: at most {MOST_FREQUENCIES} frequencies can be independent. Give the rest as ratios.")


def build(kind: str | None, a: Any, steps: Any, preset: str | None, fit: Any, may_name: bool = False) -> Scheme:
    if sum(given is not None for given in (a, steps, preset)) > 1:
        raise ProblemError("lmef: give only one of a, steps and preset.")
    kind = kind and kind.lower()
    if preset is not None:
        if preset.lower() not in PRESETS:
            raise unknown("preset", preset, PRESETS)
        own, a, steps = PRESETS[preset.lower()]
        if kind not in (None, own):
            raise ProblemError(f"lmef: the preset {preset} is {own}, not {kind}. Leave out the kind.")
        kind = own
    kind = kind or "implicit"
    if kind not in KINDS:
        raise unknown("kind", kind, KINDS)
    if kind == "bdf" and a is not None:
        raise ProblemError("lmef: for bdf the a_j are what is computed. Give steps.")
    given = tuple(_rational(entry, "a") for entry in _listed(a))
    k = count(len(given) - 1 if a is not None else 4 if steps is None else steps, "steps", 1, MOST_STEPS)
    adams = tuple(map(Fraction, (1, -1, *[0] * (k - 1))))
    scheme = Scheme(
        kind,
        k,
        () if kind == "bdf" else given or adams,
        tuple(_fit(x) for entry in _listed(fit) for x in _listed(str(entry))),
    )
    _check_names(scheme, may_name)
    if scheme.zeros_at_origin < 1:
        asked = scheme.all_zeros - scheme.zeros_at_origin
        raise ProblemError(
            f"lmef: the fits ask for {asked} conditions, and this {kind} {k}-step method has room for "
            f"{scheme.all_zeros - 1}. Use more steps, or fewer fits or levels."
        )
    classical_roots(scheme)
    return scheme


def checked_series(scheme: Scheme, degree: int) -> list[Array]:
    n, conditions = len(scheme.frequencies), scheme.all_zeros - scheme.zeros_at_origin
    stride = 2 if all(fit.kind != "exp" for fit in scheme.fits) else 1  # without exp the series is even

    def work(degree: int) -> int:
        """For each condition: the pairs of terms, and the moments of each term at each higher degree."""
        top = degree // stride
        return conditions * (math.comb(top + 2 * n, top) + 8 * scheme.all_zeros * math.comb(top + n + 1, top))

    if scheme.has_names and work(degree) > MOST_SERIES_WORK:
        highest = max(lower for lower in range(degree) if work(lower) <= MOST_SERIES_WORK)
        raise ProblemError(f"lmef: in these frequencies the series is too large. Use --series {highest} or less.")
    return scheme.series(degree if scheme.fits else 0)


def classical_roots(scheme: Scheme) -> list[roots.Root]:
    advice = "Use at most 6 steps." if scheme.kind == "bdf" else "Change a, or give steps for Adams."
    return roots.check(scheme.classical, True, advice, "lmef")


def checked_values(scheme: Scheme, v: Real | Mapping[str, Real], arithmetic: Arithmetic) -> Array:
    values = scheme.values(v, arithmetic)
    if scheme.kind == "bdf" and scheme.fits:
        where = point_text(scheme.point(v))
        roots.check(values, False, f"That is at v = {where}; use a smaller step, or a lower frequency.", "lmef")
    return values


def cautions(scheme: Scheme, v: Real | Mapping[str, Real]) -> list[str]:
    point = scheme.point(v)
    widest = max((abs(fit.ratio * float(point[fit.frequency])) for fit in scheme.fits if fit.kind == "trig"), default=0)
    large = (
        f"The fitted angle in one step is {widest:.3g}. "
        "Above 1 the coefficients are far from the classical ones, and poles are near."
    )
    return roots.weak_instability(classical_roots(scheme), "Adams (steps=K) or bdf") + ([large] if widest > 1 else [])
