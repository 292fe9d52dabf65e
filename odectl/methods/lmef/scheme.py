"""Fitted linear multistep methods: sum(a_j y_{n-j}) = h sum(b_j f_{n-j}), with index 0 the newest value.

With v = ωh, the method is exact on t^m e^{qt}, m <= level, when φ(z) = sum((a_j - z b_j) e^{-jz}) has a zero of
multiplicity level + 1 at z = qh. The zeros that the fits leave over lie at 0. A coefficient vector is (a, b).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import gmpy2
import numpy as np

from odectl import polynomials
from odectl.arithmetic import Arithmetic, log10
from odectl.errors import ProblemError
from odectl.kernel import Array, Real

KINDS = ("explicit", "implicit", "bdf")
FITS = ("trig", "exp", "hyp")
LARGEST_GROWTH = 1e6  # of a coefficient over the classical ones, near a singular v


class Fit(NamedTuple):
    kind: str
    ratio: Fraction = Fraction(1)
    level: int = 0

    def __str__(self) -> str:
        return f"{self.kind}:{self.ratio}:{self.level}"


@dataclass(frozen=True)
class Scheme:
    kind: str
    steps: int
    a: tuple[Fraction, ...]  # as given; empty for bdf
    fits: tuple[Fit, ...]

    @cached_property
    def zeros(self) -> dict[tuple[Fraction, bool], int]:
        """z/v and whether it is imaginary (then it stands for a conjugate pair), with its multiplicity."""
        found: dict[tuple[Fraction, bool], int] = {}
        for kind, ratio, level in self.fits:
            for zero in {
                "trig": [(abs(ratio), True)],
                "exp": [(ratio, False)],
                "hyp": [(ratio, False), (-ratio, False)],
            }[kind]:
                found[zero] = max(found.get(zero, 0), level + 1)
        return found

    @property
    def all_zeros(self) -> int:
        return self.steps + (2 if self.kind == "implicit" else 1)

    @property
    def zeros_at_origin(self) -> int:
        return self.all_zeros - sum(count * (1 + imaginary) for (_, imaginary), count in self.zeros.items())

    @property
    def unknown(self) -> slice:
        k = self.steps
        return {"explicit": slice(k + 2, 2 * k + 2), "implicit": slice(k + 1, 2 * k + 2), "bdf": slice(0, k + 1)}[
            self.kind
        ]

    @property
    def _first_row(self) -> int:
        """Where a is given, φ(0) = 0 is a condition on it and no equation."""
        return 0 if self.kind == "bdf" else 1

    @cached_property
    def _given(self) -> Array:
        entries = [*[0] * (self.steps + 1), 1] if self.kind == "bdf" else self.a
        return np.array([gmpy2.mpq(x) for x in [*entries, *[0] * (2 * self.steps + 2 - len(entries))]], dtype=object)

    def moment(self, m: int) -> Array:
        """The coefficient of z^m in φ, as a linear form."""
        of_a = [gmpy2.mpq((-j) ** m, math.factorial(m)) for j in range(self.steps + 1)]
        of_b = [
            -gmpy2.mpq((-j) ** (m - 1), math.factorial(m - 1)) if m else gmpy2.mpq(0) for j in range(self.steps + 1)
        ]
        return np.array(of_a + of_b, dtype=object)

    def series(self, degree: int) -> list[Array]:
        """The exact coefficients of v^0..v^degree. The rows are divided differences of φ; all powers share a matrix."""
        moments = np.array([self.moment(m) for m in range(self.all_zeros + degree + 1)])
        rows = moments[self._first_row : self.all_zeros]
        inverse = polynomials.solve(rows[:, self.unknown], np.eye(len(rows), dtype=int) * gmpy2.mpq(1))
        complete = [gmpy2.mpq(1), *[gmpy2.mpq(0)] * degree]  # the series of 1/prod(1 - zero*x)
        for (zero, imaginary), count in self.zeros.items():
            lag, factor = (2, -(gmpy2.mpq(zero) ** 2)) if imaginary else (1, gmpy2.mpq(zero))
            for s in [*range(lag, degree + 1)] * count:
                complete[s] += factor * complete[s - lag]
        terms = [self._given.copy()]
        terms[0][self.unknown] = -inverse @ (rows @ self._given)
        fitted = slice(self.zeros_at_origin - self._first_row, len(rows))
        for s in range(1, degree + 1):
            right, term = 0 * rows[:, 0], 0 * self._given
            for t in range(1, s + 1):
                if complete[t]:
                    right[fitted] -= complete[t] * (
                        moments[self.zeros_at_origin + t : self.all_zeros + t] @ terms[s - t]
                    )
            term[self.unknown] = inverse @ right
            terms.append(term)
        return terms

    @cached_property
    def classical(self) -> Array:
        return self.series(0)[0]

    @cached_property
    def local_error(self) -> list[Any]:
        """The residual's leading term is h^n sum(e_s ω^s y^(n-s)); these are e_0..e_n, and the order is n - 1."""
        terms = self.series(2 * self.steps + 3)
        found = ([self.moment(n - s) @ terms[s] for s in range(n + 1)] for n in range(len(terms)))
        return next(errors for errors in found if any(errors))

    @property
    def order(self) -> int:
        return len(self.local_error) - 2

    def values(self, v: Real, arithmetic: Arithmetic) -> Array:
        """The coefficients at v, rounded once. The system is so ill-conditioned that it needs many more bits."""
        if v == 0 or not self.fits:
            return arithmetic.array(self.classical)
        bits = arithmetic.bits + 64 + int(self.all_zeros * max(0.0, -log10(v) * math.log2(10)))
        largest = max(abs(self.classical))
        for _ in range(6):
            rough, fine = self._solved(v, bits), self._solved(v, 2 * bits)
            if (
                rough is not None
                and fine is not None
                and max(abs(rough - fine)) <= arithmetic.eps / 2**20 * max(abs(fine))
            ):
                if max(abs(fine)) <= LARGEST_GROWTH * largest:
                    return arithmetic.array([x if abs(x) > largest * arithmetic.eps**4 else 0 for x in fine])
                break
            bits *= 2
        raise ProblemError(
            f"lmef: v = frequency * step = {float(v):.6g} is singular for this fit: "
            "the coefficients have a pole there. "
            "Use a smaller step, or a lower frequency."
        )

    def _solved(self, v: Real, bits: int) -> Array | None:
        with gmpy2.context(precision=bits):
            rows = [self.moment(m) for m in range(self._first_row, self.zeros_at_origin)]
            for (zero, imaginary), count in self.zeros.items():
                z = gmpy2.mpq(zero) * gmpy2.mpfr(v) * (gmpy2.mpc(0, 1) if imaginary else 1)
                decay = [(j, gmpy2.exp(-j * z)) for j in range(self.steps + 1)]
                for m in range(count):
                    row = [e * (-j) ** m for j, e in decay] + [
                        -e * (z * (-j) ** m + m * (-j) ** max(m - 1, 0)) for j, e in decay
                    ]
                    rows += [np.array([getattr(x, part) for x in row]) for part in ("real", "imag")[: 1 + imaginary]]
            matrix, solution = np.array(rows, dtype=object), self._given.copy()
            try:
                solution[self.unknown] = polynomials.solve(matrix[:, self.unknown], -(matrix @ self._given))
            except ZeroDivisionError:
                return None
            return solution if all(map(gmpy2.is_finite, solution)) else None
