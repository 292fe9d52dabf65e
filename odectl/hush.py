"""Silences a library's warnings in one thread. `warnings.catch_warnings` would swap the filters of all threads."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_hushed = ContextVar("is_hushed", default=False)


class _WhileHushed(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _is_hushed.get()


class _Hushed(Warning, metaclass=_WhileHushed):
    """Every warning counts as one within `hushed`, and none outside it. So its filter can stay."""


@contextmanager
def hushed() -> Iterator[None]:
    if not warnings.filters or warnings.filters[0][2] is not _Hushed:
        warnings.simplefilter("ignore", _Hushed)
    token = _is_hushed.set(True)
    try:
        yield
    finally:
        _is_hushed.reset(token)
