from collections import Counter
from typing import Annotated, Any

import typer

from odectl.cli import console, flags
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

    chosen = experiments([name.lower() for name in names or ["all"]])
    if not names:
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
            console.records(cells, form)
        elif form != "csv" and not (quiet and form == "table"):
            _print(experiment, cells, form)
    everything = [cell for _, cells in results for cell in cells]
    if form == "csv":
        console.records(everything, form)
    if plot:
        from odectl.studies.figures import plot_experiments

        plot_experiments(results, plot)
    verdicts = Counter(cell["verdict"] for cell in everything)
    if not quiet or verdicts["failed"]:
        console.note(
            f"{verdicts['reproduced']} reproduced, {verdicts['erratum']} within their band by an erratum, "
            f"{verdicts['failed']} failed."
        )
    raise typer.Exit(1 if verdicts["failed"] else 0)


def _print(experiment: Any, cells: list[dict[str, Any]], form: str) -> None:
    from odectl.results.tables import latex_text

    reasons = list(dict.fromkeys(cell["why"] for cell in cells if cell["verdict"] == "erratum"))

    def verdict(cell: dict[str, Any]) -> str:
        if cell["verdict"] == "failed":
            return f"failed: not in [{figure(cell['band'][0])}, {figure(cell['band'][1])}]"
        return cell["verdict"] + (f" ({reasons.index(cell['why']) + 1})" if cell["why"] else "")

    rows = [(cell["quantity"], figure(cell["printed"], 5), figure(cell["ours"], 5), verdict(cell)) for cell in cells]
    title = f"{experiment.name}: {experiment.title}"
    words = latex_text if form == "latex" else str
    if form != "table":
        print(words(title) + "\n")
    console.table(("quantity", "printed", "ours", "verdict"), rows, title, form)
    gap = "" if form == "table" else "\n"
    print("".join(f"{gap}{words(f'({i}) {reason}')}\n" for i, reason in enumerate(reasons, 1)))
