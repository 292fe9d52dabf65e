"""Where words go: results to standard output, the rest to standard error, and Rich only to a terminal."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import IO, Any

from odectl.results import tables
from odectl.results.tables import printable


def is_terminal(stream: IO[str]) -> bool:
    return stream.isatty() and os.environ.get("TERM") != "dumb"


def rich_console(stderr: bool = False) -> Any:
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def note(message: str) -> None:
    print(printable(message, keep="\n"), file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"warning: {warning}")


def rich_table(header: Sequence[str], rows: Iterable[Sequence[str]], title: str = "") -> Any:
    from rich import box
    from rich.table import Table
    from rich.text import Text

    rows = list(rows)
    table = Table(
        title=Text(printable(title), "bold") if title else None,
        title_justify="left",
        box=box.SIMPLE_HEAD if any(header) else None,
        show_header=any(header),
        show_edge=False,
        pad_edge=False,
        padding=(0, 1 if len(header) < 7 else 0),
    )
    for name, numeric in zip(header, tables.numeric_columns(header, rows), strict=True):
        style = "cyan" if not table.columns else None
        table.add_column(
            Text(printable(name)), justify="right" if numeric and any(header) else "left", overflow="fold", style=style
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table


def table(header: Sequence[str], rows: Iterable[Sequence[str]], title: str = "", form: str = "table") -> None:
    if form == "table" and is_terminal(sys.stdout):
        rich_console().print(rich_table(header, rows, title))
    elif form == "latex":
        from odectl.results.latex import latex

        print(latex(header, list(rows), title))
    else:
        print((tables.markdown if form == "markdown" else tables.plain)(header, list(rows), title))


def pairs(rows: Iterable[tuple[str, str]], title: str = "") -> None:
    table(("", ""), rows, title)


def records(found: Sequence[Mapping[str, Any]], form: str) -> None:
    """As JSON lines or CSV."""
    if form == "csv":
        sys.stdout.write(tables.csv_records(found))
    else:
        print("".join(tables.strict_json(record) + "\n" for record in found), end="", flush=True)
