"""One process at a time keeps unfinished work beside a result. The system ends the claim of one that is killed.

The library filelock would do, but takes longer to import than a small sweep takes to run.
"""

from __future__ import annotations

import errno
import os
import sys
from contextlib import suppress
from pathlib import Path

CHECKPOINT, BATCHES, LOCK = ENDINGS = ".checkpoint", ".batches", ".odectl-lock"


def beside(result: Path, ending: str) -> Path:
    return result.parent / (result.name + ending)


def _lock(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # any other means a disk that has no locks, where the work must still be done
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


class Claim:
    def __init__(self, result: Path) -> None:
        self.path = beside(result, LOCK)
        self._descriptor: int | None = None

    def __enter__(self) -> Claim:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def take(self) -> bool:
        """False if another has it."""
        while self._descriptor is None:
            descriptor = os.open(self.path, os.O_CREAT | os.O_RDWR, 0o666)
            if not _lock(descriptor):
                os.close(descriptor)
                return False
            with suppress(FileNotFoundError):  # its last holder may have removed the file meanwhile
                if os.path.samestat(os.fstat(descriptor), os.stat(self.path)):
                    self._descriptor = descriptor
                    break
            os.close(descriptor)
        return True

    def release(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is None:
            return
        if sys.platform == "win32":  # which removes no open file, and so none that the next holder has
            os.close(descriptor)
            self._remove()
        else:
            self._remove()
            os.close(descriptor)

    def _remove(self) -> None:
        with suppress(OSError):
            self.path.unlink()
