"""Text and tables for a terminal of any width, in which no number breaks across lines."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.segment import Segment
from rich.table import Table
from rich.text import Text

from odectl.results.tables import numeric_columns, printable

GAP = 2  # between columns


def wrapped(line: str, width: int, indent: str = "") -> str:
    """At spaces only. A word that is wider than the terminal is left to it, and stays whole when it is copied."""
    return textwrap.fill(line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


class FittedTable:
    """Cells wrap at spaces. Where that is not enough, the columns go on in another table, beside the first again."""

    def __init__(self, header: Sequence[str], rows: Sequence[Sequence[str]], title: str, narrowest: int) -> None:
        self.header, self.title = list(map(printable, header)), printable(title)
        self.rows, self.is_numeric = [list(map(printable, row)) for row in rows], numeric_columns(header, rows)
        columns = list(zip(self.header, *self.rows, strict=True))
        self.widest = [max(narrowest, *map(cell_len, column)) for column in columns]
        self.least = [max(cell_len(word) for cell in column for word in ("", *cell.split())) for column in columns]
        self.gap = GAP

    def __rich_console__(self, console: Any, options: Any) -> Iterator[Any]:
        width, count = options.max_width, len(self.header)
        if self.title:
            yield Text(self.title, "bold")
        self.gap = 1 if count > 2 and self._width(self.widest, range(count), GAP) > width else GAP
        groups = [[0]]
        for i in range(1, count):
            if self._width(self.least, [*groups[-1], i], self.gap) > width and len(groups[-1]) > 1:
                groups.append([0])
            groups[-1].append(i)
        for number, group in enumerate(groups):
            yield from [Text()] * bool(number)
            if self._width(self.least, group, self.gap) <= width:
                yield self._table(group, width)
            else:
                for row in [self.header] * any(self.header) + self.rows:
                    yield Segment(wrapped("  ".join(row[i] for i in group), width) + "\n")

    @staticmethod
    def _width(widths: Sequence[int], group: Sequence[int], gap: int) -> int:
        return sum(widths[i] + gap for i in group) - gap

    def _table(self, group: list[int], width: int) -> Table:
        """What room is left goes to the columns that need least of it."""
        widths, has_header = list(self.least), any(self.header)
        wanting = sorted(group, key=lambda i: self.widest[i] - self.least[i])
        for k, i in enumerate(wanting):
            spare = width - self._width(widths, group, self.gap)
            widths[i] = min(self.widest[i], widths[i] + spare // (len(wanting) - k))
        table = Table(
            box=box.SIMPLE_HEAD if has_header else None,
            show_header=has_header,
            show_edge=False,
            pad_edge=False,
            padding=(0, self.gap - has_header, 0, 0),
        )
        for i in group:
            justify: Any = "right" if self.is_numeric[i] and has_header else "left"
            table.add_column(Text(self.header[i]), justify=justify, width=widths[i], style=None if i else "cyan")
        for row in self.rows:
            table.add_row(*(Text(row[i]) for i in group))
        return table
