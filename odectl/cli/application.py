"""Picks the command, and turns errors into messages and exit codes."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from odectl.cli import console, signals
from odectl.errors import Abandoned, ProblemError, SolveError, WriteError
from odectl.version import VERSION

COMMANDS = (
    "solve",
    "compare",
    "sweep",
    "fit",
    "steady",
    "lyapunov",
    "reproduce",
    "lmef",
    "stability",
    "plot",
    "show",
    "resume",
    "check",
    "convert",
    "methods",
    "problems",
)


def _version(asked: bool) -> None:
    if asked:
        print(f"odectl {VERSION}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_version, is_eager=True)
    ] = False,
) -> None:
    """Solves differential equations written in YAML or SBML. Try: odectl solve kepler"""


def application(commands: Sequence[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        name="odectl",
        callback=_root,
        no_args_is_help=True,
        rich_markup_mode=None,  # markup would eat u[i]
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in commands:
        app.command(name)(import_module(f"odectl.cli.{name}").command)
    return app


def run(arguments: list[str]) -> int:
    try:
        application([name for name in COMMANDS if arguments[:1] == [name]] or COMMANDS)(arguments, prog_name="odectl")
    except SystemExit as done:
        return int(done.code or 0)
    except (ProblemError, WriteError) as error:
        console.note(f"error: {error}")
        return 2 if isinstance(error, ProblemError) else 3
    except SolveError as error:
        console.note(f"error: {error}")
        return 1
    except OSError as error:
        console.note(f"error: cannot write the result: {error.strerror or error}. Any earlier file is untouched.")
        return 3
    except Abandoned:
        console.note("Interrupted before there was anything to save.")
        return signals.exit_code("interrupted")
    except MemoryError:
        console.note("error: out of memory. Ask for fewer states, digits or rows.")
        return 1
    return 0
