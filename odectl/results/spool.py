"""Rows as they come: in memory, or past a few megabytes in a scratch file, so that memory does not follow the run."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, Protocol
from zlib import crc32

import numpy as np

from odectl.arithmetic import decimal_text
from odectl.kernel import Array

BLOCK_BYTES = 4 * 2**20


class RowStore(Protocol):
    """A table of doubles, or with `--digits` of decimal strings."""

    count: int
    width: int

    def blocks(self) -> Iterator[Array]: ...


def row_type(digits: int | None) -> np.dtype:
    return np.dtype(f"S{digits + 16}" if digits else float)


def as_doubles(rows: Array) -> Array:
    """What is beyond their range becomes zero or infinite."""
    with np.errstate(all="ignore"):
        return rows.astype(float, copy=False)


def rows_per_block(width: int, digits: int | None) -> int:
    return max(1, BLOCK_BYTES // (width * row_type(digits).itemsize))


class Spool:
    def __init__(self, width: int, digits: int | None = None, folder: Path | None = None, keep: bool = True) -> None:
        """Without a `folder` all stays in memory; without `keep` the rows are only counted."""
        self.width, self.digits, self.folder, self.keep = width, digits, folder, keep
        self.count = self._held = 0
        self.digest: int | None = None  # of the rows, once they persist; a scratch file needs none
        self._chunks: list[Array] = []
        self._file: IO[bytes] | None = None

    def add(self, rows: Array) -> None:
        self.count += len(rows)
        if not self.keep or not len(rows):
            return
        if rows.dtype == object:
            from gmpy2 import mpfr

            numbers = (x if type(x) is mpfr and x else mpfr(x, 0) + 0 for x in rows.flat)  # a zero loses its sign
            texts = [decimal_text(x, self.digits or 0) for x in numbers]
            rows = np.array(texts, dtype=row_type(self.digits)).reshape(rows.shape)
        if self._file:
            self._write(self._file, rows)
            return
        self._chunks.append(rows.copy())
        self._held += rows.nbytes
        if self.folder is not None and self._held > BLOCK_BYTES:
            import tempfile

            self._move_to(tempfile.TemporaryFile(dir=self.folder))  # noqa: SIM115

    def _move_to(self, file: IO[bytes]) -> None:
        for block in self.blocks():
            self._write(file, block)
        self.close()
        self._chunks, self._file = [], file

    def _write(self, file: IO[bytes], rows: Array) -> None:
        file.write(content := np.ascontiguousarray(rows).data)
        if self.digest is not None:
            self.digest = crc32(content, self.digest)

    def close(self) -> None:
        """Rows that lie in a file cannot be read after this."""
        if self._file:
            self._file.close()

    def persist(self, path: Path) -> None:
        """Makes the rows so far safe on disk under this name; later ones are added to the same file."""
        if self._file is None or self._file.name != str(path):
            self.digest = 0
            self._move_to(open(str(path), "w+b"))  # noqa: SIM115
        assert self._file
        self._file.flush()
        os.fsync(self._file.fileno())

    def blocks(self) -> Iterator[Array]:
        if self._file is None:
            yield from self._chunks
            return
        self._file.seek(0)
        yield from read_blocks(self._file, self.count, self.width, self.digits)
        self._file.seek(0, os.SEEK_END)


def read_blocks(file: IO[bytes], count: int, width: int, digits: int | None) -> Iterator[Array]:
    kind, step = row_type(digits), rows_per_block(width, digits)
    for start in range(0, count, step):
        size = min(step, count - start)
        yield np.frombuffer(file.read(size * width * kind.itemsize), kind).reshape(size, width)


def stored_blocks(datasets: list[Any], width: int, digits: int | None) -> Iterator[Array]:
    """Of datasets side by side."""
    count, step = len(datasets[0]), rows_per_block(width, digits)
    for start in range(0, count, step):
        size = min(step, count - start)
        parts = [dataset[start : start + size].reshape(size, -1) for dataset in datasets if dataset.size]
        yield np.hstack([part.astype(row_type(digits)) for part in parts])


def whole(rows: RowStore) -> Array:
    blocks = [*rows.blocks()] or [np.zeros((0, rows.width))]
    return blocks[0].copy() if len(blocks) == 1 else np.concatenate(blocks)
