import os
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from odectl.cli import console, flags
from odectl.errors import Place, ProblemError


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
    from odectl.results.claims import CHECKPOINT
    from odectl.results.reading import opened
    from odectl.results.run import Run
    from odectl.solver.resume import continuation

    names_checkpoint = result.suffix == CHECKPOINT
    result = result.with_suffix("") if names_checkpoint else result
    recovered = _recovered(result, out or result, names_checkpoint)
    with nullcontext(recovered) if recovered else opened(result) as earlier:
        if not isinstance(earlier, Run):
            raise ProblemError(
                "only a single run can be resumed. A sweep goes on when its command is repeated.", Place(str(result))
            )
        job = continuation(earlier, str(result), until, max_steps)
        flags.check_picture(plot)
        flags.check_out(out or result)
        watcher = Watcher(job, lambda _: out or result, plot, form, quiet, checkpoint, earlier)
        run = watcher.integrate(estimate)
    watcher.finish(run)  # only now, since Windows replaces no open file


def _recovered(result: Path, target: Path, is_named: bool) -> Any:
    """The run in the result's checkpoint, if that is the one to go on from."""
    from odectl.results.checkpoint import Checkpoint

    found, is_in_place = Checkpoint(result), os.path.realpath(target) == os.path.realpath(result)
    if not found.exists():
        return None
    if not is_in_place:  # nothing there changes, and its folder may be read-only
        return found.load() if is_named or not found.is_stale() else None
    with found.claim as claim:
        if not claim.take():
            raise ProblemError("another odectl is still writing it. Let that end, or stop it.", Place(str(result)))
        if not found.is_stale():
            return found.load()
        stale = f"{result} was written after {found.path}, which is of another run."
        if is_named:
            raise ProblemError(f"{stale} To go on from the checkpoint, name a new result with --out.")
        console.warn([f"{stale} That is set aside: `odectl resume {found.set_aside()}` goes on from it."])
    return None
