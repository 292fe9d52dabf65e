import sys
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import typer

from odectl.cli import console, flags, signals, streams
from odectl.errors import Abandoned, SolveError
from odectl.results.tables import duration, figure

MOST_LISTED = 30  # members in the summary; JSON and CSV have them all


@flags.with_settings
def command(
    problem: flags.ProblemArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=A:B:N", help="Or NAME=a,b,c: a parameter, a state or tol. Repeat for a grid."),
    ] = None,
    table: Annotated[Path | None, typer.Option("--from", metavar="CSV", help="A member a row.", readable=False)] = None,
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
    from odectl.studies.sweep import Plan

    plan = Plan(
        loaded,
        vary,
        table,
        settings["config"],
        {key: value for key, value in settings.items() if key != "config"},
        lanes,
    )
    varied = ["sweep", *(vary or []), *([table.stem] if table else [])]
    path = out if no_out else out or default_name(plan.job, plan.job.requested, settings, varied)
    flags.check_picture(plot)
    flags.check_out(path, no_out)
    plan.check_room(path and path.absolute().parent)
    with plan.batches(path) as batches:
        if batches.finished and not quiet:
            done = sum(stop - start for start, stop in batches.finished)
            console.note(f"Going on from {done} finished members in {path}.batches.")
        kept = " The finished batches are kept; the same command goes on from them." if path else ""
        try:
            result = _watched(plan, batches, jobs, scheduler, quiet)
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
            from odectl.results.canvas import canvas
            from odectl.results.sweep_plots import draw_sweep

            with canvas(plot) as figure:
                draw_sweep(figure, result)
    if result.stats.failed:
        console.note(f"error: {result.stats.message}")
        raise typer.Exit(1)


def _watched(plan: Any, batches: Any, jobs: int | None, scheduler: str | None, quiet: bool) -> Any:
    from odectl.cli.live import Display

    def progress(done: int, failed: int) -> None:
        display.show(done / plan.count, label=f"{done}/{plan.count} members, {failed} failed", last=done == plan.count)

    if scheduler is not None:
        import logging

        logging.disable()  # Dask, Tornado and asyncio each log a lost connection as a traceback
    from odectl.cli import compiling

    compiling.announce(quiet)
    signals.listen(plan.monitor)
    with Display(quiet) as display:
        result = plan.run(batches, jobs, scheduler, progress)
    signals.end_at_once()
    return result


def print_sweep(result: Any, form: str) -> None:
    from odectl.results.tables import csv_records

    stats, records = result.stats, result.records()
    if form != "table":
        has_header = False
        while not streams.is_unread() and (chunk := list(islice(records, 2000))):
            if form == "json":
                console.records(chunk, form)
            else:
                sys.stdout.write(csv_records(chunk).split("\n", has_header)[-1])
            has_header = True
        return
    shape = " by ".join(map(str, stats.shape)) + ": " + ", ".join(result.variables)
    rows = [("members", f"{stats.members} ({shape}), {stats.failed} failed")]
    rows += [("time", f"{duration(stats.elapsed)}, with {duration(stats.seconds)} of integration over all cores")]
    rows += [
        (
            "output",
            f"{'final values' if result.t is None else f'{len(result.t)} rows each'}, {stats.output or 'not written'}",
        )
    ]
    console.pairs(rows, f"sweep of {stats.problem} by {stats.method}: {stats.status}")
    if stats.members <= MOST_LISTED and len(result.states) <= 12:
        print()
        digits = 5 if console.is_terminal(sys.stdout) else 17
        header = [*result.variables, "status", result.time, *(f"final {name}" for name in result.states), "ns"]
        values = (
            [*each["varied"].values(), each["status"], each["t"], *each["final"].values(), each["ns"]]
            for each in records
        )
        console.table(header, [[str(x) if digits > 16 else figure(x, digits) for x in row] for row in values])
