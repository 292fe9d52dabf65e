"""What a command shows while it compiles."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread
from time import monotonic

from odectl.backend import native, objects
from odectl.cli import console

PATIENCE = 1.0  # seconds before progress is shown
REFRESH, REFRESH_IN_A_PIPE = 0.1, 5.0  # seconds


def announce(quiet: bool) -> None:
    """A note, once in a command; and the progress of each compilation that lasts."""
    notes = ["Compiling to machine code; the next run finds it in the cache."]

    @contextmanager
    def shown() -> Iterator[None]:
        while notes:
            console.note(notes.pop())
        (ticker := Thread(target=_tick, args=[done := Event()], daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            ticker.join()

    if not quiet:
        native.on_compile = shown


def _tick(done: Event) -> None:
    """A terminal gets one line that changes and then goes; a pipe gets a line now and then."""
    stream = getattr(sys.stderr, "rich_proxied_file", sys.stderr)  # a live display would add a line for each write
    began, wait, width, is_terminal = monotonic(), PATIENCE, 0, console.is_terminal(stream)
    while not done.wait(wait):
        stage, count = objects.stage, len(objects.STAGES)
        text = f"Compiling, step {stage + 1} of {count}: {objects.STAGES[stage]}, {monotonic() - began:.1f} s"
        width, wait = max(width, len(text)), REFRESH if is_terminal else REFRESH_IN_A_PIPE
        print(f"\r{text:{width}}" if is_terminal else f"{text}.\n", end="", file=stream, flush=True)
    if is_terminal and width:
        print(f"\r{'':{width}}\r", end="", file=stream, flush=True)
