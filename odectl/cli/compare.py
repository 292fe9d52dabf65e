import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from odectl.cli import console, flags, signals, streams
from odectl.cli.comparison import Records, cells, failure, print_study
from odectl.errors import Abandoned, Place, ProblemError
from odectl.solver.monitor import Monitor

OF_A_REFERENCE = ("set", "until", "digits", "config")  # the settings that mean something beside --from


@flags.with_settings
def command(
    problem: Annotated[str | None, flags.problem_argument()] = None,
    method: Annotated[
        list[str] | None,
        typer.Option("--method", "-m", metavar="LIST", help="NAME,NAME:OPTION=VALUE,... Default: all that apply."),
    ] = None,
    tol: Annotated[list[str] | None, typer.Option(metavar="LIST", help="Such as 1e-6,1e-9, or 1e-6..1e-12.")] = None,
    step: Annotated[
        list[str] | None, typer.Option(metavar="LIST", help="Fixed steps, such as 0.1,0.05 or 0.1..0.0125:4.")
    ] = None,
    runs: Annotated[
        Path | None, typer.Option("--from", metavar="FILE", help="Run nothing: take the JSON records of `solve`.")
    ] = None,
    column: Annotated[list[str] | None, typer.Option(hidden=True)] = None,  # to be refused with the reason
    out: flags.Out = None,
    no_out: flags.NoOut = False,
    plot: flags.Plot = None,
    form: flags.PaperFormat = "table",
    quiet: flags.Quiet = False,
    **settings: Any,
) -> None:
    """Methods against tolerances or steps: a table, and work against precision."""
    form = flags.check_format(form, "markdown", "latex")
    lists = {"method": method or None, "tol": tol or None, "step": step or None}
    if column:
        raise ProblemError("a comparison keeps no rows. Give it to `odectl solve`.", Place("--column"))
    if problem is None and runs is None:
        console.note("No problem named; using the bundled problem kepler.")
    loaded = None if runs and problem is None else flags.load_problem(problem or "kepler")
    flags.check_picture(plot)
    flags.check_out(out, no_out)
    from odectl.cli import compiling

    compiling.announce(quiet)
    monitor = Monitor()
    if runs:
        records = _recorded(runs, loaded, settings | lists, monitor, out, form, quiet)
    else:
        records = _run(loaded, settings | lists, monitor, out, form, quiet, is_drawn=plot is not None)
    if plot:
        from odectl.studies.compare.picture import plot_study

        plot_study(records, plot)
    failed = [record for record in records if record["status"] == "failed"]
    for record in failed if form != "table" or quiet else ():
        console.note(f"error: {failure(record)}")
    raise typer.Exit(signals.exit_code("interrupted" if monitor.interrupted else "failed" if failed else "ok"))


def _run(
    problem: Any, settings: dict[str, Any], monitor: Monitor, out: Path | None, form: str, quiet: bool, is_drawn: bool
) -> Records:
    from odectl.cli.live import Display
    from odectl.studies.compare import Study

    study = Study(problem, settings.pop("config"), settings, monitor)
    signals.listen(monitor)
    records: Records = []
    display = Display(quiet or form == "json" and console.is_terminal(sys.stdout), transient=True)
    with display, suppress(Abandoned):
        for record in study.run():
            records.append(record | {"output": out and str(out)})
            if form == "json":
                console.records(records[-1:], form)
            if streams.is_unread() and not (out or is_drawn):
                break
            display.show(len(records) / len(study.rows), lambda: console.rich_table(*cells(records[-18:])))
    if not records:
        raise Abandoned
    try:
        if out:
            study.save(records, out)
    finally:
        if form != "json" and not (quiet and form == "table"):
            print_study(records, form)
        for note in study.notes:
            console.note(note)
        console.warn(study.warnings)
    return records


def _recorded(
    runs: Path, problem: Any, settings: dict[str, Any], monitor: Monitor, out: Path | None, form: str, quiet: bool
) -> Records:
    from odectl.results.study import write_study
    from odectl.studies.compare.plan import Request
    from odectl.studies.compare.recorded import recorded

    for key, value in settings.items():
        if value is not None and not (problem and key in OF_A_REFERENCE):
            advice = "Name the problem too" if key in OF_A_REFERENCE else "Give it to `odectl solve`"
            raise ProblemError(f"--from takes the runs as they are. {advice}.", Place("--" + key.replace("_", "-")))
    job = problem and Request.of(problem, settings.pop("config"), settings).automatic()
    records, notes = recorded(runs, job, monitor)
    try:
        if out:
            write_study(records, problem.text if problem else "", [], {}, out)
    finally:
        if not (quiet and form == "table"):
            print_study(records, form)
        for note in notes:
            console.note(note)
    return records
