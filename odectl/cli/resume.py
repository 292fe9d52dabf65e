import os
from contextlib import nullcontext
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
    from odectl.results.additions import copy_if_added_to
    from odectl.results.checkpoint import Checkpoint
    from odectl.results.claims import CHECKPOINT
    from odectl.results.files import is_result
    from odectl.results.reading import opened
    from odectl.results.run import Run
    from odectl.results.writing import write_run
    from odectl.solver.resume import continuation

    is_named = result.suffix == CHECKPOINT
    result = result.with_suffix("") if is_named else result
    found, target = Checkpoint(result), out or result
    is_in_place = os.path.realpath(target) == os.path.realpath(result)
    with found.claim:
        recovered = _recovered(found, is_in_place, is_named)
        with nullcontext(recovered) if recovered else opened(result) as earlier:
            if not isinstance(earlier, Run):
                advice = "A sweep goes on when its command is repeated."
                raise ProblemError(f"only a single run can be resumed. {advice}", Place(str(result)))
            job = continuation(earlier, str(result), until, max_steps)
            flags.check_picture(plot)
            flags.check_out(target)
            if is_in_place and (copy := copy_if_added_to(result)):
                console.warn([f"What another program has added to {result} is not carried on. It is kept in {copy}."])
            own = found if is_in_place and recovered else None
            write = write_run if is_in_place and is_result(result) else Run.save  # HDF5 stays that, under any name
            watcher = Watcher(job, lambda _: target, plot, form, quiet, checkpoint, earlier, own, write)
            run = watcher.integrate(estimate)
        watcher.finish(run)  # only now, since Windows replaces no open file


def _recovered(found: Any, is_in_place: bool, is_named: bool) -> Any:
    """The run in the checkpoint, if that is the one to go on from. In place, its claim is then held."""
    if not found.exists():
        console.warn([f"There is no {found.path}, so {found.result} itself goes on."] * is_named)
        return None
    if not is_in_place:  # nothing there changes, and its folder may be read-only
        return found.load() if is_named or not found.is_stale() else None
    if not found.claim.take():
        raise ProblemError("another odectl is still writing it. Let that end, or stop it.", Place(str(found.result)))
    if not found.is_stale():
        return found.load()
    stale = f"{found.result} was written after {found.path}, which is of another run."
    if is_named:
        raise ProblemError(f"{stale} To go on from the checkpoint, name a new result with --out.")
    console.warn([f"{stale} That is set aside: `odectl resume {found.set_aside()}` goes on from it."])
    found.claim.release()
    return None
