from typing import Annotated, Any

import typer

from odectl.cli import flags


@flags.with_settings_of_a_question("column")
def command(
    problem: flags.ProblemArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=A:B", help="Follow the branch from A to B, with its folds and Hopf points."),
    ] = None,
    out: flags.Out = None,
    no_out: flags.NoOut = False,
    plot: flags.Plot = None,
    form: flags.Format = "table",
    quiet: flags.Quiet = False,
    **settings: Any,
) -> None:
    """Steady states with their eigenvalues, and how they move with a parameter."""
    form = flags.check_format(form)
    loaded = flags.load_problem(problem)
    from odectl.cli.answers import Destination
    from odectl.cli.live import Display
    from odectl.studies.steady import Plan

    plan = Plan(loaded, vary, *flags.config_apart(settings))
    destination = Destination(out, plot, form, quiet).checked(loaded.name, ["steady", *(vary or [])], settings, no_out)
    with Display(quiet, transient=True) as display:
        result = plan.run(display.show)
    destination.deliver(result)
