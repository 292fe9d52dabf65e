from typing import Annotated

import typer

from odectl.cli import console, flags


def command(
    method: Annotated[
        list[str],
        typer.Argument(
            metavar="METHOD...", help="NAME, NAME:OPTION=VALUE or FILE.yaml.", autocompletion=flags.complete_method
        ),
    ],
    option: flags.Options = None,
    plot: flags.Plot = None,
    form: flags.PaperFormat = "table",
) -> None:
    """The regions of absolute stability of one method or several, in z = hλ."""
    form = flags.check_format(form, "markdown", "latex")
    from odectl.studies.stability import IMAGINARY_SLACK, regions

    found = regions(method, option)
    flags.check_picture(plot)
    header = ("real interval", "imaginary interval")
    rows = [["unbounded" if x is None else f"{x:.6g}" for x in (each.real, each.imaginary)] for each in found]
    if form in ("json", "csv"):
        keys = ("method", "options", "real", "imaginary")
        console.records([{key: getattr(each, key) for key in keys} for each in found], form)
    elif form == "table" and len(found) == 1:
        rows[0][1] += f" (growth under {IMAGINARY_SLACK:g} a step)" * (found[0].imaginary is not None)
        console.pairs(zip(header, rows[0], strict=True), found[0].label)
    else:
        console.table(("method", *header), [(x.label, *row) for x, row in zip(found, rows, strict=True)], form=form)
    if plot:
        from odectl.results.canvas import canvas, legend
        from odectl.studies.region_picture import draw_region

        with canvas(plot, (5.6, 5.2) if len(found) == 1 else (7, 6.5)) as figure:
            samples = draw_region(axes := figure.subplots(), found)
            if len(found) > 1:
                legend(axes, samples, [each.label for each in found])
