from pathlib import Path
from typing import Annotated, Any

import typer

from odectl.cli import flags


@flags.with_settings_of_a_question()
def command(
    problem: flags.ProblemArgument,
    data: Annotated[Path | None, typer.Option(metavar="CSV", help="The measured values.", readable=False)] = None,
    free: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Parameters and initial values to estimate: a,b or k=LOW:HIGH."),
    ] = None,
    time: Annotated[str | None, typer.Option(metavar="COLUMN", help="Default: the name of the time.")] = None,
    observe: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=EXPR", help="What a column measures; may be repeated.")
    ] = None,
    log: Annotated[bool | None, typer.Option(help="Fit the logarithms of the observations.")] = None,
    starts: Annotated[str | None, typer.Option(metavar="N", help="Search from N points inside the bounds.")] = None,
    seed: Annotated[str | None, typer.Option(metavar="S", help="Of those points. Default: 0.")] = None,
    jobs: Annotated[int | None, typer.Option(metavar="N", help="How many cores for them. Default: all.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Search on this Dask cluster.")] = None,
    out: flags.Out = None,
    no_out: flags.NoOut = False,
    plot: flags.Plot = None,
    form: flags.Format = "table",
    quiet: flags.Quiet = False,
    **settings: Any,
) -> None:
    """Estimate parameters from data, with standard errors and intervals."""
    form = flags.check_format(form)
    loaded = flags.load_problem(problem)
    from odectl.cli.answers import Destination
    from odectl.cli.live import Display
    from odectl.studies.fit import Plan

    own = {"data": data, "free": free, "time": time, "observe": observe, "log": log, "starts": starts, "seed": seed}
    parts = ["fit", *([data.stem] if data else []), *(free or []), *(observe or []), *["log"] * bool(log)]
    asked = settings | {"time": time, "starts": starts, "seed": seed}
    plan = Plan(loaded, own, *flags.config_apart(settings))
    destination = Destination(out, plot, form, quiet).checked(loaded.name, parts, asked, no_out)
    if scheduler is not None:
        flags.silence_dask()
    with Display(quiet, transient=True) as display:
        result = plan.run(jobs, scheduler, lambda share, label: display.show(share, label=label))
    destination.deliver(result)
