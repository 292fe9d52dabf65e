"""Finished batches of a sweep: in memory, or on disk so that the same command can go on from them."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from odectl.kernel import Array
from odectl.results.drafts import sync_folder
from odectl.results.sweep_record import FIRINGS, Part

Span = tuple[int, int]  # members start..stop - 1
HELD_BYTES = 8 * 2**20  # of the first batches, which stay in memory too
_NAME = re.compile(r"([0-9a-f]{24})-(\d+)-(\d+)\.npz(\.\w+)?")


class BatchStore:
    def __init__(self) -> None:
        self.finished: dict[Span, Any] = {}

    def add(self, span: Span, part: Part) -> None:
        self.finished[span] = part

    def get(self, span: Span, keys: Sequence[str]) -> Part:
        return _chosen(self.finished[span], keys)

    def parts(self, *keys: str) -> Iterator[Part]:
        """With these arrays; by default all but the firings."""
        return (self.get(span, keys) for span in sorted(self.finished))

    def gaps(self, count: int) -> list[Span]:
        edges = [0, *(edge for span in sorted(self.finished) for edge in span), count]
        return [(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True) if start < stop]


def _chosen(part: Mapping[str, Array], keys: Sequence[str]) -> Part:
    return {key: part[key] for key in keys or part if keys or key != FIRINGS}


class ScratchBatches(BatchStore):
    """For a sweep that leaves no file, and whose memory must not grow either."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__()
        self.file = file

    def add(self, span: Span, part: Part) -> None:
        self.finished[span] = {}
        for key, array in part.items():
            self.finished[span][key] = self.file.seek(0, os.SEEK_END), array.nbytes, array.dtype, array.shape
            self.file.write(array.tobytes())

    def get(self, span: Span, keys: Sequence[str]) -> Part:
        def read(start: int, size: int, kind: Any, shape: tuple[int, ...]) -> Array:
            self.file.seek(start)
            return np.frombuffer(self.file.read(size), kind).reshape(shape)

        return {key: read(*place) for key, place in super().get(span, keys).items()}


class BatchFolder(BatchStore):
    """`key` stands for the problem, the settings and the members; a batch with another key is never read."""

    def __init__(self, folder: Path, key: str) -> None:
        super().__init__()
        self.folder, self.key, self.size = folder, key[:24], 0
        reached = 0
        for start, stop in sorted(
            (int(name[2]), int(name[3])) for name in self._names() if name[1] == self.key and not name[4]
        ):
            with suppress(Exception):  # a damaged batch, which zip's digests tell in many ways, is solved again
                part = self.get((start, stop), ()) | self.get((start, stop), [FIRINGS])
                if start >= reached and len(part["status"]) == stop - start:
                    self.finished[start, stop], reached = None, stop

    def _names(self) -> list[re.Match[str]]:
        return [
            found
            for name in (os.listdir(self.folder) if self.folder.is_dir() else [])
            if (found := _NAME.fullmatch(name))
        ]

    def _path(self, span: Span) -> Path:
        return self.folder / f"{self.key}-{span[0]}-{span[1]}.npz"

    def add(self, span: Span, part: Part) -> None:
        self.folder.mkdir(exist_ok=True)
        content, draft = io.BytesIO(), Path(f"{self._path(span)}.{os.getpid()}")
        np.savez(content, **part)  # type: ignore[arg-type]
        draft.write_bytes(content.getbuffer())
        os.replace(draft, self._path(span))
        self.size += content.tell()
        self.finished[span] = part if self.size < HELD_BYTES else None

    def get(self, span: Span, keys: Sequence[str]) -> Part:
        if self.finished.get(span):
            return super().get(span, keys)
        with open(self._path(span), "rb") as file, np.load(file, allow_pickle=False) as archive:
            return _chosen(archive, keys)

    def remove(self) -> None:
        """Once the result is safe."""
        sync_folder(self.folder.parent)
        with suppress(OSError):
            for name in self._names():
                (self.folder / name[0]).unlink()
            self.folder.rmdir()
