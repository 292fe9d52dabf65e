import sys
from contextlib import suppress
from typing import Annotated, Any

import typer

from odectl.cli import console, flags, signals, streams
from odectl.errors import Abandoned
from odectl.results.tables import duration, figure

Records = list[dict[str, Any]]


@flags.with_settings
def command(
    problem: Annotated[str | None, flags.problem_argument()] = None,
    method: Annotated[
        list[str] | None,
        typer.Option("--method", "-m", metavar="LIST", help="NAME,NAME:OPTION=VALUE,... Default: all that apply."),
    ] = None,
    tol: Annotated[list[str] | None, typer.Option(metavar="LIST", help="Such as 1e-6,1e-9, or 1e-6..1e-12.")] = None,
    step: Annotated[list[str] | None, typer.Option(metavar="LIST", help="Fixed steps, in place of tolerances.")] = None,
    out: flags.Out = None,
    no_out: flags.NoOut = False,
    plot: flags.Plot = None,
    form: flags.PaperFormat = "table",
    quiet: flags.Quiet = False,
    **settings: Any,
) -> None:
    """Methods against tolerances or steps: a table, and work against precision."""
    form = flags.check_format(form, "markdown", "latex")
    if problem is None:
        console.note("No problem named; using the bundled problem kepler.")
    loaded = flags.load_problem(problem or "kepler")
    from odectl.cli.live import Display
    from odectl.studies.compare import Study

    flags.check_picture(plot)
    flags.check_out(out, no_out)
    from odectl.cli import compiling

    compiling.announce(quiet)
    study = Study(
        loaded, settings.pop("config"), settings | {"method": method or None, "tol": tol or None, "step": step or None}
    )
    signals.listen(study.monitor)
    records: Records = []
    display = Display(quiet or form == "json" and console.is_terminal(sys.stdout), transient=True)
    with display, suppress(Abandoned):
        for record in study.run():
            records.append(record | {"output": out and str(out)})
            if form == "json":
                console.records(records[-1:], form)
            if streams.is_unread() and not (out or plot):
                break
            display.show(len(records) / len(study.rows), lambda: console.rich_table(*cells(records[-18:])))
    if not records:
        raise Abandoned
    try:
        if out:
            study.save(records, out)
    finally:
        if form == "csv" or (form != "json" and not (quiet and form == "table")):
            print_study(records, form)
        for note in study.notes:
            console.note(note)
        console.warn(loaded.warnings)
    if plot:
        from odectl.studies.pictures import plot_study

        plot_study(records, plot)
    failed = [record for record in records if record["status"] == "failed"]
    for record in failed if form != "table" or quiet else ():
        console.note(f"error: {_failure(record)}")
    raise typer.Exit(signals.exit_code("interrupted" if study.monitor.interrupted else "failed" if failed else "ok"))


def _control(record: dict[str, Any]) -> str:
    return (
        figure(record["step"], 6)
        if record["step"]
        else figure(float(record["rtol"])).replace("0.0001", "1e-4").replace("0.001", "1e-3")
    )


def _failure(record: dict[str, Any]) -> str:
    return f"{record['label']} at {_control(record)} failed. {record['message']}"


def cells(records: Records) -> tuple[list[str], list[list[str]]]:
    def small(value: Any) -> str:
        return (
            "-" if value is None else f"{float(value):.1e}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")
        )

    def row(record: dict[str, Any]) -> list[str]:
        error = small(record["error"]) if record["status"] in ("ok", "stopped") else record["status"]
        drift = max((x for x in record["invariants"].values() if x is not None), key=float, default=None)
        return [
            *(record["label"], _control(record), str(record["ns"]), str(record["nrs"])),
            *(
                figure(record["hmin"], 2) if (record["hmin"] or 1) > 0.01 else small(record["hmin"]),
                figure(record["hmax"], 2),
                str(record["fcn"]),
            ),
            *("~" * (record["error"] is not None and not record["error_trusted"]) + error, small(drift)),
            *("-" if record["order"] is None else f"{record['order']:.1f}", duration(record["seconds"])),
        ]

    control = "step" if records and records[0]["step"] else "tol"
    return ["method", control, "ns", "nrs", "hmin", "hmax", "FCN", "error", "drift", "order", "time"], list(
        map(row, records)
    )


def print_study(records: Records, form: str) -> None:
    from odectl.studies.compare import fastest

    if form in ("json", "csv"):
        console.records(records, form)
        return
    console.table(*cells(records), records[0]["problem"] if records else "", form)
    if form == "table":
        for record in records:
            if record["status"] == "failed":
                print(console.printable(_failure(record)))
        rows = [
            (f"{goal:.0e}", best["label"], _control(best), duration(best["seconds"])) for goal, best in fastest(records)
        ]
        if rows:
            print()
            console.table(("error under", "fastest method", "at", "time"), rows)
