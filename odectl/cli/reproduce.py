from collections import Counter
from typing import Annotated, Any

import typer

from odectl.cli import console, flags
from odectl.errors import Place, ProblemError
from odectl.results.tables import figure


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME]...", help="A paper, one of its parts, or all. Default: list them."),
    ] = None,
    plot: flags.Plot = None,
    form: flags.PaperFormat = "table",
    quiet: flags.Quiet = False,
) -> None:
    """A paper's table or figure: the printed values beside ours."""
    form = flags.check_format(form, "markdown", "latex")
    from odectl.cli.live import Display
    from odectl.studies.reproduce import experiments
    from odectl.studies.reproduce.cells import Verdict

    chosen = experiments([name.lower() for name in names or ["all"]])
    if not names:
        if plot:
            raise ProblemError("name what to draw: a paper, one of its parts, or all.", Place("--plot"))
        if form in ("json", "csv"):
            console.records([{"name": each.name, "title": each.title} for each in chosen], form)
        else:
            console.table(("name", "what it is"), [(each.name, each.title) for each in chosen], form=form)
        return
    flags.check_picture(plot)
    from odectl.cli import compiling

    compiling.announce(quiet)
    results = []
    for i, experiment in enumerate(chosen):
        with Display(quiet, transient=True) as display:
            display.show(i / len(chosen), label=experiment.name, last=True)
            cells = list(experiment.cells())
        results.append((experiment, cells))
        if form == "json":
            console.records([cell.record() for cell in cells], form)
        elif form != "csv" and not (quiet and form == "table"):
            _print(experiment, cells, form)
    everything = [cell for _, cells in results for cell in cells]
    if form == "csv":
        console.records([cell.record() for cell in everything], form)
    if plot:
        from odectl.studies.reproduce.figures import plot_experiments

        plot_experiments(results, plot)
    counts = Counter(cell.verdict for cell in everything)
    if not quiet or counts[Verdict.FAILED]:
        console.note(", ".join(f"{counts[verdict]} {verdict}" for verdict in Verdict) + ".")
    raise typer.Exit(1 if counts[Verdict.FAILED] else 0)


def _value(value: Any, digits: int = 5) -> str:
    return "unbounded" if value == float("inf") else figure(value, digits)


def _band(low: Any, high: Any) -> str:
    return _value(low) if low == high else f"{_value(low, 4)} to {_value(high, 4)}"


def _print(experiment: Any, cells: list[Any], form: str) -> None:
    from odectl.results.latex import latex_text

    reasons = list(dict.fromkeys(cell.why for cell in cells if cell.why))
    columns = {
        "quantity": [cell.quantity for cell in cells],
        "printed": [_value(cell.printed) for cell in cells],
        "ours": [_value(cell.ours) for cell in cells],
        "band": [_band(*cell.band) for cell in cells],
        "verdict": [cell.verdict + (f" ({reasons.index(cell.why) + 1})" if cell.why else "") for cell in cells],
    }
    if any(cell.beside for cell in cells):
        columns["also printed; not run"] = [cell.beside or "" for cell in cells]
    title = f"{experiment.name}: {experiment.title}"
    if form == "markdown":
        print(title + "\n")
    console.table(list(columns), zip(*columns.values(), strict=True), title, form)
    notes = [f"({i}) {reason}" for i, reason in enumerate(reasons, 1)]
    if form == "latex":
        notes = [rf"{{\footnotesize\noindent {latex_text(note)}\par}}" for note in notes]
    gap = "" if form == "table" else "\n"
    (console.say if form == "table" else print)("".join(f"{gap}{note}\n" for note in notes))
