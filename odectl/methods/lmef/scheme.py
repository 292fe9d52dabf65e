"""Fitted linear multistep methods: sum(a_j y_{n-j}) = h sum(b_j f_{n-j}), with index 0 the newest value.

With v = ωh, the method is exact on t^m e^{qt}, m <= level, when φ(z) = sum((a_j - z b_j) e^{-jz}) has a zero of
multiplicity level + 1 at z = qh. The zeros that the fits leave over lie at 0. A coefficient vector is (a, b).
A fit may name a frequency of its own, which then has its own v.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Mapping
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
from odectl.methods.lmef.multivariate import Polynomial

KINDS = ("explicit", "implicit", "bdf")
FITS = ("trig", "exp", "hyp")
BASE = "v"  # stands for ω among the frequencies
LARGEST_GROWTH = 1e6  # of a coefficient over the classical ones, near a singular v


class Zero(NamedTuple):
    frequency: str
    ratio: Fraction  # z/v
    imaginary: bool  # then it stands for a conjugate pair


class Fit(NamedTuple):
    kind: str
    ratio: Fraction = Fraction(1)
    level: int = 0
    frequency: str = BASE

    def __str__(self) -> str:
        return f"{self.kind}:{self.ratio if self.frequency == BASE else self.frequency}:{self.level}"

    @property
    def zeros(self) -> list[Zero]:
        ratios = {"trig": [abs(self.ratio)], "exp": [self.ratio], "hyp": [self.ratio, -self.ratio]}[self.kind]
        return [Zero(self.frequency, ratio, self.kind == "trig") for ratio in ratios]


@dataclass(frozen=True)
class Scheme:
    kind: str
    steps: int
    a: tuple[Fraction, ...]  # as given; empty for bdf
    fits: tuple[Fit, ...]

    @cached_property
    def frequencies(self) -> list[str]:
        """ω, if a fit has a ratio to it, and then the named ones."""
        return sorted(dict.fromkeys(fit.frequency for fit in self.fits), key=lambda name: name != BASE) or [BASE]

    @property
    def has_names(self) -> bool:
        return self.frequencies != [BASE]

    @cached_property
    def multiplicities(self) -> dict[Zero, int]:
        found: dict[Zero, int] = {}
        for fit in self.fits:
            found |= {zero: max(found.get(zero, 0), fit.level + 1) for zero in fit.zeros}
        return found

    @cached_property
    def zeros(self) -> dict[tuple[Any, bool], int]:
        """z/v and whether it is imaginary, with its multiplicity. With named frequencies: z, as a polynomial."""
        names = self.frequencies
        v = {name: Polynomial.variable(len(names), i) if self.has_names else 1 for i, name in enumerate(names)}
        return {
            (gmpy2.mpq(ratio) * v[name], imaginary): count
            for (name, ratio, imaginary), count in self.multiplicities.items()
        }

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

    @cached_property
    def _factors(self) -> list[tuple[int, Any]]:
        """prod(1 - zero*x) over the fitted zeros, as real factors 1 - weight*x^lag."""
        return [
            (2, -(zero**2)) if imaginary else (1, zero)
            for (zero, imaginary), count in self.zeros.items()
            for _ in range(count)
        ]

    def _complete(self, degree: int) -> list[Any]:
        """The series of 1/prod(1 - zero*x)."""
        complete = [gmpy2.mpq(1), *[gmpy2.mpq(0)] * degree]
        for lag, weight in self._factors:
            for s in range(lag, degree + 1):
                complete[s] += weight * complete[s - lag]
        return complete

    def series(self, degree: int) -> list[Array]:
        """The exact coefficients of v^0..v^degree; with named frequencies, the polynomials of each total degree."""
        moments = np.array([self.moment(m) for m in range(self.all_zeros + degree + 1)])
        rows = moments[self._first_row : self.all_zeros]  # divided differences of φ; all degrees share this matrix
        inverse = polynomials.inverse(rows[:, self.unknown])
        complete, terms = self._complete(degree), [self._given.copy()]
        terms[0][self.unknown] = -inverse @ (rows @ self._given)
        fitted = slice(self.zeros_at_origin - self._first_row, len(rows))
        for s in range(1, degree + 1):
            right, term = 0 * rows[:, 0], 0 * self._given
            for t in range(1, s + 1):
                if complete[t]:
                    shifted = moments[self.zeros_at_origin + t : self.all_zeros + t]
                    right[fitted] -= (shifted @ terms[s - t]) * complete[t]
            term[self.unknown] = inverse @ right
            terms.append(term)
        return terms

    @cached_property
    def classical(self) -> Array:
        return self.series(0)[0]

    @cached_property
    def order(self) -> int:
        """That of the classical method."""
        return next(m for m in itertools.count() if self.moment(m + 1) @ self.classical)

    @cached_property
    def local_error(self) -> list[Any]:
        """The residual's leading term is h^n sum(e_s ω^s y^(n-s)); these are e_0..e_n, and the order is n - 1.

        With named frequencies they are the polynomials e_s ω^s. The sum is φ's factor for its zeros times the leading
        part of the quotient, a divided difference, for which a degree or two of the series are enough.
        """
        n = self.order + 1
        spare = n - self.all_zeros
        terms, complete = self.series(spare), self._complete(spare)
        errors = [
            sum(complete[t] * (self.moment(n - s + t) @ terms[s - t]) for t in range(s + 1)) for s in range(spare + 1)
        ] + [gmpy2.mpq(0)] * self.all_zeros
        for lag, weight in self._factors:
            for s in range(n, lag - 1, -1):
                errors[s] -= weight * errors[s - lag]
        return errors

    def point(self, v: Real | Mapping[str, Real]) -> Mapping[str, Real]:
        """The v of each frequency."""
        return v if isinstance(v, Mapping) else dict.fromkeys(self.frequencies, v)

    def values(self, v: Real | Mapping[str, Real], arithmetic: Arithmetic) -> Array:
        """The coefficients at v, rounded once. The system is so ill-conditioned that it needs many more bits."""
        point = self.point(v)
        if not any(point.values()) or not self.fits:
            return arithmetic.array(self.classical)
        smallest = min(log10(x) for x in point.values() if x)
        bits = arithmetic.bits + 64 + int(self.all_zeros * max(0.0, -smallest * math.log2(10)))
        largest = max(abs(self.classical))
        for _ in range(6):
            rough, fine = self._solved(point, bits), self._solved(point, 2 * bits)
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
            f"lmef: v = frequency * step = {point_text(point)} is singular for this fit: "
            "the coefficients have a pole there. "
            "Use a smaller step, or a lower frequency."
        )

    def _zeros_at(self, point: Mapping[str, Real]) -> Counter[tuple[Any, bool]]:
        """Where zeros meet their multiplicities add up, which is the limit of the methods nearby."""
        found = Counter({(0, False): self.zeros_at_origin})
        for (name, ratio, imaginary), count in self.multiplicities.items():
            z = gmpy2.mpq(ratio) * gmpy2.mpq(*point[name].as_integer_ratio())
            found[abs(z) if imaginary else z, imaginary and z != 0] += 2 * count if imaginary and z == 0 else count
        return found

    def _solved(self, point: Mapping[str, Real], bits: int) -> Array | None:
        zeros = self._zeros_at(point)
        rows = [self.moment(m) for m in range(self._first_row, zeros.pop((0, False)))]
        with gmpy2.context(precision=bits):
            for (zero, imaginary), count in zeros.items():
                z = gmpy2.mpfr(zero) * (gmpy2.mpc(0, 1) if imaginary else 1)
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


def point_text(point: Mapping[str, Real]) -> str:
    if list(point) == [BASE]:
        return f"{float(point[BASE]):.6g}"
    return f"({', '.join(f'{name}={float(x):.6g}' for name, x in point.items())})"
