"""What a loaded problem keeps for the next call, since checking the settings takes longer than a short run."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from odectl.readers.problem import Problem

Kept = TypeVar("Kept")
MOST_KEPT = 16
_PLAIN = frozenset((str, int, float, bool, type(None), np.float64))


def kept_with(problem: Problem, asked: Any, make: Callable[[], Kept]) -> Kept:
    """Where all that was `asked` is plain data."""
    if (key := _spelling(asked)) is None:
        return make()
    if (found := problem.kept.get(key)) is None:
        found = make()
        if len(problem.kept) >= MOST_KEPT:
            problem.kept.clear()
        problem.kept[key] = found
    return found


def _spelling(x: Any) -> object:
    """Equal only for settings that are; None for what is not plain data."""
    if isinstance(x, np.ndarray):
        return (x.dtype, x.shape, x.tobytes()) if x.dtype.kind in "fi" else None
    if type(x) not in (dict, list, tuple):
        return (type(x), x) if type(x) in _PLAIN else None
    parts = (*x, *x.values()) if type(x) is dict else tuple(x)
    if not _PLAIN.issuperset(kinds := tuple(map(type, parts))) and None in (parts := tuple(map(_spelling, parts))):
        return None
    return type(x), kinds, parts
