"""The HDF5 file of a sweep, which is written and read in parts."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from odectl.results import files, firings
from odectl.results.spool import BLOCK_BYTES
from odectl.results.sweep_record import DIMENSIONS, FAILED, STATUSES, STOPPED, Part, RecordedSweep, SweepStats
from odectl.results.tables import strict_json

LABELLED = ("variable", "state", "invariant", "event", "column", "measure", "label")


def write(sweep: RecordedSweep, path: str | os.PathLike[str]) -> None:
    import h5py

    stats = sweep.stats
    texts = {
        "settings": strict_json(sweep.settings),
        "summary": strict_json(stats.record() | {"output": os.fspath(path)}),
    }
    plain = {"status": stats.status, "method": stats.method, "citation": sweep.citation, "time": sweep.time}
    with files.new_file(Path(path), files.SWEEP, sweep.problem, **plain, **texts) as file:
        member = file.create_dataset("member", (stats.members,), np.int64)
        member.make_scale("member")
        scales = {name: files.scale(file, name, names) for name, names in sweep.labels.items()}
        scales |= {} if sweep.t is None else {"t": files.scale(file, "t", sweep.t)}
        start, datasets, counts = 0, {}, np.zeros(len(sweep.labels["event"]), np.int64)
        for part in sweep.parts():
            rows = slice(start, start + len(part["status"]))
            member[rows] = np.arange(rows.start, rows.stop)
            for key, array in (part | {"status": STATUSES[part["status"]]}).items():
                is_text = array.dtype.kind in "OU"
                if key not in datasets:
                    axes = [member, *(scales[name] for name in DIMENSIONS[key])]
                    datasets[key] = files.along(file, key, axes, h5py.string_dtype() if is_text else array.dtype)
                if array.size:
                    datasets[key][rows] = array.astype(object) if is_text else array
            start, counts = rows.stop, counts + part["event_count"].sum(axis=0)
        if sweep.log and len(counts):
            firings.write(file, dict(zip(sweep.labels["event"], counts.tolist(), strict=True)), sweep.log(), None, True)
        files.write_tables(file, sweep.tables)


def fields_of(file: Any) -> dict[str, Any]:
    """Those of a `RecordedSweep`."""
    datasets = {key: file[key] for key in DIMENSIONS if key in file}
    count = len(file["member"])
    step = max(1, BLOCK_BYTES * count // sum(8 * dataset.size for dataset in datasets.values()))

    def parts() -> Iterator[Part]:
        for start in range(0, count, step):
            part = {key: (x.asstr() if x.dtype == object else x)[start : start + step] for key, x in datasets.items()}
            part["status"] = (part["status"] == "stopped") * STOPPED + (part["status"] == "failed") * FAILED
            yield {key: array.astype(str) if key.endswith("_digits") else array for key, array in part.items()}

    labels, attributes = {name: list(file[name].asstr()[:]) for name in LABELLED if name in file}, file.attrs
    groups = [file["events"][name] for name in labels["event"] if "events" in file]
    return {name: attributes[name] for name in ("problem", "citation", "time")} | {
        "stats": SweepStats(**json.loads(attributes["summary"])),
        "settings": json.loads(attributes["settings"]),
        "labels": labels,
        "t": file["t"][:] if "t" in file else None,
        "parts": parts,
        "tables": files.read_tables(file),
        "log": firings.StoredLog(groups, len(labels["state"]), None, True).blocks if groups else None,
    }
