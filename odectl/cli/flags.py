"""The flags that several commands share."""

import inspect
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any

import typer

from odectl.errors import Place, ProblemError, unknown

PICTURE_ENDINGS = (".png", ".svg", ".pdf")
OTHER_FORMATS = (".tsv", ".txt", ".dat", ".xls", ".xlsx", ".ods", ".json", ".parquet", ".gz", ".npz", ".mat")


def _complete_problem(incomplete: str) -> list[str]:
    from glob import escape, glob

    from odectl.readers.files import bundled

    return [
        name for name in [*glob(escape(incomplete) + "*.[xys]*ml"), *bundled("problems")] if name.startswith(incomplete)
    ]


def complete_method(incomplete: str) -> list[str]:
    from odectl import methods

    return [name for name in methods.names() if name.startswith(incomplete)]


def text(*names: str, value: str, help: str, **more: Any) -> Any:
    return Annotated[str | None, typer.Option(*names, metavar=value, help=help, show_default=False, **more)]


def texts(*names: str, value: str, help: str) -> Any:
    return Annotated[list[str] | None, typer.Option(*names, metavar=value, help=help, show_default=False)]


def problem_argument(**more: Any) -> Any:
    about = "A YAML or SBML file, - for standard input, or a bundled problem's name."
    return typer.Argument(metavar="PROBLEM", help=about, autocompletion=_complete_problem, **more)


ProblemArgument = Annotated[str, problem_argument()]
ResultArgument = Annotated[Path, typer.Argument(metavar="RESULT", help="An HDF5 file that odectl wrote.")]
Out = Annotated[
    Path | None,
    typer.Option(
        "--out", "-o", metavar="FILE", help="The HDF5 file to write; or NAME.csv, for the rows.", readable=False
    ),
]
NoOut = Annotated[bool, typer.Option("--no-out", help="Write no result file.")]
Plot = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Draw a picture: .png, .svg or .pdf.", readable=False)
]
Format = Annotated[str, typer.Option("--format", metavar="FORM", help="table, json or csv.")]
PaperFormat = Annotated[str, typer.Option("--format", metavar="FORM", help="table, json, csv, markdown or latex.")]
Quiet = Annotated[
    bool, typer.Option("--quiet", "-q", help="No progress and no table; warnings, JSON and CSV still appear.")
]
Options = Annotated[
    list[str] | None, typer.Option("--option", metavar="KEY=VALUE", help="The method's own; may be repeated.")
]
Checkpoint = Annotated[
    float, typer.Option(metavar="SECONDS", help="How often to save for `resume`; 0 for never.", min=0)
]

_SETTINGS = {
    "method": text(
        "--method",
        "-m",
        value="NAME",
        help="See `odectl methods`; or FILE.yaml. Default: auto.",
        autocompletion=complete_method,
    ),
    "tol": text("--tol", value="E", help="Sets rtol and atol. Default: rtol 1e-9, and atol from each state's size."),
    "rtol": text("--rtol", value="E", help="Relative tolerance of a step."),
    "atol": text("--atol", value="E", help="Absolute tolerance of a step."),
    "step": text("--step", value="H", help="A fixed step."),
    "h0": text("--h0", value="H", help="The first step."),
    "hmax": text("--hmax", value="H", help="The largest step."),
    "policy": text("--policy", value="NAME", help="adaptive, fixed or paper."),
    "max_steps": text("--max-steps", value="N", help="Fail after this many steps. Default: 1e8."),
    "digits": text("--digits", value="D", help="Decimal digits of the arithmetic, 17 to 10000; or `double`."),
    "option": Options,
    "set": texts("--set", value="NAME=EXPR", help="A parameter or an initial value; may be repeated."),
    "until": text("--until", value="T", help="The end of the span."),
    "every": text("--every", value="DT", help="A row of output every DT."),
    "points": text("--points", value="N", help="N evenly spaced rows."),
    "save": text("--save", value="WHICH", help="steps or final."),
    "column": texts("--column", value="NAME=EXPR", help="Adds a column to the rows; may be repeated."),
    "config": text("--config", value="FILE", help="Settings from a file or a fit, or quick, precise or long-orbit."),
}


def with_settings_of_a_question(*more: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    names = ("method", "tol", "rtol", "atol", "hmax", "max_steps", "option", "set", "config", *more)
    return lambda command: with_settings(command, names)


def with_settings(command: Callable[..., None], names: Collection[str] = _SETTINGS) -> Callable[..., None]:
    """Gives a command that takes `**settings` the flags of a run, after its first parameter."""
    first, *own, _ = inspect.signature(command).parameters.values()
    kind = inspect.Parameter.KEYWORD_ONLY
    replaced = {parameter.name for parameter in own}
    shared = [
        inspect.Parameter(name, kind, default=None, annotation=flag)
        for name, flag in _SETTINGS.items()
        if name in names and name not in replaced
    ]
    parameters = [first, *shared, *(parameter.replace(kind=kind) for parameter in own)]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def config_apart(settings: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    return settings["config"], {key: x for key, x in settings.items() if key != "config"}


def check_format(form: str, *more: str) -> str:
    if form.lower() not in (known := ("table", "json", "csv", *more)):
        raise unknown("format", form, known, Place("--format"))
    return form.lower()


def check_picture(path: Path | None) -> None:
    if path is not None:
        from odectl.results.drafts import check_folder

        if path.suffix.lower() not in PICTURE_ENDINGS:
            raise ProblemError(f"expected a name that ends in .png, .svg or .pdf, got {path}.", Place("--plot"))
        check_folder(path)


def check_out(path: Path | None, no_out: bool = False) -> None:
    """Before the run: a folder that cannot be written, or a file that is not ours."""
    from odectl.errors import WriteError
    from odectl.results import drafts, files

    if path is not None:
        if no_out:
            raise ProblemError("give --out or --no-out, not both.")
        try:
            files.check_replaceable(path)
        except WriteError as error:
            raise ProblemError(str(error)) from None
        drafts.check_folder(path)
        if path.suffix.lower() in OTHER_FORMATS:
            from odectl.cli import console

            console.warn([f"{path} will be an HDF5 file, whatever its name. For a table, end the name in .csv."])


def silence_dask() -> None:
    import logging

    logging.disable()  # Dask, Tornado and asyncio each log a lost connection as a traceback


def load_problem(name: str) -> Any:
    from odectl.cli import console
    from odectl.readers import files
    from odectl.readers.loading import load

    path, is_bundled = files.locate(name, "problems")
    if is_bundled and name != path.stem:
        console.note(f"{name} is not in this folder; using the bundled problem {path.stem}.")
    return load(name)
