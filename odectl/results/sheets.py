"""Long tables, in blocks: for CSV files, for `show`, and for pandas."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from odectl.errors import MOST_SUGGESTED, ProblemError, unknown
from odectl.kernel import Array
from odectl.results import files
from odectl.results.families import families
from odectl.results.tables import csv_rows

MOST_CELLS = 2**17  # that are text at one time


class Sheet(NamedTuple):
    """A block is arrays side by side. Those of objects hold words, and those of strings hold numbers of many digits."""

    header: list[str]
    blocks: Callable[[], Iterable[Sequence[Array]]]
    gap: str = "nan"  # for NaN, in CSV

    def chunks(self) -> Iterator[list[Array]]:
        """Short blocks of matrices."""
        step = max(1, MOST_CELLS // len(self.header))
        for block in self.blocks():
            matrices = [x if x.ndim == 2 else x[:, None] for x in block if x.shape[1:] != (0,)]
            matrices = [x.astype(str) if x.dtype.kind == "S" else x for x in matrices]
            yield from ([x[start : start + step] for x in matrices] for start in range(0, len(block[0]), step))

    def rows(self) -> Iterator[list[list[Any]]]:
        return (np.hstack([x.astype(object) for x in chunk]).tolist() for chunk in self.chunks())

    def csv(self) -> Iterator[str]:
        yield csv_rows([self.header])
        for chunk in self.chunks():
            yield "\n".join(map(",".join, zip(*(_as_csv(x, self.gap) for x in chunk), strict=True))) + "\n"

    def save(self, path: str | os.PathLike[str]) -> None:
        files.write_text(Path(path), self.csv())

    def to_pandas(self) -> Any:
        pandas = library("pandas")
        blocks = [[x.astype(float) if x.dtype.kind in "SU" else x for x in block] for block in self.blocks()]
        if not blocks:
            return pandas.DataFrame(columns=self.header, dtype=float)
        frame = pandas.concat([pandas.DataFrame(np.concatenate(parts)) for parts in zip(*blocks, strict=True)], axis=1)
        return frame.set_axis(self.header, axis=1)


def _as_csv(matrix: Array, gap: str) -> list[str]:
    """By row. One that repeats the last, as a member's values do, is written out once."""
    bits = matrix.view(np.int64) if matrix.dtype == float else matrix  # so that NaN is itself, and -0.0 is not 0.0
    is_new = np.append(True, (bits[1:] != bits[:-1]).any(axis=1))
    rows = matrix[is_new].tolist()
    if matrix.dtype == object:
        texts = [csv_rows([row]).removesuffix("\n") for row in rows]
    else:
        texts = [",".join(map(str, row)).replace("nan", gap) for row in rows]
    return np.array(texts, object)[is_new.cumsum() - 1].tolist()


def library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise ImportError(f"to_{name}() needs {name}: pip install {name}") from None


def distinct(*groups: tuple[str, Sequence[str]]) -> list[str]:
    """The names of all groups. One that an earlier group has taken gets its own group's word before it."""
    found = dict[str, None]()
    for word, names in groups:
        for name in names:
            while name in found:
                name = f"{word}.{name}"
            found[name] = None
    return list(found)


def events_named(name: str, events: Sequence[str]) -> Array:
    """The numbers of that one, or of its family's."""
    if name in events:
        return np.array([events.index(name)])
    if name in (known := families(events)):
        return known[name].positions
    raise (
        unknown("event", name, [*known, *events[:MOST_SUGGESTED]])
        if events
        else ProblemError("this result has no events.")
    )


def firings_of(log: Iterable[Array], numbers: Array, events: Sequence[str]) -> Iterator[tuple[list[Array], Array]]:
    """Blocks of a log without its first column, each after the events' names if there are several."""
    for block in log:
        own = block[np.isin(block[:, 0].astype(float), numbers)]
        names = [np.array(events, object)[own[:, 0].astype(float).astype(int)]] if len(numbers) > 1 else []
        if len(own):
            yield names, own[:, 1:]
