"""Standard output and error that never raise: a pipe or a terminal may go at any time, and the work must be saved."""

from __future__ import annotations

import errno
import io
import os
import stat
import sys
from typing import Any

# Of a pipe, also on Windows; a terminal; a socket; and a stream that was closed from the start
_READER_HAS_GONE = (errno.EPIPE, errno.EINVAL, errno.EIO, errno.ECONNRESET, errno.EBADF)


class _Stream(io.TextIOWrapper):
    """After a failure it discards all."""

    failure: OSError | None = None
    is_file = False  # then a failure is a loss, since no reader can have left

    def write(self, text: str) -> int:
        try:
            return super().write(text)
        except OSError as error:
            self._give_up(error)
            return len(text)

    def flush(self) -> None:
        try:
            super().flush()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        if self.failure is None:
            self.failure, self.is_file = error, stat.S_ISREG(os.fstat(self.fileno()).st_mode)
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), self.fileno())


def _guarded(stream: Any) -> _Stream:
    if stream is None:
        return _Stream(open(os.devnull, "wb"), "utf-8", "replace")  # noqa: SIM115
    # Windows gives a pipe the ANSI code page, which has no θ.
    encoding = "utf-8" if sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ else stream.encoding
    return _Stream(stream.buffer, encoding, "backslashreplace", None, stream.line_buffering, stream.write_through)


def guard() -> None:
    if sys.stdin is None:  # else the next file to be opened would take a closed stream's place
        sys.stdin = open(os.devnull, encoding="utf-8")  # noqa: SIM115
    sys.stdout, sys.stderr = _guarded(sys.stdout), _guarded(sys.stderr)


def is_unread() -> bool:
    """Whether printing more is in vain, as after `| head`."""
    return getattr(sys.stdout, "failure", None) is not None


def lost_output() -> OSError | None:
    """Why something that was printed has not arrived, unless its reader had had enough."""
    sys.stdout.flush()
    failure = getattr(sys.stdout, "failure", None)
    is_lost = failure and (failure.errno not in _READER_HAS_GONE or getattr(sys.stdout, "is_file", False))
    return failure if is_lost else None
