"""Builds a fitted method from what the user wrote, and checks it."""

from __future__ import annotations

import re
from fractions import Fraction
from typing import Any

from odectl.arithmetic import Arithmetic
from odectl.errors import ProblemError, unknown
from odectl.kernel import Array, Real
from odectl.methods.lmef import roots
from odectl.methods.lmef.scheme import FITS, KINDS, Fit, Scheme

# The paper's names count coefficients, not steps.
PRESETS = {
    "em4": ("explicit", "1,-1,1,-1", None),
    "em7": ("explicit", "1,-1,1,0,-1,1,-1", None),
    "bdf5-paper": ("bdf", None, 4),
}
MOST_STEPS = 24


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


def _fit(text: str) -> Fit:
    kind, *rest = str(text).strip().lower().split(":")
    if kind not in FITS or len(rest) > 2:
        raise unknown("fit (TYPE[:RATIO[:LEVEL]])", str(text), FITS)
    fit = Fit(kind, _rational(rest[0], "a fit's ratio") if rest and rest[0] else Fraction(1))
    if fit.ratio == 0:
        raise ProblemError("lmef: a fit's ratio cannot be 0: polynomials are fitted anyway.")
    return fit._replace(level=count(rest[1], "a fit's level", 0, MOST_STEPS)) if rest[1:] else fit


def build(kind: str | None, a: Any, steps: Any, preset: str | None, fit: Any) -> Scheme:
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
    if scheme.zeros_at_origin < 1:
        asked = scheme.all_zeros - scheme.zeros_at_origin
        raise ProblemError(
            f"lmef: the fits ask for {asked} conditions, and this {kind} {k}-step method has room for "
            f"{scheme.all_zeros - 1}. Use more steps, or fewer fits or levels."
        )
    classical_roots(scheme)
    return scheme


def classical_roots(scheme: Scheme) -> list[roots.Root]:
    return roots.check(
        scheme.classical, True, "Use at most 6 steps." if scheme.kind == "bdf" else "Change a, or give steps for Adams."
    )


def checked_values(scheme: Scheme, v: Real, arithmetic: Arithmetic) -> Array:
    values = scheme.values(v, arithmetic)
    if scheme.kind == "bdf" and scheme.fits:
        roots.check(values, False, f"That is at v = {float(v):.6g}; use a smaller step, or a lower frequency.")
    return values


def cautions(scheme: Scheme, v: Real) -> list[str]:
    widest = max((abs(fit.ratio * float(v)) for fit in scheme.fits if fit.kind == "trig"), default=0)
    large = (
        f"The fitted angle in one step is {widest:.3g}. "
        "Above 1 the coefficients are far from the classical ones, and poles are near."
    )
    return roots.weak_instability(classical_roots(scheme)) + ([large] if widest > 1 else [])
