import sys
from typing import Annotated, Any

import typer

from odectl.cli import console, flags, streams
from odectl.errors import ProblemError


def command(
    result: flags.ResultArgument,
    rows: Annotated[bool, typer.Option("--rows", help="The rows; of a sweep, for each member and time.")] = False,
    events: Annotated[str | None, typer.Option(metavar="NAME", help="The firings of this event or family.")] = None,
    form: Annotated[
        str, typer.Option("--format", metavar="FORM", help="table, json or csv. Of a run, csv means its rows.")
    ] = "table",
) -> None:
    """A result's summary, its rows, or an event's firings."""
    form = flags.check_format(form)
    from odectl.cli import summary
    from odectl.results.answer import Answer
    from odectl.results.reading import opened
    from odectl.results.run import Run

    if rows and events is not None:
        raise ProblemError("give --rows or --events, not both.")
    with opened(result) as found:
        if isinstance(found, list):
            from odectl.cli.comparison import print_study

            if rows or events is not None:
                raise ProblemError("a comparison has no rows and no firings. --format csv gives its records.")
            print_study(found, form)
            console.warn(dict.fromkeys(text for record in found for text in record["warnings"]))
        elif isinstance(found, Answer):
            from odectl.cli.answers import report

            if events is not None:
                raise ProblemError("this result has no firings. --rows gives its rows.")
            _print_sheet(found.sheet(), form) if rows else report(found, form)
        elif rows or events is not None or (isinstance(found, Run) and form == "csv"):
            _print_sheet(found.sheet(rows, events), form)
        elif isinstance(found, Run):
            summary.report(found, form)
        else:
            from odectl.cli.sweep_summary import print_sweep

            print_sweep(found, form)
            console.warn(found.stats.warnings)


def _print_sheet(sheet: Any, form: str) -> None:
    is_empty = True
    for piece in sheet.csv() if form == "csv" else sheet.rows():
        if streams.is_unread():
            return
        if form == "csv":
            sys.stdout.write(piece)
        elif form == "json":
            console.records([dict(zip(sheet.header, row, strict=True)) for row in piece], form)
        else:
            console.table(sheet.header, [list(map(console.number, row)) for row in piece])
        is_empty = False
    if is_empty and form == "table":
        console.table(sheet.header, [])
