"""What moves on a terminal while a command works. In a pipe, nothing."""

from __future__ import annotations

import sys
from collections.abc import Callable
from time import monotonic
from typing import Any

from odectl.cli import console

REFRESH = 0.1  # seconds


class Display:
    """A progress bar with the time left, under whatever `show` is given."""

    def __init__(self, quiet: bool, transient: bool = False) -> None:
        self.active = not quiet and console.is_terminal(sys.stderr)
        self.transient = transient
        self._live: Any = None
        self._began = self._drawn = 0.0
        self._first = 0.0

    def __enter__(self) -> Display:
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()

    def show(self, share: float, above: Callable[[], Any] | None = None, label: str = "", last: bool = False) -> None:
        now = monotonic()
        if not self.active or (now - self._drawn < REFRESH and not last):
            return
        from rich.console import Group
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table

        if self._live is None:
            self._live = Live(
                console=console.rich_console(stderr=True),
                auto_refresh=False,
                transient=self.transient,
                redirect_stdout=False,
            )
            self._live.start()
            self._began, self._first = now, share
        left = (now - self._began) * (1 - share) / (share - self._first) if share > self._first else None
        bar = Table.grid(padding=(0, 1))
        bar.add_row(ProgressBar(1, share, width=24), f"{share:4.0%}", label, "" if last else f"{_clock(left)} left")
        self._live.update(Group(above(), bar) if above else bar, refresh=True)
        self._drawn = now


def _clock(seconds: float | None) -> str:
    if seconds is None or seconds > 1e9:
        return "-:--:--"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
