import sys
from typing import Annotated, Any

import typer

from odectl.cli import flags, streams


def command(
    result: flags.ResultArgument,
    form: Annotated[
        str, typer.Option("--format", metavar="FORM", help="table or json: the summary. csv: the rows.")
    ] = "table",
) -> None:
    """A result's summary, or its rows."""
    form = flags.check_format(form)
    from odectl.cli import console, summary
    from odectl.results.reading import opened
    from odectl.results.run import Run

    with opened(result) as found:
        if isinstance(found, list):
            from odectl.cli.comparison import print_study

            print_study(found, form)
            console.warn(dict.fromkeys(text for record in found for text in record["warnings"]))
        elif not isinstance(found, Run):
            from odectl.cli.sweep import print_sweep

            print_sweep(found, form)
            console.warn(found.stats.warnings)
        elif form == "csv":
            _print_rows(found)
        else:
            summary.report(found, form)


def _print_rows(run: Any) -> None:
    from odectl.results.tables import csv_rows

    sys.stdout.write(csv_rows([run.names]))
    for block in run.rows.blocks():
        if streams.is_unread():
            return
        rows = (block.astype(str) if block.dtype.kind == "S" else block).tolist()
        sys.stdout.write("".join(",".join(map(str, row)) + "\n" for row in rows))
