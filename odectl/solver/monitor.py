"""How a signal reaches a run."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import get_ident

from odectl.errors import Abandoned


class Monitor:
    def __init__(self) -> None:
        self._has_heard = False
        self._may_abandon: dict[int, Callable[[], bool]] = {}  # by thread, since a handler can reach only its own

    @property
    def interrupted(self) -> bool:
        return self._has_heard

    def hear(self) -> None:
        """For a signal's handler."""
        self._has_heard = True
        if self._may_abandon.get(get_ident(), bool)():
            self.abandon_when(bool)
            raise Abandoned

    def abandon_when(self, has_changed_nothing: Callable[[], bool]) -> None:
        self._may_abandon[get_ident()] = has_changed_nothing

    @contextmanager
    def preparing(self) -> Iterator[None]:
        """Work that holds no result, such as compiling. A signal ends it at once."""
        before = self._may_abandon.get(get_ident(), bool)
        try:
            self.abandon_when(lambda: True)
            if self.interrupted:
                raise Abandoned
            yield
        finally:
            self.abandon_when(before)
