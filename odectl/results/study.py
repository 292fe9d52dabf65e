"""A comparison as an HDF5 file: its records, and their main columns along the dimension `run`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from odectl.results import files
from odectl.results.tables import csv_records, strict_json

NUMBERS = ("rtol", "step", "ns", "nrs", "hmin", "hmax", "fcn", "error", "order", "seconds")


def write_study(
    records: list[dict[str, Any]], problem: str, settings: Any, tables: Any, path: str | os.PathLike[str]
) -> None:
    for record in records:
        record["output"] = os.fspath(path)
    if files.is_csv(path):
        files.write_text(Path(path), [csv_records(records)])
        return
    with files.new_file(
        Path(path), files.STUDY, problem, summary=strict_json(records), settings=strict_json(settings)
    ) as file:
        run = files.scale(file, "run", np.arange(len(records)))
        for key in NUMBERS:
            files.along(file, key, [run])[:] = [
                np.nan if record[key] is None else float(record[key]) for record in records
            ]
        for key in ("label", "method", "status"):
            files.strings(file, key, [record[key] for record in records]).dims[0].attach_scale(run)
        files.write_tables(file, tables)
