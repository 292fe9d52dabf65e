from typing import Annotated

import typer

from odectl.cli import console, flags


def command(
    method: Annotated[str, typer.Argument(help="See `odectl methods`.", autocompletion=flags.complete_method)],
    option: flags.Options = None,
    plot: flags.Plot = None,
    form: flags.Format = "table",
) -> None:
    """A method's region of absolute stability, in z = hλ."""
    form = flags.check_format(form)
    from odectl.studies.stability import IMAGINARY_SLACK, region

    found = region(method, option)
    flags.check_picture(plot)
    real, imaginary = found.real, found.imaginary
    if form == "table":
        lengths = [
            ("real interval", real, ""),
            ("imaginary interval", imaginary, f" (growth under {IMAGINARY_SLACK:g} a step)"),
        ]
        rows = [(name, "unbounded" if length is None else f"{length:.6g}{note}") for name, length, note in lengths]
        console.pairs(rows, " ".join([found.method, *(f"{key}={value}" for key, value in found.options.items())]))
    else:
        console.records(
            [{"method": found.method, "options": found.options, "real": real, "imaginary": imaginary}], form
        )
    if plot:
        from odectl.results.canvas import canvas
        from odectl.studies.pictures import draw_region

        with canvas(plot, (5.6, 5.2)) as figure:
            draw_region(figure.subplots(), [found])
