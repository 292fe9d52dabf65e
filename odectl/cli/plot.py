from typing import Annotated

import typer

from odectl.cli import console, flags


def command(
    result: flags.ResultArgument,
    x: Annotated[
        str | None, typer.Option("--x", metavar="NAME", help="Along the horizontal axis. Default: time.")
    ] = None,
    y: Annotated[
        list[str] | None, typer.Option("--y", metavar="NAMES", help="States, columns or invariants. Default: all.")
    ] = None,
    z: Annotated[str | None, typer.Option("--z", metavar="NAME", help="A third axis; in a sweep, the colour.")] = None,
    plot: flags.Plot = None,
) -> None:
    """Pictures from a result: in a window, or with --plot in a file."""
    from odectl.errors import ProblemError
    from odectl.readers.numbers import split_list
    from odectl.results.canvas import canvas, has_display
    from odectl.results.reading import opened
    from odectl.results.run import Run
    from odectl.results.sweep_plots import draw_sweep
    from odectl.studies import pictures

    names = [name for text in y or [] for name in split_list(text)]
    with opened(result) as found:
        path = plot or (None if has_display() else result.with_suffix(".png"))
        flags.check_picture(path)
        if isinstance(found, Run):
            pictures.plot_run(found, path, x, names, z)
        elif isinstance(found, list):
            from odectl.studies.compare.picture import plot_study

            plot_study(found, path)
        else:
            try:
                for name in filter(None, [x if x != found.time else None, *names, z]):
                    found.locate(name)
            except KeyError as error:
                raise ProblemError(error.args[0]) from None
            with canvas(path, (9, 6)) as figure:
                draw_sweep(figure, found, x, names, z)
    if path and not plot:
        console.note(f"There is no display, so the picture is in {path}.")
