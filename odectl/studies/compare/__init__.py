"""Methods against tolerances or steps: the table of a methods paper."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from odectl.errors import Abandoned, KernelError
from odectl.readers.loading import load
from odectl.results.files import check_target
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.studies.compare.judging import Record, judged
from odectl.studies.compare.plan import Plan, Request
from odectl.studies.compare.reference import Reference, stats_of

REPEATS, REPEAT_SECONDS = 5, 0.2


def compare(
    problem: Any = "kepler", *, config: Any = None, out: str | os.PathLike[str] | None = None, **settings: Any
) -> list[Record]:
    """One record a run, as `pandas.DataFrame` takes them. `method`, `tol` and `step` take lists, and the other
    keywords are those of `solve`. A run that fails is a record with its reason."""
    study = Study(problem, config, settings)
    check_target(out)
    records = list(study.run())
    if out is not None:
        study.save(records, out)
    return records


class Study:
    def __init__(self, problem: Any, config: Any, settings: dict[str, Any], monitor: Monitor | None = None) -> None:
        self.request = Request.of(load(problem), config, settings)
        self.monitor, self.notes = monitor or Monitor(), list[str]()
        self.reference = Reference(self.request.automatic(), self.monitor)
        plan = Plan(self.request, self.reference)
        self.rows, self.warnings = plan.rows, plan.warnings()

    def run(self) -> Iterator[Record]:
        self.notes += self.reference.find(min(row.job.settings.rtol for row in self.rows))
        record = None
        for label, job in self.rows:
            if self.monitor.interrupted:
                return
            try:
                with job.settings.arithmetic.active():
                    measured = self._measure(job)
            except KernelError as fault:  # of a plug-in, which must not cost the others their rows
                measured = self._unrun(job, str(fault).partition("\n")[0])
            record = judged(self.reference.with_error(measured) | {"label": label}, self.reference.doubt, record)
            yield record

    def _measure(self, job: Job) -> Record:
        allowed, job = None, replace(job, compiles_at_once=True)
        if "max_steps" not in self.request.common and not job.settings.step:
            needed = self.reference.automatically(job.settings.rtol).ns
            allowed = min(job.settings.max_steps, 1000 * needed + 20_000 if job.is_compiled else 100 * needed + 5000)
            job = job.with_settings(max_steps=allowed)
        stats = stats_of(job, self.monitor)
        if stats.status == "failed" and stats.ns == allowed:
            is_misfit = self.reference.is_stiff(job.settings.rtol) and not job.first.method.stiff
            stats.message = f"Given up after {allowed} steps, far more work than the {needed} that auto needs."
            stats.message += " The problem is stiff." if is_misfit else ""
        times = [stats.seconds]
        while (
            stats.is_complete and len(times) < REPEATS and sum(times) < REPEAT_SECONDS and not self.monitor.interrupted
        ):
            with suppress(Abandoned):
                again = stats_of(job, self.monitor)
                times += [again.seconds] if again.is_complete else []
        return stats.record() | {"seconds": min(times)}

    def _unrun(self, job: Job, message: str) -> Record:
        """The record of no steps at all."""
        still = self.reference.job.with_settings(end=job.settings.start, rtol=job.settings.rtol, atol=job.settings.atol)
        failure = {"status": "failed", "message": message, "step": float(job.settings.step) or None}
        blank = {"method": job.requested, "final": {}, "invariants": {}, "seconds": 0.0}
        return stats_of(still, self.monitor).record() | failure | blank

    def save(self, records: list[Record], path: str | os.PathLike[str]) -> None:
        from odectl.results.study import write_study

        if len(records) < len(self.rows):
            records[-1]["warnings"].append(f"The comparison was interrupted: {len(records)} of {len(self.rows)} runs.")
        problem = self.request.problem
        settings = [row.job.keywords() for row in self.rows]
        write_study(records, problem.text, settings, dict(problem.model.stored_tables), path)
