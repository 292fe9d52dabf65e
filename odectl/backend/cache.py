"""The cache of machine code: private to the user, written by rename, checked when read, and bounded."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from odectl import digests

LARGEST = 200 * 2**20  # bytes in all
_SUFFIX = ".kernel"


def folder() -> Path:
    if chosen := os.environ.get("ODECTL_CACHE"):
        return Path(chosen)
    from platformdirs import user_cache_path

    return user_cache_path("odectl")


def _digest(key: str, content: bytes) -> bytes:
    return digests.hasher(key.encode() + content).digest()


def read(key: str) -> bytes | None:
    """An entry, unless it is missing, damaged, or someone else could have written it."""
    with suppress(OSError), open(folder() / (key + _SUFFIX), "rb") as file:
        status = os.fstat(file.fileno())
        if hasattr(os, "geteuid") and (status.st_uid != os.geteuid() or status.st_mode & 0o022):
            return None
        digest, content = file.read(digests.SIZE), file.read()
        if digest == _digest(key, content):
            with suppress(OSError):
                os.utime(file.name)
            return content
    return None


def write(key: str, content: bytes) -> None:
    """A folder that cannot be written only costs time."""
    import tempfile

    with suppress(OSError):
        home = folder()
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor, draft = tempfile.mkstemp(suffix=_SUFFIX, prefix="draft-", dir=home)
        try:
            with open(descriptor, "wb") as file:
                file.write(_digest(key, content) + content)
            os.replace(draft, home / (key + _SUFFIX))
        finally:
            Path(draft).unlink(missing_ok=True)
        _evict(home)


def made_once(key: str, make: Callable[[], bytes]) -> bytes:
    if (content := read(key)) is None:
        write(key, content := make())
    return content


def _evict(home: Path) -> None:
    entries = sorted(((path.stat(), path) for path in home.glob("*" + _SUFFIX)), key=lambda entry: -entry[0].st_mtime)
    size = 0
    for status, path in entries:
        size += status.st_size
        if size > LARGEST:
            path.unlink(missing_ok=True)
