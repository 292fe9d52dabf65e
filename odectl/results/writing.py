"""Writes a run's result file."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from odectl.kernel import Array
from odectl.results import files
from odectl.results.files import along, scale
from odectl.results.record import Recorded
from odectl.results.spool import BLOCK_BYTES, RowStore, as_doubles
from odectl.results.tables import strict_json

# Each event repeats the names of the states, unless that would take longer than the run
MANY_STATES, MOST_REPEATED_NAMES = 1000, 100_000
JOINED_BYTES = 8 * BLOCK_BYTES


def attributes(run: Recorded) -> dict[str, Any]:
    record = run.stats.record()
    single = {
        key: np.nan if record[key] is None else record[key]
        for key in ("status", "method", "ns", "nrs", "hmin", "hmax", "fcn")
    }
    texts = {"settings": run.settings, "summary": record, "carried": run.carried}
    return (
        {key: strict_json(value) for key, value in texts.items()}
        | {"citation": run.citation, "time": run.time}
        | single
    )


def write_run(run: Recorded, path: str | os.PathLike[str]) -> None:
    before, run.stats.output = run.stats.output, os.fspath(path)
    try:
        with files.new_file(Path(path), files.RUN, run.problem, **attributes(run)) as file:
            state = _write_rows(file, run)
            _write_events(file, run, state)
            _write_measures(file, run.stats.measures)
            files.write_tables(file, run.tables)
    except BaseException:
        run.stats.output = before
        raise


def _write_rows(file: Any, run: Recorded) -> Any:
    import h5py

    t, state = scale(file, "t", count=run.rows.count), scale(file, "state", run.states)
    datasets = {"t": t, "y": along(file, "y", [t, state])}
    datasets["invariant_error"] = along(
        file, "invariant_error", [t, scale(file, "invariant", list(run.stats.invariants))]
    )
    if run.column_names:
        datasets["columns"] = along(file, "columns", [t, scale(file, "column", run.column_names)])
    texts = {}
    if run.stats.digits:
        texts = {
            name: along(file, f"{name}_digits", axes, h5py.string_dtype())
            for name, axes in (("t", [t]), ("y", [t, state]))
        }
    start, parts = 0, run.parts()
    for block in run.rows.blocks():
        rows, doubles = slice(start, start + len(block)), as_doubles(block)
        for name, dataset in datasets.items():
            if dataset.size:
                dataset[rows] = doubles[:, parts[name]]
        for name, dataset in texts.items():
            dataset[rows] = block[:, parts[name]].astype(object)
        start = rows.stop
    return state


def _write_measures(file: Any, measures: dict[str, Any]) -> None:
    if measures:
        values = [np.nan if x is None else float(x) for x in measures.values()]
        along(file, "measures", [scale(file, "measure", list(measures))])[:] = values


def _write_events(file: Any, run: Recorded, state: Any) -> None:
    if not run.stats.events:
        return
    repeats_names = len(state) < MANY_STATES and len(state) * len(run.stats.events) <= MOST_REPEATED_NAMES
    events = file.create_group("events")
    groups = [
        _event_datasets(events.create_group(name), count, run, None if repeats_names else state)
        for name, count in run.stats.events.items()
    ]
    filled = [0] * len(groups)
    for block in _joined(run.log):
        numbers = block[:, 0].astype(float).astype(int)
        order = np.argsort(numbers, kind="stable")
        present, starts = np.unique(numbers[order], return_index=True)
        for number, positions in zip(present, np.split(order, starts[1:]), strict=True):
            own, (t, y, *texts) = block[positions], groups[number]
            rows = slice(filled[number], filled[number] + len(own))
            t[rows], y[rows] = own[:, 1].astype(float), as_doubles(own[:, 2:])
            for dataset, part in zip(texts, (own[:, 1], own[:, 2:]), strict=False):
                dataset[rows] = part.astype(object)
            filled[number] = rows.stop


def _event_datasets(group: Any, count: int, run: Recorded, state: Any) -> list[Any]:
    """Without a `state` to refer to, the group gets its own, by which xarray labels the columns."""
    import h5py

    t = scale(group, "t_event", count=count)
    axes = [t, scale(group, "state", run.states) if state is None else state]
    texts = (("t_digits", [t]), ("y_digits", axes)) if run.stats.digits else ()
    return [t, along(group, "y", axes), *(along(group, name, own, h5py.string_dtype()) for name, own in texts)]


def _joined(log: RowStore) -> Iterator[Array]:
    """In large blocks, since each costs a write for each event that it has."""
    blocks: list[Array] = []
    size = 0
    for block in log.blocks():
        blocks.append(block)
        if (size := size + block.nbytes) > JOINED_BYTES:
            yield np.concatenate(blocks)
            blocks, size = [], 0
    if blocks:
        yield np.concatenate(blocks)
