"""Files that appear whole or not at all."""

from __future__ import annotations

import os
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from odectl.errors import WriteError

RETRIES, PAUSE = 10, 0.1  # on Windows a virus scanner or an indexer may hold a file for a moment
SHORT_NAME = 40  # characters of a name that leave room for any ending


def check_folder(path: Path) -> None:
    """Finds out now, and not after the run, whether a file can be made there."""
    try:
        if os.path.isdir(path):
            raise IsADirectoryError(0, "it is a folder")
        with _draft(Path(os.path.realpath(path))) as (_, name):
            pass
        if name:
            name.unlink()
    except (OSError, ValueError) as error:
        raise WriteError(f"cannot write {path}: {getattr(error, 'strerror', error)}.") from None


def aside(path: Path) -> Path:
    """An unused name for what would have been at this path."""
    return path.with_name(f"{path.stem[:SHORT_NAME]}.{os.urandom(4).hex()}{path.suffix[:SHORT_NAME]}")


def _draft_name(path: Path) -> Path:
    return path.with_name(f".{path.name[:SHORT_NAME]}.{os.urandom(4).hex()}.tmp")


@contextmanager
def _draft(path: Path) -> Iterator[tuple[IO[bytes], Path | None]]:
    """A file beside the target. Where the system allows, it has no name yet, so that a kill leaves nothing behind."""
    with suppress(FileNotFoundError):
        os.stat(path)  # a name that is too long, or that Windows forbids, is found here
    name = None
    try:
        if not os.path.isdir("/proc/self/fd"):
            raise OSError
        descriptor = os.open(path.parent, os.O_TMPFILE | os.O_RDWR, 0o666)
    except (OSError, AttributeError):
        name = _draft_name(path)
        descriptor = os.open(name, os.O_CREAT | os.O_EXCL | os.O_RDWR | getattr(os, "O_BINARY", 0), 0o666)
    try:
        with open(descriptor, "w+b") as file:
            yield file, name
    except BaseException:
        if name:
            name.unlink(missing_ok=True)
        raise


def _named(file: IO[bytes], name: Path) -> Path:
    folder = os.open("/proc/self/fd", os.O_RDONLY)
    try:
        os.link(str(file.fileno()), name, src_dir_fd=folder, follow_symlinks=True)
    finally:
        os.close(folder)
    return name


def _replace(draft: Path, path: Path) -> None:
    with suppress(OSError):  # there may be no earlier file, or no modes on this disk
        os.chmod(draft, stat.S_IMODE(os.stat(path).st_mode))
    for _ in range(RETRIES):
        with suppress(PermissionError):
            return os.replace(draft, path)
        time.sleep(PAUSE)
    os.replace(draft, path)


@contextmanager
def replacing(target: Path, is_precious: bool = True) -> Iterator[IO[bytes]]:
    """A file that takes the target's place once it is whole. If it cannot, a precious one is kept beside it."""
    path, whole = Path(os.path.realpath(target)), None
    try:
        with _draft(path) as (file, name):
            yield file
            file.flush()
            os.fsync(file.fileno())
            name = name or _named(file, _draft_name(path))
        _replace(whole := name, path)
    except OSError as error:
        message = f"cannot write {target}: {error.strerror or error}. Any earlier file is untouched."
        with suppress(OSError):
            if whole and is_precious:
                message += f" Is it open in another program? The new one is {whole.rename(aside(path))}."
            elif whole:
                whole.unlink()
        raise WriteError(message) from None


def sync_folder(folder: Path) -> None:
    """Makes a new name there outlast a power cut, before what it replaces is removed. Windows has no way to."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
