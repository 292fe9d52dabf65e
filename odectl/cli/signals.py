"""SIGINT and SIGTERM ask a run to stop and save. A third Ctrl-C does not wait."""

from __future__ import annotations

import signal
from types import FrameType

from odectl.solver.integration import Abandoned, Monitor


def listen(monitor: Monitor) -> None:
    def on_signal(number: int, frame: FrameType | None) -> None:
        if monitor.interrupted and number == signal.SIGINT and monitor.signals > 1:
            raise KeyboardInterrupt
        monitor.interrupted = number
        monitor.signals += 1
        if monitor.may_abandon():  # at many digits, one attempt may take minutes
            raise Abandoned

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)


def exit_code(status: str, monitor: Monitor) -> int:
    return {"failed": 1, "interrupted": 128 + (monitor.interrupted or signal.SIGINT)}.get(status, 0)


def release() -> None:
    """From here on a signal ends the command at once."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
