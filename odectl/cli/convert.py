import sys
from typing import Annotated

import typer

from odectl.cli import console


def command(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="An SBML file, or - for standard input.")],
    until: Annotated[str | None, typer.Option(metavar="T", help="The end of the span. Default: 100.")] = None,
) -> None:
    """Print an SBML model as a problem file."""
    from odectl.readers.loading import converted

    text, warnings = converted(model, until)
    sys.stdout.write(text)
    console.warn(warnings)
