"""The ways a request can go wrong, and where in the user's text."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

MOST_SUGGESTED = 20_000  # names that are searched for one like a misspelt one


class Place(NamedTuple):
    """A spot in a file, counted from 1; a flag has a name and no line."""

    source: str
    line: int = 0
    column: int = 0
    text: str = ""

    def __str__(self) -> str:
        return f"{self.source}:{self.line}:{self.column}" if self.line else self.source

    def excerpt(self) -> str:
        start = max(0, self.column - 120)
        shown = self.text[start : start + 200]
        return f"\n    {shown}\n    {' ' * (self.column - 1 - start)}^" if shown.strip() else ""


class ProblemError(ValueError):
    """Bad input: nothing was run."""

    def __init__(self, message: str, place: Place | None = None) -> None:
        super().__init__(f"{place}: {message}{place.excerpt()}" if place else message)


class KernelError(ProblemError):
    """A kernel that the compiler refuses, or whose machine code met what Python would have raised an error for."""


class SolveError(RuntimeError):
    """The integration could not go on; `partial` is the run so far."""

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


class WriteError(OSError):
    """A result could not be written; any earlier file is untouched."""


class Abandoned(BaseException):
    """The work in hand is dropped for a signal, which cannot wait for its end."""


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that suggests the closest known name, or nothing."""
    from difflib import get_close_matches

    by_case = {candidate.lower(): candidate for candidate in known}
    close = get_close_matches(name[:80].lower(), by_case, n=1, cutoff=0.55)
    return f" Did you mean {by_case[close[0]]}?" if close else ""


def unknown(what: str, name: str, known: Iterable[str], place: Place | None = None) -> ProblemError:
    choices = list(known)
    listed = f" Choose from: {', '.join(choices)}." if 0 < len(choices) <= 40 else ""
    return ProblemError(f"unknown {what} `{name[:80]}`.{nearest(name, choices)}{listed}", place)
