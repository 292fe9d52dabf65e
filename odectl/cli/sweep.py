from pathlib import Path
from typing import Annotated, Any

import typer

from odectl.cli import console, flags, signals
from odectl.errors import Abandoned, SolveError


@flags.with_settings
def command(
    problem: flags.ProblemArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=A:B:N",
            help="A parameter, a state or tol. Also A:B:N:log, a list a,b,c, normal(MEAN, SD), "
            "lognormal(MEDIAN, SIGMA) or uniform(A, B). Repeat for a grid.",
        ),
    ] = None,
    table: Annotated[
        Path | None,
        typer.Option("--from", metavar="FILE", help="A CSV file with a member in each row, or a fit.", readable=False),
    ] = None,
    label: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="A column of --from to carry along, such as an ID.")
    ] = None,
    sample: Annotated[str | None, typer.Option(metavar="N", help="How many draws from the distributions.")] = None,
    seed: Annotated[str | None, typer.Option(metavar="S", help="Of the draws. Default: 0.")] = None,
    estimate: Annotated[
        bool | None, typer.Option(help="Estimate the error of some members. Default: where that is cheap.")
    ] = None,
    firings: Annotated[bool, typer.Option(help="Keep the time and the state of each event's firings.")] = True,
    jobs: Annotated[int | None, typer.Option(metavar="N", help="How many cores. Default: all.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    lanes: Annotated[bool, typer.Option(help="Advance members side by side, where the method can.")] = True,
    out: flags.Out = None,
    no_out: flags.NoOut = False,
    plot: flags.Plot = None,
    form: flags.Format = "table",
    quiet: flags.Quiet = False,
    **settings: Any,
) -> None:
    """Many runs over parameters or initial values, into one file."""
    form = flags.check_format(form)
    loaded = flags.load_problem(problem)
    from odectl.cli.naming import default_name
    from odectl.cli.sweep_summary import print_sweep
    from odectl.results.files import is_csv
    from odectl.studies.members import Members
    from odectl.studies.sweep import Plan

    members, (config, keywords) = Members(vary, table, sample, seed, label), flags.config_apart(settings)
    plan = Plan(loaded, members, config, keywords, lanes, firings and not (no_out or (out and is_csv(out))))
    varied = ["sweep", *(vary or []), *([table.stem] if table else [])]
    varied += [f"{key}={value}" for key, value in (("sample", sample), ("seed", seed)) if value is not None]
    path = out if no_out else out or default_name(plan.job, plan.job.requested, settings, varied)
    flags.check_picture(plot)
    flags.check_out(path, no_out)
    plan.check(path and path.absolute().parent)
    with plan.batches(path) as batches:
        if batches.finished and not quiet:
            done = sum(stop - start for start, stop in batches.finished)
            console.note(f"Going on from {done} finished members in {path}.batches.")
        kept = " The finished batches are kept; the same command goes on from them." if path else ""
        try:
            result = _watched(plan, batches, jobs, scheduler, estimate, quiet)
            if path:
                result.save(path)
        except (Abandoned, KeyboardInterrupt):
            console.note(f"Interrupted.{kept}")
            raise typer.Exit(signals.exit_code("interrupted")) from None
        except SolveError as error:
            raise SolveError(f"{error}{kept}") from None
        if form != "table" or not quiet:
            print_sweep(result, form)
        console.warn(result.stats.warnings)
        if plot:
            from odectl.results.sweep_plots import plot_sweep
            from odectl.results.view import View

            console.warn(plot_sweep(result, plot, View()))
    if result.stats.failed:
        console.note(f"error: {result.stats.message}")
        raise typer.Exit(1)


def _watched(
    plan: Any, batches: Any, jobs: int | None, scheduler: str | None, estimate: bool | None, quiet: bool
) -> Any:
    from odectl.cli.live import Display

    def progress(done: int, failed: int) -> None:
        display.show(done / plan.count, label=f"{done}/{plan.count} members, {failed} failed", last=done == plan.count)

    if scheduler is not None:
        flags.silence_dask()
    from odectl.cli import compiling

    compiling.announce(quiet)
    signals.listen(plan.monitor)
    with Display(quiet) as display:
        result = plan.run(batches, jobs, scheduler, estimate, progress)
    signals.end_at_once()
    return result
