from typing import Annotated, Any

import typer

from odectl.cli import flags


@flags.with_settings_of_a_question("until")
def command(
    problem: flags.ProblemArgument,
    count: Annotated[str | None, typer.Option(metavar="K", help="Only the K largest. Default: all, up to 64.")] = None,
    skip: Annotated[
        str | None, typer.Option(metavar="T", help="A transient to leave out. Default: a tenth of the span.")
    ] = None,
    out: flags.Out = None,
    no_out: flags.NoOut = False,
    plot: flags.Plot = None,
    form: flags.Format = "table",
    quiet: flags.Quiet = False,
    **settings: Any,
) -> None:
    """Lyapunov exponents, with their uncertainty and the dimension."""
    form = flags.check_format(form)
    loaded = flags.load_problem(problem)
    from odectl.cli.answers import Destination
    from odectl.cli.live import Display
    from odectl.studies.lyapunov import Plan

    asked = settings | {"count": count, "skip": skip}
    plan = Plan(loaded, count, skip, *flags.config_apart(settings))
    destination = Destination(out, plot, form, quiet).checked(loaded.name, ["lyapunov"], asked, no_out)
    with Display(quiet, transient=True) as display:
        result = plan.run(display.show)
    destination.deliver(result)
