"""What `solve` and `resume` share: watch a run, keep it safe, save it and report it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from time import monotonic
from typing import Any

import typer

from odectl.backend import native
from odectl.cli import console, signals, summary
from odectl.cli.live import Display
from odectl.errors import WriteError
from odectl.kernel import peak
from odectl.results.checkpoint import Checkpoint
from odectl.results.run import Run
from odectl.results.spool import Spool
from odectl.results.tables import figure
from odectl.solver.integration import Integration, Monitor
from odectl.solver.job import Job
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
        self.checkpoint: Checkpoint | None = None
        self.saved_at = monotonic()

    def _progress(self, integration: Integration) -> None:
        state, settings = integration.state, self.job.settings
        share = (
            float((state.t - settings.start) / (settings.end - settings.start))
            if settings.end != settings.start
            else 1.0
        )
        self.display.show(
            share, partial(self._statistics, integration), integration.choice.method.name, last=integration.is_over
        )
        if self.target and integration.is_at_rest and 0 < self.interval < monotonic() - self.saved_at:
            self.checkpoint = self.checkpoint or Checkpoint(self.target(integration.method))
            self.checkpoint.save(self.recorder.snapshot(integration))
            self.saved_at = monotonic()

    def _statistics(self, integration: Integration) -> Any:
        state, counted = integration.state, integration.state.counters.save()
        drift = float(peak(state.drift.largest)) if state.sizes.invariants else None
        cells = [*(counted[key] for key in ("ns", "nrs", "hmin", "hmax", "fcn")), drift]
        header = (self.job.model.time, "ns", "nrs", "hmin", "hmax", "FCN", "abs. drift")
        table = console.rich_table(header, [[figure(float(state.t), 8), *map(figure, cells)]])
        for column in table.columns:
            column.min_width = 9
        return table

    def run(self, estimate: bool | None) -> None:
        console.announce_compiling(self.quiet)
        if self.target:
            native.meanwhile.append(partial(import_module, "h5py"))
        signals.listen(self.monitor)
        with self.display:
            run = solve_job(self.job, estimate, self.monitor, self.recorder, self._progress)
        if run.status == "interrupted":  # said at once, since many rows take a while to save
            again = f" Saving; `odectl resume {self.target(run.stats.method)}` goes on." if self.target else ""
            console.note(f"{run.stats.message}{again}")
        try:
            self._save(run)
        except WriteError:
            summary.report(run, self.form, self.quiet)
            raise
        summary.report(run, self.form, self.quiet)
        if run.status == "failed":
            console.note(f"error: {run.stats.message}")
        if self.plot and run.status != "interrupted":
            from odectl.studies.pictures import plot_run

            plot_run(run, self.plot)
        raise typer.Exit(signals.exit_code(run.status, self.monitor))

    def _save(self, run: Run) -> None:
        if self.target:
            path = self.target(run.stats.method)
            run.save(path)
            for checkpoint in (self.checkpoint, Checkpoint(path)):
                if checkpoint:
                    checkpoint.remove()
