"""Finished batches of a sweep: in memory, or on disk so that the same command can go on from them."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from odectl.results.drafts import sync_folder
from odectl.results.sweep import Part

Span = tuple[int, int]  # members start..stop - 1
_NAME = re.compile(r"([0-9a-f]{24})-(\d+)-(\d+)\.npz(\.\w+)?")


class BatchStore:
    def __init__(self) -> None:
        self.finished: dict[Span, Part | None] = {}

    def add(self, span: Span, part: Part) -> None:
        self.finished[span] = part

    def get(self, span: Span) -> Part:
        return self.finished[span] or {}

    def parts(self) -> Iterator[Part]:
        return map(self.get, sorted(self.finished))

    def gaps(self, count: int) -> list[Span]:
        edges = [0, *(edge for span in sorted(self.finished) for edge in span), count]
        return [(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True) if start < stop]


class BatchFolder(BatchStore):
    """`key` stands for the problem, the settings and the members; a batch with another key is never read."""

    def __init__(self, folder: Path, key: str) -> None:
        super().__init__()
        self.folder, self.key = folder, key[:24]
        reached = 0
        for start, stop in sorted(
            (int(name[2]), int(name[3])) for name in self._names() if name[1] == self.key and not name[4]
        ):
            with suppress(Exception):  # a damaged batch, which zip's digests tell in many ways, is solved again
                if start >= reached and len(self.get((start, stop))["status"]) == stop - start:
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
        self.finished[span] = None

    def get(self, span: Span) -> Part:
        with open(self._path(span), "rb") as file, np.load(file, allow_pickle=False) as archive:
            return dict(archive)

    def remove(self) -> None:
        """Once the result is safe."""
        sync_folder(self.folder.parent)
        with suppress(OSError):
            for name in self._names():
                (self.folder / name[0]).unlink()
            self.folder.rmdir()
