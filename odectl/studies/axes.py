"""The dimensions of a sweep's grid. Each gives the values at any of its places, without making the others."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.digests import digest
from odectl.kernel import Array, Real, exp, log
from odectl.model.names import Key

LEAST_UNIFORM = 2.0**-53  # the uniform numbers are its odd multiples


@dataclass
class Axis:
    keys: list[Key]
    count: int

    def at(self, places: Array) -> Array:
        """A row for each."""
        raise NotImplementedError

    def bounds(self, key: Key) -> Array:
        """Values between which all of that name's lie."""
        return self.at(np.array([0, self.count - 1]))[:, 0]

    def fingerprint(self) -> bytes:
        return repr(self).encode()


@dataclass
class Listed(Axis):
    rows: Array

    def at(self, places: Array) -> Array:
        return self.rows[places]

    def bounds(self, key: Key) -> Array:
        return self.rows[:, self.keys.index(key)]

    def fingerprint(self) -> bytes:
        content = repr(self.rows.tolist()).encode() if self.rows.dtype == object else self.rows.tobytes()
        return repr(self.keys).encode() + content


@dataclass
class Even(Axis):
    first: Real
    last: Real
    is_logarithmic: bool

    def at(self, places: Array) -> Array:
        first, last, steps, is_double = self.first, self.last, max(self.count - 1, 1), isinstance(self.first, float)
        numbers = places.astype(float if is_double else object)
        if not self.is_logarithmic:
            inner = first + numbers * ((last - first) / steps)
        elif is_double:  # by powers of ten, so that whole decades come out round
            low, high = np.log10([abs(first), abs(last)])
            inner = np.sign(first) * 10 ** (low + numbers * (high - low) / steps)
        else:
            inner = first * exp(numbers * (log(last / first) / steps))
        return np.where(places == steps, last, np.where(places == 0, first, inner))[:, None]


def _normal(u: Array, v: Array) -> Array:
    """Box and Muller's."""
    return np.sqrt(-2 * np.log(u)) * np.cos(2 * np.pi * v)


class Distribution(NamedTuple):
    form: str
    needs: str
    allows: Callable[[float, float], bool]
    draw: Callable[[float, float, Array, Array], Array]  # from two uniform numbers for each value

    def extremes(self, a: float, b: float) -> Array:
        """No draw lies beyond them."""
        return self.draw(a, b, np.array([LEAST_UNIFORM, LEAST_UNIFORM, 1]), np.array([0, 0.5, 0]))


DISTRIBUTIONS = {
    "normal": Distribution(
        "normal(MEAN, SD)", "SD >= 0", lambda _, sd: sd >= 0, lambda mean, sd, u, v: mean + sd * _normal(u, v)
    ),
    "lognormal": Distribution(
        "lognormal(MEDIAN, SIGMA)",
        "MEDIAN > 0 and SIGMA >= 0",
        lambda median, sigma: median > 0 and sigma >= 0,
        lambda median, sigma, u, v: median * np.exp(sigma * _normal(u, v)),
    ),
    "uniform": Distribution("uniform(A, B)", "A <= B", lambda a, b: a <= b, lambda a, b, u, _: a + (b - a) * u),
}


@dataclass
class Drawn(Axis):
    """A value depends on the seed, its name and its place alone, so no other name and no batch changes it."""

    seed: int
    laws: list[tuple[str, float, float]]  # by key
    arithmetic: Arithmetic

    def at(self, places: Array) -> Array:
        runs = np.split(distinct := np.unique(places), np.flatnonzero(np.diff(distinct) > 1) + 1)
        columns = []
        for key, (name, a, b) in zip(self.keys, self.laws, strict=True):
            u, v = np.concatenate([self._uniform(key, int(run[0]), len(run)) for run in runs]).T
            columns.append(DISTRIBUTIONS[name].draw(a, b, u, v))
        rows = np.column_stack(columns)[distinct.searchsorted(places)]
        return rows if self.arithmetic.is_double else self.arithmetic.array(rows.astype(str))

    def _uniform(self, key: Key, first: int, count: int) -> Array:
        """Two for each place, strictly between 0 and 1. Philox gives four words for each value of its counter."""
        stream = int(digest(f"{self.seed} {key}".encode())[:32], 16)
        words = np.random.Philox(key=stream, counter=first).random_raw(4 * count).reshape(count, 4)
        return (2 * (words[:, :2] >> np.uint64(12)) + 1) * LEAST_UNIFORM

    def bounds(self, key: Key) -> Array:
        name, a, b = self.laws[self.keys.index(key)]
        return DISTRIBUTIONS[name].extremes(a, b)

    def fingerprint(self) -> bytes:
        return repr((self.keys, self.count, self.seed, self.laws)).encode()
