"""Many runs of one problem: checks what is asked, and gathers the result."""

from __future__ import annotations

import json
import os
import pickle
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from odectl.digests import digest
from odectl.errors import Place, ProblemError
from odectl.kernel import Array, Real
from odectl.model.settings import Rows
from odectl.readers import layers
from odectl.readers.document import Item
from odectl.readers.loading import load
from odectl.results.claims import BATCHES, Claim, beside
from odectl.results.files import check_target
from odectl.results.sweep import FAILED, SUSPICIONS, Sweep, SweepStats
from odectl.solver.monitor import Monitor
from odectl.solver.preparation import constants_for, from_layer, job_for
from odectl.solver.solve import solve_job
from odectl.studies.batches import BatchFolder, BatchStore
from odectl.studies.dispatch import finished_batches, pool
from odectl.studies.task import Task
from odectl.studies.variation import Variation
from odectl.studies.worker import grid_times
from odectl.version import VERSION

BATCH_BYTES = 8 * 2**20


def sweep(
    problem: Any,
    vary: Any = None,
    *,
    from_: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    lanes: bool = True,
    config: Any = None,
    out: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Sweep:
    """Solves a problem for every member of a grid, as in `vary={"e": "0:0.9:1000", "tol": [1e-9, 1e-12]}`, or for
    every row of the CSV file `from_`. Other keywords are those of `solve`. A failed member has the status "failed"."""
    plan = Plan(problem, vary, settings.pop("from", from_), config, settings, lanes)
    plan.check_room(None)
    check_target(out)
    with plan.batches(None if out is None else Path(out)) as batches:
        result = plan.run(batches, jobs, scheduler)
        if out is not None:
            result.load()
            result.save(out)
    return result


class Plan:
    def __init__(
        self, problem: Any, vary: Any, table: Any, config: Any, settings: dict[str, Any], lanes: bool = True
    ) -> None:
        problem, given = load(problem), {key for key, value in settings.items() if value is not None}
        # The file's output is for one run. A sweep keeps final values, unless it is asked for a grid.
        own = {key: item for key, item in problem.settings.items() if key not in layers.GRIDS}
        layer = layers.merge(
            own | {"save": Item("final", "")},
            layers.config_layer(layers.config_sections(config)),
            layers.flag_layer(settings),
        )
        self.problem = problem.with_values(layer["set"])
        self.layer: layers.Layer = layer | {"set": {}}
        constants = constants_for(self.problem, self.layer)
        job = self.job = job_for(constants, self.layer)
        if job.settings.grid.kind == Rows.STEPS:
            raise layer["save"].error(
                "the members of a sweep take different steps. Ask for a common grid with --every or --points."
            )
        with job.settings.arithmetic.active():
            self.variation = Variation(constants, vary, table)
            self.task = Task.of(constants, self.layer, self.variation.keys, "atol" in given, lanes)
        self.warnings = [*job.origin.warnings, *self._unused(layer, given)]
        self.monitor, self.count = Monitor(), self.variation.count
        numbers = (len(job.initial) + len(job.settings.columns)) * (
            1 + job.settings.grid.count + (job.settings.arithmetic.digits or 0) // 2
        )
        self.member_bytes = 8 * (numbers + len(self.variation.keys) + len(job.model.dynamics.invariants) + 12)

    def _unused(self, layer: layers.Layer, given: set[str]) -> Iterator[str]:
        """What the varied values take the place of."""
        for name in map(str, self.variation.keys):
            if name in layer["set"]:
                yield f"{name} is varied, so the value that is set for it is not used."
        if self.task.tolerance is None:
            return
        if given & {"tol", "tolerance", "rtol"}:
            yield "The tolerance is varied, so --tol and --rtol are not used."
        if not self.task.keeps_atol and layer.get("atol") not in (None, layer.get("rtol")):
            yield f"The tolerance is varied, so the atol at {layer['atol'].place()} is not used. --atol keeps one."
        if not self.job.policy.controls_error:
            yield "The tolerance is varied, but with a fixed step it does not choose the steps."

    @contextmanager
    def batches(self, result: Path | None) -> Iterator[BatchStore]:
        """Beside the result, if there is to be one. They stay there if anything goes wrong."""
        if result is None:
            yield BatchStore()
            return
        with Claim(result) as claim:
            if not claim.take():
                advice = "Wait for it to end, or choose another --out."
                raise ProblemError(f"another odectl is still writing it. {advice}", Place(str(result)))
            yield (folder := BatchFolder(beside(result, BATCHES), self._key()))
            folder.remove()

    def _key(self) -> str:
        task, origin = self.task, self.job.origin
        settings = [origin.written, self.job.keywords(), task.keeps_atol, task.has_lanes]
        asked = json.dumps([VERSION, task.job.model.digest, settings])
        return digest(f"{asked}{self.variation.fingerprint()}".encode())

    def check_room(self, folder: Path | None) -> None:
        """On disk the batches and the result exist side by side; so do they in memory."""
        needed = 2 * self.count * self.member_bytes
        if folder is not None:
            room, where = shutil.disk_usage(folder).free, "free on the disk"
        else:
            room, where = (
                os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else needed,
                "of memory",
            )
        if needed > room:
            sizes = f"needs {needed / 1e9:.3g} GB, and there are {room / 1e9:.3g} GB {where}"
            raise ProblemError(
                f"this sweep of {self.count} members is too large: it {sizes}. Use fewer members or output times."
            )

    def run(
        self,
        batches: BatchStore,
        jobs: int | None,
        scheduler: str | None,
        progress: Callable[[int, int], None] = lambda done, failed: None,
    ) -> Sweep:
        """Raises Abandoned on a signal; the finished batches are then in `batches`."""
        began, gaps = perf_counter(), batches.gaps(self.count)
        done = reused = self.count - sum(stop - start for start, stop in gaps)
        failed = sum(int((part["status"] == FAILED).sum()) for part in batches.parts())
        largest = max(1, BATCH_BYTES // self.member_bytes)
        with self.monitor.preparing():
            where = pool(jobs, scheduler, self.job.is_compiled)
        with closing(where):
            progress(done, failed)
            for span, part in finished_batches(
                where, pickle.dumps(self.task), self.variation.values, gaps, largest, self.monitor
            ):
                batches.add(span, part)
                done, failed = done + len(part["status"]), failed + int((part["status"] == FAILED).sum())
                progress(done, failed)
        return self._gathered(batches, reused, perf_counter() - began)

    def _gathered(self, batches: BatchStore, reused: int, elapsed: float) -> Sweep:
        job, settings = self.job, self.job.settings
        model, dynamics = job.model, job.model.dynamics
        failed, first = _find(part["status"] == FAILED for part in batches.parts())
        stats = SweepStats(
            status="failed" if failed else "ok",
            message=f"{failed} of {self.count} members failed. {self._explained(first)}" if failed else None,
            warnings=[*self.warnings, *job.first.method.remarks_on(self._finest(batches)), *self._suspicions(batches)],
            problem=job.origin.name,
            method=job.first.method.name,
            rtol=float(settings.rtol),
            atol=job.atol(),
            step=float(settings.step) or None,
            parameters=dict(zip(dynamics.parameters.labels, map(float, job.parameters), strict=True)),
            derived=self.task.derived(),
            members=self.count,
            failed=failed,
            reused=reused,
            shape=[axis.count for axis in self.variation.axes],
            digits=settings.arithmetic.digits,
            output=None,
            seconds=sum(float(part["seconds"].sum()) for part in batches.parts()),
            elapsed=elapsed,
            keeps_atol=self.task.keeps_atol,
        )
        labels = {"variable": list(map(str, self.variation.keys)), "state": dynamics.states.labels}
        labels |= {"invariant": list(dynamics.invariants.labels), "event": list(dynamics.event_names)}
        labels |= {"column": list(settings.columns.labels)} if settings.columns else {}
        with settings.arithmetic.active():
            t = grid_times(job).astype(float) if settings.grid.count else None
        tables = dict(model.stored_tables)
        return Sweep(
            stats,
            job.origin.text,
            job.keywords(),
            job.first.method.citation,
            model.time,
            labels,
            t,
            batches.parts,
            tables,
        )

    def _finest(self, batches: BatchStore) -> Real:
        """Of the members' tolerances."""
        if self.task.tolerance is None:
            return self.job.settings.rtol
        return min(part["varied"][:, self.task.tolerance].min() for part in batches.parts())

    def _suspicions(self, batches: BatchStore) -> Iterator[str]:
        """One for each kind. What a failed member has met is no news."""
        if not any(part["suspects"].any() for part in batches.parts()):
            return
        for suspect, words in SUSPICIONS.items():
            count, first = _find(
                np.where(part["status"] == FAILED, 0, part["suspects"] & suspect) for part in batches.parts()
            )
            if count:
                yield f"{count} of {self.count} members are in doubt. {words} {self._explained(first)}"

    def _explained(self, member: int) -> str:
        """The first of its kind is run again, for the reasons in full."""
        names = map(str, self.variation.keys)
        values = dict(zip(names, self.variation.values(member, member + 1)[0].tolist(), strict=True))
        where = (
            f"The first is member {member} ({', '.join(f'{name} = {float(x):.10g}' for name, x in values.items())})."
        )
        asked = (
            {"rtol" if self.task.keeps_atol else "tol": values.pop("tol")} if self.task.tolerance is not None else {}
        )
        try:
            layer = layers.merge(self.layer, layers.flag_layer({"set": values, "save": "final", **asked}))
            stats = solve_job(from_layer(self.problem, layer), monitor=self.monitor).stats
        except ProblemError as error:
            return f"{where} {str(error).splitlines()[0]}"
        reasons = [stats.message or ""] if stats.status == "failed" else stats.warnings
        return " ".join([where, *(reason for reason in reasons if reason not in self.warnings)])


def _find(marks: Iterable[Array]) -> tuple[int, int]:
    """How many members are marked, and the first."""
    count, first = 0, 0
    for marked in marks:
        found = np.flatnonzero(marked)
        first += 0 if count else int(found[0]) if len(found) else len(marked)
        count += len(found)
    return count, first
