from contextlib import nullcontext
from typing import Annotated

import typer

from odectl.cli import flags


def command(
    result: flags.ResultArgument,
    until: Annotated[str | None, typer.Option(metavar="T", help="Go on to this time. Default: the span's end.")] = None,
    max_steps: Annotated[str | None, typer.Option(metavar="N", help="In all. Default: as many again.")] = None,
    estimate: Annotated[
        bool | None, typer.Option(help="Estimate the global error, by a second run from the start.")
    ] = None,
    out: flags.Out = None,
    checkpoint: flags.Checkpoint = 60,
    plot: flags.Plot = None,
    form: flags.Format = "table",
    quiet: flags.Quiet = False,
) -> None:
    """Go on from where a result, or its checkpoint, ends."""
    form = flags.check_format(form)
    from odectl.cli.watcher import Watcher
    from odectl.errors import Place, ProblemError
    from odectl.results.checkpoint import Checkpoint
    from odectl.results.reading import opened
    from odectl.results.run import Run
    from odectl.solver.resume import continuation

    result = result.with_suffix("") if result.suffix == ".checkpoint" else result
    recovered = Checkpoint(result).load()
    with nullcontext(recovered) if recovered else opened(result) as earlier:
        if not isinstance(earlier, Run):
            raise ProblemError(
                "only a single run can be resumed. A sweep goes on when its command is repeated.", Place(str(result))
            )
        job = continuation(earlier, str(result), until, max_steps)
        flags.check_picture(plot)
        flags.check_out(out or result)
        Watcher(job, lambda _: out or result, plot, form, quiet, checkpoint, earlier).run(estimate)
