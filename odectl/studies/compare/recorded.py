"""A comparison from the records that `solve --format json` has printed."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from odectl.errors import Place, ProblemError
from odectl.readers import files, limits
from odectl.results.record import COMPLETE
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.studies.compare.judging import Record, is_complete, judged
from odectl.studies.compare.reference import Reference

OF_THE_PROBLEM = ("equations", "initial")  # among the digests
_GAP = re.compile(r"[\s,\[\]]*")  # so that a JSON list, as jq makes, is read too


def _is_number(x: Any) -> bool:
    try:
        return not isinstance(x, bool) and 0 <= abs(float(x)) < math.inf
    except (TypeError, ValueError, OverflowError):
        return False


def _is_size(x: Any) -> bool:
    return _is_number(x) and float(x) >= 0


def _are_numbers(x: Any) -> bool:
    return isinstance(x, dict) and all(each is None or _is_number(each) for each in x.values())


def _is_double(x: Any) -> bool:
    return isinstance(x, int | float) and _is_size(x)


def _is_count(x: Any) -> bool:
    return isinstance(x, int) and _is_size(x)


NEEDED = {
    "status": lambda x: x in (*COMPLETE, "failed", "interrupted"),
    **dict.fromkeys(("problem", "method"), lambda x: isinstance(x, str)),
    **dict.fromkeys(("ns", "nrs", "fcn", "derivatives", "jacobians"), _is_count),
    **dict.fromkeys(("final", "invariants"), _are_numbers),
    "rtol": _is_size,
    "seconds": _is_double,
    "t": _is_number,
    "parameters": lambda x: isinstance(x, dict),
    "atol": lambda x: all(map(_is_size, x.values() if x and isinstance(x, dict) else [x])),
    "warnings": lambda x: isinstance(x, list) and all(isinstance(text, str) for text in x),
}
MAY_BE_NULL = {
    "digests": lambda x: isinstance(x, dict) and all(isinstance(each, str | None) for each in x.values()),
    **dict.fromkeys(("step", "hmin", "hmax", "error_doubt"), _is_double),
    **dict.fromkeys(("error", "error_estimate"), _is_size),
    **dict.fromkeys(("label", "message"), lambda x: isinstance(x, str)),
    "digits": lambda x: _is_count(x) and x <= limits.MOST_DIGITS,
    "nominal_order": _is_count,
    "start": _is_number,
}


def _read(path: Path) -> Iterator[tuple[Record, Place]]:
    text, decoder = files.read_text(path, limits.CSV_BYTES, Place("--from")), json.JSONDecoder()
    at, line = 0, 1
    while (start := _GAP.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", at, start)
        place = Place(str(path), line, 1)
        try:
            record, at = decoder.raw_decode(text, start)
        except (ValueError, RecursionError):
            raise ProblemError("expected a record, as `odectl solve --format json` prints it.", place) from None
        line += text.count("\n", start, at)
        record = dict.fromkeys(MAY_BE_NULL) | record if isinstance(record, dict) else {}
        for key, is_right in (NEEDED | MAY_BE_NULL).items():
            if not (is_right(record.get(key)) or key in MAY_BE_NULL and record[key] is None):
                raise ProblemError(f"this is no record of `odectl solve`: its `{key}` is missing or wrong.", place)
        yield record, place


def _numbered(digests: list[str | None]) -> list[str | None]:
    known = list(dict.fromkeys(filter(None, digests)))
    return [each and f"#{known.index(each) + 1}" for each in digests]


def _differences(records: list[Record], columns: dict[str, list[Any]]) -> Iterator[tuple[Record, str]]:
    """For each column whose known values are not all one, the words that tell a record from the others."""
    for name, values in columns.items():
        if len({str(x) for x in values if x is not None}) > 1:
            yield from ((record, f"{name}={x}") for record, x in zip(records, values, strict=True) if x is not None)


def _in_rows(records: list[Record]) -> list[Record]:
    """By method, from coarse to fine. What else differs between the runs goes into their labels."""
    by_label: dict[str, list[Record]] = {}
    for record in records:
        record["label"], record["digests"] = record["label"] or record["method"], record["digests"] or {}
        by_label.setdefault(record["label"], []).append(record)
    parameters = {name: [x["parameters"].get(name) for x in records] for name in records[0]["parameters"]}
    of_all: dict[str, list[Any]] = parameters | {
        "digits": [x["digits"] or "double" for x in records],
        "until": [float(x["t"]) if x["status"] == "ok" else None for x in records],
    }
    words = list(_differences(records, of_all))
    alike: dict[str, list[Record]] = {}
    for record in records:  # other parameters often bring another initial state, and are named already
        alike.setdefault(str(record["parameters"]), []).append(record)
    for group in alike.values():
        words += _differences(group, {key: _numbered([x["digests"].get(key) for x in group]) for key in OF_THE_PROBLEM})
    for group in by_label.values():
        files = _numbered([x["digests"].get("method") for x in group])
        words += _differences(group, {"file": files, "policy": ["fixed" if x["step"] else "adaptive" for x in group]})
    for record, word in words:
        record["label"] += f" {word}"
    turn = {label: i for i, label in enumerate(dict.fromkeys(record["label"] for record in records))}
    return sorted(records, key=lambda x: (turn[x["label"]], bool(x["step"]), -float(x["step"] or x["rtol"])))


def _check_fit(record: Record, place: Place, job: Job) -> None:
    settings = job.settings
    if record["problem"] != job.origin.name or list(record["final"]) != list(job.model.dynamics.states.labels):
        raise ProblemError(f"this run is of the problem {record['problem']}, not of {job.origin.name}.", place)
    is_elsewhere = record["status"] == "ok" and not math.isclose(float(record["t"]), settings.end, rel_tol=1e-12)
    known = job.digests | (record["digests"] or {})
    if known["equations"] != job.digests["equations"]:
        raise ProblemError(f"this run was made with other equations than {job.origin.name} has now.", place)
    if is_elsewhere or record["parameters"] != job.parameters_by_name() or known["initial"] != job.digests["initial"]:
        other = "other parameters, another initial state or another end"
        raise ProblemError(f"this run has {other}. Give the --set and --until that it had.", place)


def recorded(path: Path, job: Job | None, monitor: Monitor) -> tuple[list[Record], list[str]]:
    """The rows, and notes. With the problem's job, errors that the records lack come from a reference run."""
    if not (found := list(_read(path))):
        raise ProblemError("there is no record in it. Add some with `odectl solve --format json`.", Place(str(path)))
    for record, place in found:
        if record["problem"] != (first := found[0][0]["problem"]):
            raise ProblemError(
                f"this run is of {record['problem']} and the first of {first}. Give one problem's.", place
            )
        if job:
            _check_fit(record, place, job)
    records, notes = _in_rows([record for record, _ in found]), list[str]()
    unknown = [record for record in records if record["error"] is None and is_complete(record)]
    if unknown and job:
        notes += (reference := Reference(job, monitor)).find(min(float(record["rtol"]) for record in records))
        records = [reference.with_error(record) | {"error_doubt": reference.doubt} for record in records]
    elif unknown:
        for record in unknown:  # a doubt as large as itself marks it
            record |= {"error": record["error_estimate"], "error_doubt": float(record["error_estimate"] or 0)}
        notes.append(
            "These runs have no true errors, so their estimates stand in, marked with ~. "
            f"For true ones name the problem: odectl compare PROBLEM --from {path}"
        )
    rows: list[Record] = []
    for record in records:
        rows.append(judged(record, record["error_doubt"], rows[-1] if rows else None))
    return rows, notes
