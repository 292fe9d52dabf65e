"""What `solve` and `resume` share: watch a run, keep it safe, save it and report it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from time import monotonic
from typing import Any

import typer

from odectl.backend import objects
from odectl.cli import compiling, console, signals, summary
from odectl.cli.live import Display
from odectl.errors import WriteError
from odectl.kernel import peak
from odectl.results.checkpoint import Checkpoint
from odectl.results.files import is_result
from odectl.results.run import Run
from odectl.results.spool import Spool
from odectl.results.tables import figure
from odectl.solver.integration import Integration
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.solver.recorder import Recorder
from odectl.solver.solve import solve_job


class Watcher:
    """Shows a run as it goes, and keeps its checkpoint and its result."""

    def __init__(
        self,
        job: Job,
        target: Callable[[str], Path] | None,  # the result's path, from the name of the method that ran
        plot: Path | None,
        form: str,
        quiet: bool,
        interval: float,  # between checkpoints
        earlier: Run | None = None,
        checkpoint: Checkpoint | None = None,  # from which that has come, if it is the target's own
        write: Callable[[Run, Path], None] = Run.save,
    ) -> None:
        self.job, self.target, self.plot, self.form, self.quiet, self.interval = (
            job,
            target,
            plot,
            form,
            quiet,
            interval,
        )
        folder = self.target(self.job.first.method.name).absolute().parent if self.target else None
        self.monitor = Monitor()
        self.recorder = Recorder(self.job, partial(Spool, folder=folder, keep=bool(folder or plot)), earlier)
        self.display = Display(self.quiet)
        self.checkpoint, self.write = checkpoint, write
        self.saved_at = monotonic()

    def _progress(self, integration: Integration) -> None:
        state, settings = integration.state, integration.job.settings
        share = (
            float((state.t - settings.start) / (settings.end - settings.start))
            if settings.end != settings.start
            else 1.0
        )
        self.display.show(
            share, partial(self._statistics, integration), integration.choice.method.name, last=integration.is_over
        )
        if self.target and integration.is_at_rest and 0 < self.interval < monotonic() - self.saved_at:
            self._keep(self.recorder.snapshot(integration), self.target(integration.method))
            self.saved_at = monotonic()

    def _keep(self, run: Run, result: Path) -> None:
        is_first = self.checkpoint is None
        checkpoint = self.checkpoint = self.checkpoint or Checkpoint(result)
        if not checkpoint.claim.take():
            console.warn([f"Another run is writing {result} too, so this one has no checkpoint."] * is_first)
            return
        other = checkpoint.set_aside() if checkpoint.is_of_another(run) else None
        checkpoint.save(run)
        if other:
            console.warn([f"{checkpoint.path} was of another run. `odectl resume {other}` goes on from that."])

    def _statistics(self, integration: Integration) -> Any:
        state, counted = integration.state, integration.state.counters.save()
        drift = float(peak(state.drift.largest)) if state.sizes.invariants else None
        cells = [*(counted[key] for key in ("ns", "nrs", "hmin", "hmax", "fcn")), drift]
        header = (self.job.model.time, "ns", "nrs", "hmin", "hmax", "FCN", "abs. drift")
        return console.rich_table(header, [[figure(float(state.t), 8), *map(figure, cells)]], narrowest=9)

    def integrate(self, estimate: bool | None) -> Run:
        compiling.announce(self.quiet)
        if self.target:
            objects.meanwhile.append(partial(import_module, "h5py"))
        signals.listen(self.monitor)
        with self.display:
            job, note = replace(self.job, is_one_off=True), (lambda text: None) if self.quiet else console.note
            return solve_job(job, estimate, self.monitor, self.recorder, self._progress, note)

    def finish(self, run: Run) -> None:
        """Saves first, since what reads our words may be gone or stuck."""
        path = self.target(run.stats.method) if self.target else None
        if path and run.status == "interrupted" and self.display.active:  # many rows take a while
            console.note("Saving.")
        try:
            if path:
                self.write(run, path)
        except WriteError:
            summary.report(run, self.form, self.quiet)
            raise
        try:
            signals.end_at_once()
            self._present(run, path)
        finally:
            self._tidy(run, path)
        raise typer.Exit(signals.exit_code(run.status))

    def _present(self, run: Run, path: Path | None) -> None:
        summary.report(run, self.form, self.quiet)
        if run.status == "interrupted":
            console.note(
                f"{run.stats.message}" + (f" `odectl resume {path}` goes on." if path and is_result(path) else "")
            )
            return
        if run.status == "failed":
            console.note(f"error: {run.stats.message}")
        if self.plot:
            from odectl.results.view import View
            from odectl.studies.run_pictures import plot_run

            console.warn(plot_run(run, self.plot, View()))

    def _tidy(self, run: Run, path: Path | None) -> None:
        self.recorder.rows.close()  # Windows removes no open file
        self.recorder.log.close()
        if self.checkpoint:
            self.checkpoint.remove(run)
        if path:  # of an earlier try
            Checkpoint(path).remove(run)
