from pathlib import Path
from typing import Annotated, Any

import typer

from odectl.cli import console, flags
from odectl.errors import Place, ProblemError


def command(
    result: flags.ResultArgument,
    x: Annotated[
        str | None, typer.Option("--x", metavar="NAME", help="Along the horizontal axis. Default: time.")
    ] = None,
    y: Annotated[
        list[str] | None,
        typer.Option("--y", metavar="NAMES", help="States, families, columns or invariants; in a sweep, measures too."),
    ] = None,
    z: Annotated[str | None, typer.Option("--z", metavar="NAME", help="A third axis; in a sweep, the colour.")] = None,
    event: Annotated[str | None, typer.Option(metavar="NAME", help="A point for each firing of this event.")] = None,
    at: Annotated[
        list[str] | None, typer.Option(metavar="TIMES", help="Families at these times, as curves or images.")
    ] = None,
    logx: Annotated[bool, typer.Option("--logx", help="A logarithmic horizontal axis.")] = False,
    logy: Annotated[bool, typer.Option("--logy", help="A logarithmic vertical axis; in an image, colours.")] = False,
    data: Annotated[Path | None, typer.Option(metavar="CSV", help="Measured values on top.", readable=False)] = None,
    plot: flags.Plot = None,
) -> None:
    """Pictures from a result: in a window, or with --plot in a file."""
    from odectl.readers.numbers import constant, split_list
    from odectl.results.answer import Answer
    from odectl.results.canvas import has_display
    from odectl.results.reading import opened
    from odectl.results.run import Run
    from odectl.results.view import View

    names, times = ([part for text in texts or [] for part in split_list(text)] for texts in (y, at))
    view = View(x, names, z, event, [float(constant(text, "--at")) for text in times], logx, logy)
    if event and at:
        raise ProblemError("give --event or --at, not both.")
    with opened(result) as found:
        path = plot or (None if has_display() else result.with_suffix(".png"))
        flags.check_picture(path)
        if isinstance(found, list):
            from odectl.studies.compare.picture import plot_study

            if event or at or logx or logy or data:
                raise ProblemError("a comparison has one picture, and takes no other flag than --plot.")
            console.warn(["A comparison has one picture, so --x, --y and --z are not used."] * bool(x or y or z))
            plot_study(found, path)
        elif isinstance(found, Answer):
            from odectl.results.answer_plots import plot_answer

            if x or z or event or at or data:
                raise ProblemError("this result's picture takes only --y, --logx and --logy.")
            console.warn(plot_answer(found, path, view))
        elif isinstance(found, Run):
            from odectl.studies.run_pictures import lets_of, plot_run

            observed = data and _observations(data, [*found.names, *lets_of(found)], found.time)
            console.warn(plot_run(found, path, view._replace(data=observed or None)))
        else:
            from odectl.results.sweep_plots import plot_sweep

            observed = data and _observations(data, [x for each in found.labels.values() for x in each], found.time)
            console.warn(plot_sweep(found, path, view._replace(data=observed or None)))
    if path and not plot:
        console.note(f"There is no display, so the picture is in {path}.")


def _observations(path: Path, names: list[str], time: str) -> Any:
    from odectl.readers.observations import Observations

    return Observations(path, names, time, Place("--data"))
