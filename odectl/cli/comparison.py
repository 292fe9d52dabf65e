"""A comparison's records as a table."""

from collections.abc import Callable
from typing import Any

from odectl.cli import console
from odectl.results.tables import duration, figure

Record = dict[str, Any]
Records = list[Record]


def _tolerance(record: Record) -> str:
    return "-" if record["step"] else figure(float(record["rtol"])).replace("0.0001", "1e-4").replace("0.001", "1e-3")


def _control(record: Record) -> str:
    return figure(record["step"], 6) if record["step"] else _tolerance(record)


def failure(record: Record) -> str:
    return f"{record['label']} at {_control(record)} failed. {record['message']}"


def _small(value: Any) -> str:
    return "-" if value is None else f"{float(value):.1e}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def _size(h: float | None) -> str:
    return figure(h, 2) if (h or 1) > 0.01 else _small(h)


def _error(record: Record) -> str:
    from odectl.studies.compare.judging import is_complete

    if not is_complete(record):
        return record["status"]
    return "~" * (record["error"] is not None and not record["error_trusted"]) + _small(record["error"])


COLUMNS: dict[str, Callable[[Record], str]] = {
    "method": lambda record: record["label"],
    "tol": _tolerance,
    "step": lambda record: figure(record["step"], 6),
    "ns": lambda record: str(record["ns"]),
    "nrs": lambda record: str(record["nrs"]),
    "hmin": lambda record: _size(record["hmin"]),
    "hmax": lambda record: _size(record["hmax"]),
    "FCN": lambda record: str(record["fcn"] - record["derivatives"]),
    "y''/jets": lambda record: str(record["derivatives"] or "-"),
    "Jac": lambda record: str(record["jacobians"] or "-"),
    "error": _error,
    "drift": lambda record: _small(
        max((x for x in record["invariants"].values() if x is not None), key=float, default=None)
    ),
    "order": lambda record: "-" if record["order"] is None else f"{record['order']:.1f}",
    "time": lambda record: duration(record["seconds"]),
}
IF_ANY = ("tol", "step", "y''/jets", "Jac")  # columns that are left out where no run has them


def cells(records: Records) -> tuple[list[str], list[list[str]]]:
    header = [name for name, cell in COLUMNS.items() if name not in IF_ANY or set(map(cell, records)) - {"-"}]
    return header, [[COLUMNS[name](record) for name in header] for record in records]


def print_study(records: Records, form: str) -> None:
    from odectl.studies.compare.judging import fastest

    if form in ("json", "csv"):
        console.records(records, form)
        return
    console.table(*cells(records), records[0]["problem"] if records and form == "table" else "", form)
    if form != "table":
        return
    for record in records:
        if record["status"] == "failed":
            console.say(console.printable(failure(record)))
    rows = [(f"{goal:.0e}", x["label"], _control(x), duration(x["seconds"])) for goal, x in fastest(records)]
    if rows:
        print()
        console.table(("error under", "fastest method", "at", "time"), rows)
    elif any(record["error"] is not None for record in records):
        console.say("\nNo ranking: no run is known to have a digit right. If the problem is chaotic, shorten the span.")
