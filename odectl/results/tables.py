"""Tables as text: plain, CSV, JSON, Markdown and LaTeX. A user's words stay words in each."""

from __future__ import annotations

import io
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_FIGURE = re.compile(r"[-+<~]?[\d.]+(e[-+]?\d+)?( ?[µm]?s)?|-?|nan|inf")
Table = Sequence[Sequence[str]]


def printable(text: str, keep: str = "") -> str:
    """Control characters are shown and not obeyed."""
    return text if text.isprintable() else "".join(c if c.isprintable() or c in keep else ascii(c)[1:-1] for c in text)


def figure(value: Any, digits: int = 3) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return re.sub(r"e([-+])0", r"e\1", f"{value:.{digits}g}").replace("e+", "e")
    return str(value)


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    factor, unit = (1e6, "µs") if seconds < 0.9995e-3 else (1e3, "ms") if seconds < 0.9995 else (1, "s")
    return f"{seconds * factor:.3g} {unit}" if seconds < 999 else f"{seconds:.0f} s"


def strict_json(value: Any) -> str:
    """What is not finite becomes null."""

    def clean(x: Any) -> Any:
        if isinstance(x, dict):
            return {key: clean(item) for key, item in x.items()}
        if isinstance(x, list | tuple):
            return list(map(clean, x))
        return None if isinstance(x, float) and not math.isfinite(x) else x

    try:
        return json.dumps(value, allow_nan=False)
    except ValueError:
        return json.dumps(clean(value))


def csv_cell(value: Any) -> Any:
    """A spreadsheet takes text that starts like a formula for one. Numbers are never altered."""
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    return ("'" if value.lstrip().startswith(("=", "+", "-", "@")) else "") + printable(value)


def _flat(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if key in ("methods", "options") and not prefix:  # their keys differ from run to run, and a header must not
            yield key, " ".join(f"{name}={item}" for name, item in value.items())
        elif isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, " ".join(map(str, value)) if isinstance(value, list) else value


def csv_rows(rows: Any) -> str:
    import csv

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(csv_cell, row) for row in rows)
    return text.getvalue()


def csv_records(records: Sequence[Mapping[str, Any]]) -> str:
    flat = [dict(_flat(record)) for record in records]
    header = list(dict.fromkeys(key for record in flat for key in record))
    return csv_rows([header, *([record.get(key) for key in header] for record in flat)])


def numeric_columns(header: Sequence[str], rows: Table) -> list[bool]:
    return [all(_FIGURE.fullmatch(row[i]) for row in rows) for i in range(len(header))]


def plain(header: Sequence[str], rows: Table, title: str = "") -> str:
    numeric = numeric_columns(header, rows) if any(header) else [False] * len(header)
    columns = [list(map(printable, column)) for column in zip(*([header, *rows] if any(header) else rows), strict=True)]
    form = "  ".join(
        f"%{'' if right else '-'}{max(map(len, column))}s" for column, right in zip(columns, numeric, strict=False)
    )
    lines = [(form % row).rstrip() for row in zip(*columns, strict=True)]
    return "\n".join([printable(title), *lines] if title else lines)


def markdown(header: Sequence[str], rows: Table, title: str = "") -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(re.sub(r"([\\|*_`<\[$])", r"\\\1", printable(cell)) for cell in cells) + " |"

    rule = "|" + "|".join("---:" if right else "---" for right in numeric_columns(header, rows)) + "|"
    return "\n".join([line(header), rule, *map(line, rows)])
