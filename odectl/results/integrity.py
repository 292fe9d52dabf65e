"""Tells a damaged result from a whole one, in two ways.

The seal is a digest of the file's bytes, behind them. It is checked first, since damage can hang or crash HDF5 itself.
HDF5 drops it when a user adds to the file or repacks it. Then a digest of each dataset and attribute decides.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from itertools import chain
from math import prod
from typing import IO, Any
from zlib import crc32

import numpy as np

from odectl.results.spool import BLOCK_BYTES

_MARK = b"\nodectl crc32 "
_SEAL_SIZE = len(_MARK) + 8
_IN_USE = range(20, 24)  # the bytes in which HDF5 notes that a program has the file open for writing
_DIGESTS = "digests"
TEXT_BYTES = 256  # allowed for each string, in sizing a block


def _seal_of(raw: IO[bytes], size: int) -> bytes:
    raw.seek(0)
    digest = crc32(raw.read(_IN_USE.start))
    for start in range(raw.seek(_IN_USE.stop), size, BLOCK_BYTES):
        digest = crc32(raw.read(min(BLOCK_BYTES, size - start)), digest)
    return _MARK + b"%08x" % digest


def seal(raw: IO[bytes]) -> None:
    found = _seal_of(raw, size := raw.seek(0, os.SEEK_END))
    raw.seek(size)
    raw.write(found)


def is_sealed(raw: IO[bytes]) -> bool:
    raw.seek(max(0, raw.seek(0, os.SEEK_END) - _SEAL_SIZE))
    return raw.read(len(_MARK)) == _MARK


def seal_holds(raw: IO[bytes]) -> bool:
    return _seal_of(raw, raw.seek(0, os.SEEK_END) - _SEAL_SIZE) == raw.read()


def _blocks(dataset: Any) -> Iterator[Any]:
    size = TEXT_BYTES if dataset.dtype == object else dataset.dtype.itemsize
    step = max(1, BLOCK_BYTES // (size * prod(dataset.shape[1:])))
    return (dataset[start : start + step] for start in range(0, len(dataset), step))


def _digest(part: Any) -> int:
    """Of a dataset or of an attribute's value."""
    if not hasattr(part, "id"):
        return crc32(str(part).encode(errors="backslashreplace"))
    digest = crc32(str(part.shape).encode())
    for block in _blocks(part):
        content = b"\0".join([*block.flat, b""]) if block.dtype == object else np.ascontiguousarray(block).data
        digest = crc32(content, digest)
    return digest


def _datasets(group: Any) -> Iterator[tuple[str, Any]]:
    for member in group.values():
        if hasattr(member, "values"):
            yield from _datasets(member)
        elif member.size:
            yield member.name, member


def note_digests(file: Any) -> None:
    """By name, which for a dataset starts with a slash."""
    file.attrs[_DIGESTS] = json.dumps(
        {name: _digest(part) for name, part in chain(file.attrs.items(), _datasets(file))}
    )


def has_digests(file: Any) -> bool:
    return _DIGESTS in file.attrs


def changed(file: Any) -> str | None:
    """The first part that is not as it was written."""
    for name, digest in json.loads(file.attrs.get(_DIGESTS, "{}")).items():
        parts = file if name.startswith("/") else file.attrs
        if name not in parts or _digest(parts[name]) != digest:
            return name.removeprefix("/")
    return None
