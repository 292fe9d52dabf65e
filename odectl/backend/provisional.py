"""Code that a run can begin with at once, and that gives way to tailored machine code when that pays."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from time import perf_counter

from odectl.backend import cache as store


class Provisional:
    """Both give the same bits, so the clock may decide. The time that is lost meanwhile adds up over all commands."""

    slowness: float  # by which the first slice of a run is shorter than in tailored code for doubles

    def __init__(self, code: Callable[[str], int]) -> None:
        self._code, self._spent = code, 0.0

    def __call__(self, entry: str) -> int:
        began = perf_counter()
        result = self._code(entry)
        self._spent += perf_counter() - began
        return result

    def improve(self, seconds_to_go: float) -> None:
        """Between two calls."""
        raise NotImplementedError

    @property
    def _account(self) -> str:
        raise NotImplementedError

    @cached_property
    def _lost_before(self) -> float:
        return float(store.read(f"lost-{self._account}") or 0)

    def _book(self, lost: float) -> None:
        store.write(f"lost-{self._account}", repr(lost).encode())
