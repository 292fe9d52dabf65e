"""Writes a run's result file."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from odectl.results import files, firings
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
            _write_rows(file, run)
            if run.stats.events:
                firings.write(file, run.stats.events, run.log.blocks(), run.stats.digits, False)
            _write_measures(file, run.stats.measures)
            files.write_tables(file, run.tables)
    except BaseException:
        run.stats.output = before
        raise


def _write_rows(file: Any, run: Recorded) -> None:
    import h5py

    t, state = scale(file, "t", count=run.rows.count), scale(file, "state", run.states)
    datasets = {"t": t, "y": along(file, "y", [t, state])}
    datasets["invariant_error"] = along(
        file, "invariant_error", [t, scale(file, "invariant", list(run.stats.invariants))]
    )
    if run.column_names:
        datasets["columns"] = along(file, "columns", [t, scale(file, "column", run.column_names)])
    exact = {"t": [t], "y": [t, state]}
    if run.variables:
        exact["sensitivity"] = [t, state, scale(file, "variable", run.variables)]
        datasets["sensitivity"] = along(file, "sensitivity", exact["sensitivity"])
    texts = {
        name: along(file, f"{name}_digits", x, h5py.string_dtype()) for name, x in exact.items() if run.stats.digits
    }
    start, parts = 0, run.parts()
    for block in run.rows.blocks():
        rows, doubles = slice(start, start + len(block)), as_doubles(block)
        for name, dataset in datasets.items():
            if dataset.size:
                dataset[rows] = doubles[:, parts[name]].reshape(-1, *dataset.shape[1:])
        for name, dataset in texts.items():
            dataset[rows] = block[:, parts[name]].astype(object).reshape(-1, *dataset.shape[1:])
        start = rows.stop


def _write_measures(file: Any, measures: dict[str, Any]) -> None:
    if measures:
        values = [np.nan if x is None else float(x) for x in measures.values()]
        along(file, "measures", [scale(file, "measure", list(measures))])[:] = values
