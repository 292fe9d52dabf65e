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


def _wrapped(text: str, stream: IO[str]) -> str:
    """A terminal would break it anywhere, also inside a number. An indented line is an excerpt, and stays."""
    if not is_terminal(stream):
        return text
    from odectl.cli.layout import wrapped

    width = rich_console(stream is sys.stderr).width
    return "\n".join(line if line.startswith(" ") else wrapped(line, width) for line in text.split("\n"))


def note(message: str) -> None:
    print(_wrapped(printable(message, keep="\n"), sys.stderr), file=sys.stderr, flush=True)


def say(message: str) -> None:
    """As a part of the result."""
    print(_wrapped(message, sys.stdout))


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"warning: {warning}")


def number(value: Any, digits: int = 8) -> str:
    """Of a table's cell: short on a terminal, and whole in a pipe."""
    return tables.figure(value, digits) if value is None or is_terminal(sys.stdout) else str(value)


def rich_table(header: Sequence[str], rows: Iterable[Sequence[str]], title: str = "", narrowest: int = 0) -> Any:
    from odectl.cli.layout import FittedTable

    return FittedTable(header, list(rows), title, narrowest)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], title: str = "", form: str = "table") -> None:
    if form == "table" and is_terminal(sys.stdout):
        rich_console().print(rich_table(header, rows, title), crop=False)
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
