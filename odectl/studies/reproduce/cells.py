"""A value of ours beside what the paper has in its place, and the verdict that follows from the two."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, StrEnum
from fractions import Fraction
from typing import Any, NamedTuple

Number = float | Fraction
MET = 0.01  # of a printed number: the papers cut some to three digits, and 0.1049 is then 0.104


class Verdict(StrEnum):
    REPRODUCED = "reproduced"
    CONSISTENT = "consistent"
    NOT_REPRODUCED = "not reproduced"
    ERRATUM = "erratum"
    OURS = "ours"
    FAILED = "failed"


class Ground(Enum):
    """What a reason establishes, by its heading in a paper's file."""

    PROOF = "proofs"  # that the paper is wrong
    DIFFERENCE = "differences"  # only how we differ
    OTHER_RUN = "other runs"  # that our run is not the paper's, so that a number is met only by chance


class Reason(NamedTuple):
    sentence: str
    ground: Ground


class Band(NamedTuple):
    low: Number
    high: Number

    def holds(self, value: Number) -> bool:
        return self.low <= value <= self.high


class Claim(NamedTuple):
    """The paper's words, or what its picture shows; and the values that would agree."""

    words: str
    meaning: Band

    def __str__(self) -> str:
        return self.words


def agrees(printed: Number | Claim, ours: Number) -> bool:
    if isinstance(printed, Claim):
        return printed.meaning.holds(ours)
    return ours == printed if isinstance(printed, Fraction) else abs(ours - printed) <= MET * abs(printed)


@dataclass(frozen=True)
class Cell:
    name: str
    quantity: str
    printed: Number | Claim | None
    ours: Number
    band: Band
    reason: Reason | None = None  # should the two differ
    beside: str | None = None  # printed values of what we never ran

    @property
    def verdict(self) -> Verdict:
        ground = self.reason and self.reason.ground
        if not self.band.holds(self.ours):
            return Verdict.FAILED
        if self.printed is None:
            return Verdict.OURS
        if agrees(self.printed, self.ours) and ground is not Ground.OTHER_RUN:
            return Verdict.CONSISTENT if isinstance(self.printed, Claim) else Verdict.REPRODUCED
        return Verdict.ERRATUM if ground is Ground.PROOF else Verdict.NOT_REPRODUCED

    @property
    def why(self) -> str | None:
        differs = self.verdict in (Verdict.ERRATUM, Verdict.NOT_REPRODUCED)
        return self.reason.sentence if self.reason and differs else None

    def record(self) -> dict[str, Any]:
        """A fraction is a number to programs, and has its text under a key of its own."""
        values = {"printed": self.printed, "ours": self.ours}
        return {
            "name": self.name,
            "quantity": self.quantity,
            **{key: _exported(value) for key, value in values.items()},
            "verdict": self.verdict.value,
            "band": list(map(float, self.band)),
            "why": self.why,
            "beside": self.beside,
            **{f"{key}_fraction": str(x) if isinstance(x, Fraction) else None for key, x in values.items()},
        }


def _exported(value: Number | Claim | None) -> Any:
    if isinstance(value, Claim):
        return value.words
    return float(value) if isinstance(value, Fraction) else "unbounded" if value == math.inf else value
