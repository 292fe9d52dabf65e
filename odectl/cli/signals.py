"""Ctrl-C, SIGTERM and a terminal that closes ask a run to stop and save. Where there is none, they end the command."""

from __future__ import annotations

import signal
from collections.abc import Callable
from types import FrameType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from odectl.solver.monitor import Monitor

PATIENCE = 2  # signals; a third Ctrl-C does not wait for the result to be saved
received: list[int] = []


def _handle(action: Callable[[int], None]) -> None:
    def handler(number: int, frame: FrameType | None) -> None:
        received.append(number)
        action(number)

    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGBREAK"):
        numbers.append(signal.SIGBREAK)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        numbers.append(signal.SIGHUP)
    for number in numbers:
        signal.signal(number, handler)


def end_at_once() -> None:
    def end(number: int) -> None:
        raise KeyboardInterrupt

    _handle(end)


def listen(monitor: Monitor) -> None:
    def tell(number: int) -> None:
        if number == signal.SIGINT and len(received) > PATIENCE:
            raise KeyboardInterrupt
        monitor.hear()

    _handle(tell)


def exit_code(status: str) -> int:
    return {"failed": 1, "interrupted": 128 + (received[-1] if received else signal.SIGINT)}.get(status, 0)
