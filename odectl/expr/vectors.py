"""What the nodes of an indexed graph hold: tables of positions, and exact numbers by the million."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

import numpy as np

from odectl.kernel import Array

Where: TypeAlias = "int | Array"  # one position, or many
WORD_BITS = 62  # longer numbers are Python's own


class Index:
    """Positions that can be part of a key."""

    def __init__(self, array: Array | Sequence[int]) -> None:
        self.array = np.ascontiguousarray(array, np.int64)
        self._hash = zlib.crc32(self.array.data)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Index) and np.array_equal(self.array, other.array)

    def __len__(self) -> int:
        return len(self.array)


def pick(values: Where, where: Where) -> Where:
    """One value stands for all."""
    if isinstance(values, int):
        return values
    return int(values[where]) if isinstance(where, int) else values[where]


def one_if_alike(values: Where) -> Where:
    if isinstance(values, int):
        return values
    return int(values[0]) if values[0] == values[-1] and (values == values[0]).all() else values


def starts_of(counts: Array | Sequence[int]) -> Array:
    """Where each of consecutive runs begins, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def runs(firsts: Where, counts: Array) -> tuple[Array, Array]:
    """For the runs first, first + 1, ... one after another: the run that each element is in, and its value."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (firsts - starts_of(counts)[:-1])[owners]


def _bits(values: Array) -> int:
    return max(int(values.max()), -int(values.min())).bit_length()


def _fitted(values: Array) -> Array:
    return values.astype(np.int64) if values.dtype == object and _bits(values) <= WORD_BITS else values


def _product(a: Array, b: Array) -> Array:
    return a * b if _bits(a) + _bits(b) < WORD_BITS else a.astype(object) * b.astype(object)


class Rationals:
    """In lowest terms, with positive denominators. Whole numbers share one denominator."""

    def __init__(self, numerators: Array, denominators: Array | None = None) -> None:
        if denominators is not None and (denominators != 1).any():
            common = np.gcd(numerators, denominators)
            numerators, denominators = numerators // common, denominators // common
        self.is_whole = denominators is None or not (denominators != 1).any()
        self.numerators = _fitted(numerators)
        self.denominators = np.ones(1, np.int64) if denominators is None or self.is_whole else _fitted(denominators)

    @staticmethod
    def of(value: Fraction) -> Rationals:
        return Rationals(np.array([value.numerator], object), np.array([value.denominator], object))

    @staticmethod
    def joined(parts: Sequence[Rationals], counts: Sequence[int]) -> Rationals:
        def join(arrays: list[Array]) -> Array:
            return np.concatenate([np.broadcast_to(array, count) for array, count in zip(arrays, counts, strict=True)])

        return Rationals(join([part.numerators for part in parts]), join([part.denominators for part in parts]))

    def __len__(self) -> int:
        return len(self.numerators)

    def __hash__(self) -> int:
        return (
            zlib.crc32((self.numerators % 65521).astype(np.uint16).data)
            if self.numerators.dtype == object
            else zlib.crc32(self.numerators.data)
        )

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Rationals)
            and np.array_equal(self.numerators, other.numerators)
            and np.array_equal(self.denominators, other.denominators)
        )

    def __reduce__(self) -> tuple[type, tuple[Array, Array]]:
        return Rationals, (self.numerators, self.denominators)

    @cached_property
    def bits(self) -> int:
        """Of the longest."""
        return _bits(self.numerators) + _bits(self.denominators)

    def are_alike(self) -> bool:
        return all(x[0] == x[-1] and (x == x[0]).all() for x in (self.numerators, self.denominators))

    def at(self, i: int) -> Fraction:
        return Fraction(int(self.numerators[i]), 1 if self.is_whole else int(self.denominators[i]))

    def take(self, where: Array) -> Rationals:
        return Rationals(self.numerators[where], None if self.is_whole else self.denominators[where])

    def __neg__(self) -> Rationals:
        return Rationals(-self.numerators, self.denominators)

    def __add__(self, other: Rationals) -> Rationals:
        numerators = _product(self.numerators, other.denominators) + _product(other.numerators, self.denominators)
        return Rationals(numerators, _product(self.denominators, other.denominators))

    def __mul__(self, other: Rationals) -> Rationals:
        return Rationals(_product(self.numerators, other.numerators), _product(self.denominators, other.denominators))

    def inverse(self) -> Rationals:
        return Rationals(self.sign().numerators * self.denominators, abs(self.numerators))

    def power(self, exponents: Array) -> Rationals:
        above, below = (
            part.astype(object) ** abs(exponents).astype(object) for part in (self.numerators, self.denominators)
        )
        return Rationals(
            np.where(exponents < 0, below * np.sign(above), above), np.where(exponents < 0, abs(above), below)
        )

    def sign(self) -> Rationals:
        return Rationals(np.sign(self.numerators))

    def floor(self) -> Rationals:
        return Rationals(self.numerators // self.denominators)

    def select(self, yes: Rationals, no: Rationals) -> Rationals:
        holds = self.numerators > 0
        return Rationals(
            np.where(holds, yes.numerators, no.numerators), np.where(holds, yes.denominators, no.denominators)
        )
