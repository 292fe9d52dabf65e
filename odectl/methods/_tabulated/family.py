"""What the kinds of tabulated method share. A file becomes a subclass of its kind, with the file's entries."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from odectl.integrate.method import Method
from odectl.integrate.policies import Fixed
from odectl.kernel import Array, Real
from odectl.methods._tabulated.conditions import Condition

Entries = Mapping[str, Array]  # by the file's keys


class Tabulated(Method):
    policies: ClassVar[tuple[str, ...]] = (Fixed.name,)
    entries: ClassVar[Entries]  # fractions
    computed: ClassVar[dict[str, Any]]
    remarks: ClassVar[list[str]]

    @staticmethod
    def conditions(entries: Entries) -> Iterator[Condition]:
        """By rising order, in the entries' own arithmetic."""
        raise NotImplementedError

    @staticmethod
    def qualities(entries: Entries, slack: float) -> dict[str, Any]:
        """At least `a_stable` and `symplectic`. What is relatively smaller than the slack counts as zero."""
        raise NotImplementedError

    @staticmethod
    def cautions(name: str, entries: Entries) -> tuple[dict[str, Any], list[str]]:
        """What only the exact entries can tell: more qualities, and warnings."""
        return {}, []

    @classmethod
    def properties(cls) -> dict[str, Any]:
        return cls.computed

    @classmethod
    def coefficients(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        rows: dict[str, Any] = {}
        for key, values in cls.entries.items():
            rows |= {key: list(values)} if values.ndim == 1 else {f"{key}[{i}]": [*x] for i, x in enumerate(values, 1)}
        return rows

    @classmethod
    def remarks_on(cls, rtol: Real) -> list[str]:
        return cls.remarks

    def report(self) -> tuple[dict[str, Any], list[str]]:
        return {"order": int(self.order)}, []
