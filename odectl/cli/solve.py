from pathlib import Path
from typing import Annotated, Any

import typer

from odectl.cli import console, flags


@flags.with_settings
def command(
    problem: flags.ProblemArgument,
    estimate: Annotated[
        bool | None, typer.Option(help="Estimate the global error by a second run. Default: where that is cheap.")
    ] = None,
    accuracy: Annotated[
        str | None,
        typer.Option(metavar="E", help="Tighten the tolerance, and add digits, until that estimate is below E."),
    ] = None,
    sensitivity: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Derivatives of the solution by these parameters and initial values."),
    ] = None,
    out: flags.Out = None,
    no_out: flags.NoOut = False,
    checkpoint: flags.Checkpoint = 60,
    plot: flags.Plot = None,
    form: flags.Format = "table",
    quiet: flags.Quiet = False,
    **settings: Any,
) -> None:
    """One run: live statistics, a summary and an HDF5 file."""
    form = flags.check_format(form)
    loaded = flags.load_problem(problem)
    from odectl.cli.naming import default_name
    from odectl.cli.watcher import Watcher
    from odectl.errors import ProblemError
    from odectl.solver.preparation import prepare

    job = prepare(loaded, accuracy=accuracy, sensitivity=sensitivity or None, **settings)
    if accuracy is not None and estimate is False:
        raise ProblemError("--accuracy needs the estimate that --no-estimate turns off. Drop one of them.")

    if (
        job.settings.arithmetic.digits
        and job.settings.has_tolerance
        and job.settings.rtol > 1e-16
        and not (settings["tol"] or settings["rtol"] or quiet)
    ):
        source = "config" if settings["config"] else "file"
        console.note(
            f"The {source}'s tolerance, {float(job.settings.rtol):g}, still holds. To use the digits, give --tol."
        )

    def target(method: str) -> Path:
        return out or default_name(
            job, method, settings | {"accuracy": accuracy}, [f"by={x}" for x in sensitivity or ()]
        )

    flags.check_picture(plot)
    flags.check_out(out if no_out else target(job.first.method.name), no_out)
    watcher = Watcher(job, None if no_out else target, plot, form, quiet, checkpoint)
    watcher.finish(watcher.integrate(estimate))
