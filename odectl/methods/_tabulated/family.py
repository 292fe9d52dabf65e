"""What the kinds of tabulated method share. A file becomes a subclass of its kind, with the file's entries."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

from odectl.errors import ProblemError
from odectl.integrate.method import Method
from odectl.integrate.policies import Fixed
from odectl.kernel import Array, Real
from odectl.methods._tabulated.conditions import Condition
from odectl.model.settings import Settings
from odectl.model.setup import Setup
from odectl.readers.exact import LONGEST_DENOMINATOR

Entries = Mapping[str, Array]  # by the file's keys


class Findings(NamedTuple):
    properties: dict[str, Any]
    warnings: list[str]
    refusal: str = ""  # why it cannot be run


class Tabulated(Method):
    policies: ClassVar[tuple[str, ...]] = (Fixed.name,)
    entries: ClassVar[Entries]  # fractions
    findings: ClassVar[Findings]

    @staticmethod
    def conditions(entries: Entries, weights: str) -> Iterator[Condition]:
        """By rising order, in the entries' own arithmetic. `weights` is the key of a tableau's: b or bhat."""
        raise NotImplementedError

    @staticmethod
    def qualities(entries: Entries, slack: float) -> dict[str, Any]:
        """At least `a_stable` and `symplectic`. What is relatively smaller than the slack counts as zero."""
        raise NotImplementedError

    @staticmethod
    def completed(findings: Findings, name: str, entries: Entries) -> Findings:
        """With what only the exact entries can tell."""
        return findings

    @classmethod
    def resolve(cls, options: dict[str, Any], settings: Settings, setup: Setup) -> dict[str, Any]:
        if cls.findings.refusal:
            raise ProblemError(cls.findings.refusal)
        return options

    @classmethod
    def properties(cls) -> tuple[dict[str, Any], list[str]]:
        return cls.findings.properties, [*cls.findings.warnings, *filter(None, [cls.findings.refusal])]

    @classmethod
    def coefficients(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        rows: dict[str, Array] = {}
        for key, values in cls.entries.items():
            rows |= {key: values} if values.ndim == 1 else {f"{key}[{i}]": row for i, row in enumerate(values, 1)}
        return {key: [float(x) if x.denominator > LONGEST_DENOMINATOR else x for x in row] for key, row in rows.items()}

    @classmethod
    def remarks_on(cls, rtol: Real) -> list[str]:
        return cls.findings.warnings

    def report(self) -> tuple[dict[str, Any], list[str]]:
        return {"order": int(self.order)}, []
