"""The record of a sweep, and its HDF5 file. Both are handled in parts, so that memory does not follow their size."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from odectl.errors import nearest
from odectl.integrate.suspects import Suspect
from odectl.kernel import Array
from odectl.results import files
from odectl.results.record import Summary
from odectl.results.spool import BLOCK_BYTES
from odectl.results.tables import strict_json

Part = dict[str, Array]  # the arrays of some members
OK, STOPPED, FAILED = range(3)
STATUSES = np.array(["ok", "stopped", "failed"], dtype=object)
DIMENSIONS = {  # after `member`
    "varied": ("variable",),
    "final": ("state",),
    "final_digits": ("state",),
    "y": ("t", "state"),
    "final_columns": ("column",),
    "columns": ("t", "column"),
    "invariant_drift": ("invariant",),
    "event_count": ("event",),
    **dict.fromkeys(("status", "t_final", "ns", "nrs", "fcn", "suspects", "seconds"), ()),
}
SUSPICIONS = {
    Suspect.NARROW_FEATURE: "The steps may have passed over a narrow feature.",
    Suspect.DAMPED_GROWTH: "The steps may have damped a mode that should grow.",
    Suspect.REGROWN_STATE: "A state sank below atol and grew back.",
    Suspect.EVENT: "An event passed unfired, or may have fired on noise.",
    Suspect.ALL_SMALL: "Every state is as small as atol.",
    Suspect.SHORT_PULSE: "A pulse may be too short for the resolution of time.",
    Suspect.LOST_KINK: "There were too many jumps for the lags to follow.",
    Suspect.LOOSE_CONSTRAINT: "Rounding kept the constraints from fixing a state.",
}


@dataclass
class SweepStats(Summary):
    derived: list[str]  # parameters that follow a varied one, and so have no single value
    members: int
    failed: int
    reused: int
    shape: list[int]
    digits: int | None
    output: str | None
    seconds: float
    elapsed: float
    keeps_atol: bool = False  # where the tolerance is varied


@dataclass(repr=False, eq=False)
class Sweep:
    """Made by `odectl.sweep` and `odectl.read`. The datasets of the file are attributes: `varied`, `final`, `y`,
    `status`, `t_final`, `ns`, ... `sweep["x"]` is a state's final values, or a varied name's values."""

    stats: SweepStats
    problem: str
    settings: dict[str, Any]
    citation: str
    time: str
    labels: dict[str, list[str]]
    t: Array | None
    parts: Callable[[], Iterator[Part]]
    tables: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Sweep of {self.stats.problem}: {len(self)} members, {self.stats.failed} failed>"

    def __len__(self) -> int:
        return self.stats.members

    @property
    def variables(self) -> list[str]:
        return self.labels["variable"]

    @property
    def states(self) -> list[str]:
        return self.labels["state"]

    @cached_property
    def _arrays(self) -> Part:
        parts = list(self.parts())
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}

    def load(self) -> None:
        arrays = self._arrays
        self.parts = lambda: iter([arrays])

    def __getattr__(self, name: str) -> Any:
        if name not in DIMENSIONS:
            raise AttributeError(f"a Sweep has no attribute {name!r}")
        return STATUSES[self._arrays[name]] if name == "status" else self._arrays.get(name)

    def locate(self, name: str) -> tuple[str, Any]:
        """The array that holds a name, and the column there. A varied state means its final value."""
        for key in ("final", "varied", "invariant_drift", "event_count", "final_columns"):
            if name in (names := self.labels.get(DIMENSIONS[key][0], [])):
                return key, names.index(name)
        if name in ("t_final", "ns", "nrs", "fcn"):
            return name, ...
        raise KeyError(
            f"there is no state or varied name `{name}`.{nearest(name, [*self.variables, *self.states[:20_000]])}"
        )

    def __getitem__(self, name: str) -> Array:
        key, column = self.locate(name)
        return self._arrays[key][:, column]

    def records(self) -> Iterator[dict[str, Any]]:
        """A member at a time, with the keys of a run's record."""
        stats, labels, member = self.stats, self.labels, 0
        shared = {name: None if name in stats.derived else value for name, value in stats.parameters.items()}
        unknown = dict.fromkeys(("hmin", "hmax", "derivatives", "jacobians", "error", "max_error", "error_estimate"))
        for part in self.parts():
            columns = {key: array.tolist() for key, array in part.items() if key not in ("y", "columns")}
            for i, status in enumerate(columns["status"]):
                varied = dict(zip(self.variables, columns["varied"][i], strict=True))
                tol = varied.get("tol") if "tol" not in shared else None
                suspects = columns["suspects"][i] if "suspects" in columns else 0  # older files have none
                yield {
                    "member": member,
                    "varied": varied,
                    "status": STATUSES[status],
                    "message": None,
                    "warnings": [words for suspect, words in SUSPICIONS.items() if suspects & suspect],
                    "problem": stats.problem,
                    "method": stats.method,
                    "rtol": tol or stats.rtol,
                    "atol": stats.atol if stats.keeps_atol else tol or stats.atol,
                    "step": stats.step,
                    "parameters": shared | {name: x for name, x in varied.items() if name in shared},
                    "t": columns["t_final"][i],
                    "final": dict(
                        zip(self.states, columns["final_digits" if stats.digits else "final"][i], strict=True)
                    ),
                    **{key: columns[key][i] for key in ("ns", "nrs", "fcn")},
                    **unknown,
                    "invariants": dict(zip(labels["invariant"], columns["invariant_drift"][i], strict=True)),
                    "events": dict(zip(labels["event"], columns["event_count"][i], strict=True)),
                    **self._final_columns(columns, i),
                    "points": 1 if self.t is None else len(self.t),
                    "output": stats.output,
                    "seconds": columns["seconds"][i],
                }
                member += 1

    def _final_columns(self, part: dict[str, list[Any]], i: int) -> dict[str, Any]:
        names = self.labels.get("column")
        return {"columns": dict(zip(names, part["final_columns"][i], strict=True))} if names else {}

    def save(self, path: str | os.PathLike[str]) -> None:
        import h5py

        record = self.stats.record() | {"output": os.fspath(path)}
        attributes = {
            "settings": strict_json(self.settings),
            "summary": strict_json(record),
            "citation": self.citation,
            "time": self.time,
        }
        with files.new_file(
            Path(path), files.SWEEP, self.problem, status=self.stats.status, method=self.stats.method, **attributes
        ) as file:
            member = file.create_dataset("member", (len(self),), np.int64)
            member.make_scale("member")
            scales = {name: files.scale(file, name, names) for name, names in self.labels.items()}
            scales |= {} if self.t is None else {"t": files.scale(file, "t", self.t)}
            start, datasets = 0, {}
            for part in self.parts():
                rows = slice(start, start + len(part["status"]))
                member[rows] = np.arange(rows.start, rows.stop)
                for key, array in (part | {"status": STATUSES[part["status"]]}).items():
                    is_text = array.dtype.kind in "OU"
                    if key not in datasets:
                        axes = [member, *(scales[name] for name in DIMENSIONS[key])]
                        datasets[key] = files.along(file, key, axes, h5py.string_dtype() if is_text else array.dtype)
                    if array.size:
                        datasets[key][rows] = array.astype(object) if is_text else array
                start = rows.stop
            files.write_tables(file, self.tables)
        self.stats.output = record["output"]

    @staticmethod
    def from_file(file: Any) -> Sweep:
        datasets = {key: file[key] for key in DIMENSIONS if key in file}
        count = len(file["member"])
        step = max(1, BLOCK_BYTES * count // sum(8 * dataset.size for dataset in datasets.values()))

        def parts() -> Iterator[Part]:
            for start in range(0, count, step):
                part = {key: dataset[start : start + step] for key, dataset in datasets.items()}
                part["status"] = (part["status"] == b"stopped") * STOPPED + (part["status"] == b"failed") * FAILED
                yield {key: array.astype(str) if array.dtype == object else array for key, array in part.items()}

        labelled = ("variable", "state", "invariant", "event", "column")
        labels = {name: list(file[name].asstr()[:]) for name in labelled if name in file}
        attributes, t = file.attrs, file["t"][:] if "t" in file else None
        stats, settings = SweepStats(**json.loads(attributes["summary"])), json.loads(attributes["settings"])
        return Sweep(
            stats,
            attributes["problem"],
            settings,
            attributes["citation"],
            attributes["time"],
            labels,
            t,
            parts,
            files.read_tables(file),
        )
