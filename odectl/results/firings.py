"""The group `events` of a result file. A log's rows are an event's number, t, the states, and in a sweep the member."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from odectl.kernel import Array
from odectl.results.files import along, scale
from odectl.results.spool import BLOCK_BYTES, as_doubles, stored_blocks

# Each event repeats the names of the states, unless that would take longer than the run
MANY_STATES, MOST_REPEATED_NAMES = 1000, 100_000
JOINED_BYTES = 8 * BLOCK_BYTES


def write(file: Any, counts: Mapping[str, int], log: Iterable[Array], digits: int | None, has_members: bool) -> None:
    state = file["state"]
    repeats_names = len(state) < MANY_STATES and len(state) * len(counts) <= MOST_REPEATED_NAMES
    events, names = file.create_group("events"), list(state.asstr()[:]) if repeats_names else None
    groups = [
        _datasets(events.create_group(name), count, state, names, bool(digits), has_members)
        for name, count in counts.items()
    ]
    filled = [0] * len(groups)
    for block in _joined(log, JOINED_BYTES if len(groups) > 1 else 0):
        numbers = block[:, 0].astype(float).astype(int)
        order = np.argsort(numbers, kind="stable")
        present, starts = np.unique(numbers[order], return_index=True)
        for number, positions in zip(present, np.split(order, starts[1:]), strict=True):
            own, rows = block[positions], slice(filled[number], filled[number] + len(positions))
            for dataset, columns in groups[number]:
                dataset[rows] = (
                    own[:, columns].astype(object) if dataset.dtype == object else as_doubles(own[:, columns])
                )
            filled[number] = rows.stop


def _datasets(
    group: Any, count: int, state: Any, names: list[str] | None, has_digits: bool, has_members: bool
) -> list[tuple[Any, int | slice]]:
    """Each with its columns of the log. With `names` the group gets its own scale, by which xarray labels them."""
    import h5py

    t, states = scale(group, "t_event", count=count), slice(2, 2 + len(state))
    axes = [t, scale(group, "state", names) if names else state]
    found: list[tuple[Any, int | slice]] = [(t, 1), (along(group, "y", axes), states)]
    if has_digits:
        found += [(along(group, "t_digits", [t], h5py.string_dtype()), 1)]
        found += [(along(group, "y_digits", axes, h5py.string_dtype()), states)]
    return found + ([(along(group, "member", [t], np.int64), -1)] if has_members else [])


def _joined(log: Iterable[Array], enough: int) -> Iterator[Array]:
    """In large blocks, since each costs a write for each event that it has."""
    blocks: list[Array] = []
    size = 0
    for block in filter(len, log):
        blocks.append(block)
        if (size := size + block.nbytes) > enough:
            yield np.concatenate(blocks)
            blocks, size = [], 0
    if blocks:
        yield np.concatenate(blocks)


class StoredLog:
    def __init__(self, groups: Sequence[Any], states: int, digits: int | None, has_members: bool = False) -> None:
        names = (*(("t_digits", "y_digits") if digits else ("t_event", "y")), *["member"] * has_members)
        self.events, self.digits = [[group[name] for name in names] for group in groups], digits
        self.count, self.width = sum(len(datasets[0]) for datasets in self.events), 2 + states + has_members

    def blocks(self) -> Iterator[Array]:
        for number, datasets in enumerate(self.events):
            for block in stored_blocks(datasets, self.width, self.digits):
                yield np.hstack([np.full((len(block), 1), number).astype(block.dtype), block])
