"""Writes a run's result file."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from odectl.results import files
from odectl.results.files import along, scale
from odectl.results.record import Recorded
from odectl.results.spool import as_doubles
from odectl.results.tables import strict_json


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


def _write_events(file: Any, run: Recorded, state: Any) -> None:
    import h5py

    for number, (name, count) in enumerate(run.stats.events.items()):
        group = file.create_group(f"events/{name}")
        t = scale(group, "t_event", count=count)
        axes = [t, scale(group, "state", run.states) if len(state) < 1000 else state]
        y = along(group, "y", axes)
        texts = [
            along(group, f"{n}_digits", a, h5py.string_dtype())
            for n, a in (("t", [t]), ("y", axes))
            if run.stats.digits
        ]
        start = 0
        for block in run.log.blocks():
            own = block[block[:, 0].astype(float) == number]
            rows = slice(start, start + len(own))
            if len(own):
                t[rows], y[rows] = own[:, 1].astype(float), as_doubles(own[:, 2:])
                for dataset, part in zip(texts, (own[:, 1], own[:, 2:]), strict=False):
                    dataset[rows] = part.astype(object)
            start = rows.stop
