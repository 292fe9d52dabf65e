"""The entry point. It takes over signals and streams before anything slow is imported."""

from __future__ import annotations

import gc
import os
import sys

from odectl.cli import signals, streams

CTRL_C = 130  # what Typer makes of any KeyboardInterrupt


def run(arguments: list[str]) -> int:
    try:
        from odectl.cli import application

        code = application.run(arguments)
    except BaseException:  # an import that a signal cuts short may raise anything
        if not signals.received:
            raise
        code = CTRL_C
    return signals.exit_code("interrupted") if code == CTRL_C else code


def main() -> None:
    streams.guard()
    signals.end_at_once()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads take longer to start than most runs last
    gc.set_threshold(500_000)
    code = run(sys.argv[1:])
    try:
        if error := streams.lost_output():
            print(f"error: cannot write to standard output: {error.strerror}.", file=sys.stderr)
            code = code or 3
        sys.stderr.flush()
    except KeyboardInterrupt:
        code = signals.exit_code("interrupted")
    must_clean_up = "distributed" in sys.modules or "matplotlib" in sys.modules or sys.gettrace()
    if signals.received or not must_clean_up:
        os._exit(code)  # every file is closed; unloading would only take time, and wait for abandoned threads
    sys.exit(code)
