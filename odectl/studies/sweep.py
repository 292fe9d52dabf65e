"""Many runs of one problem: checks what is asked, and gathers the result."""

from __future__ import annotations

import json
import os
import pickle
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from odectl.arithmetic import DOUBLES
from odectl.digests import digest
from odectl.errors import Place, ProblemError
from odectl.kernel import Real
from odectl.model.settings import Rows
from odectl.model.setup import Setup
from odectl.readers import layers
from odectl.readers.document import Item
from odectl.readers.loading import load
from odectl.results.claims import BATCHES, Claim, beside
from odectl.results.files import check_target
from odectl.results.percentiles import percentiles
from odectl.results.reading import fit_in
from odectl.results.sweep import Sweep
from odectl.results.sweep_record import FAILED, FIRINGS, MEMBER, Part, SweepStats
from odectl.solver.configs import config_layer
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.solver.preparation import constants_for, from_layer, job_for
from odectl.studies import estimates, findings
from odectl.studies.batches import BatchFolder, BatchStore, ScratchBatches
from odectl.studies.dispatch import BATCH_BYTES, finished_batches, pool
from odectl.studies.members import TOL, Members
from odectl.studies.task import Task
from odectl.studies.variation import Variation
from odectl.studies.worker import grid_times
from odectl.version import VERSION

CHECKED_AT_ONCE = 2**14  # members


def sweep(
    problem: Any,
    vary: Any = None,
    *,
    from_: Any = None,
    sample: int | None = None,
    seed: int | None = None,
    label: str | Sequence[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    lanes: bool = True,
    firings: bool = True,
    estimate: bool | None = None,
    config: Any = None,
    out: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Sweep:
    """Solves a problem for every member of a grid, as in `vary={"e": "0:0.9:1000", "tol": [1e-9, 1e-12]}`; for `sample`
    draws from distributions; or for every row of `from_`, a CSV file or a data frame.

    Other keywords are those of `solve`. A failed member has the status "failed".
    """
    members = Members(vary, settings.pop("from", from_), sample, seed, label)
    plan = Plan(problem, members, config, settings, lanes, firings)
    plan.check(None)
    check_target(out)
    with nullcontext(BatchStore()) if out is None else plan.batches(Path(out)) as batches:
        result = plan.run(batches, jobs, scheduler, estimate)
        result.load()
        if out is not None:
            result.save(out)
    return result


def _of_a_fit(fit: Any, own: layers.Layer) -> layers.Layer:
    """What it had fixed, and as columns what it observed."""
    known = {left.content for left, _ in own["columns"].pairs("columns")} if "columns" in own else set()
    columns = {name: text for name, text in fit.settings["derived"].items() if name not in known}
    return layers.flag_layer({"set": fit.fixed_values(), "column": columns}) | {"remarks": fit.remarks(is_drawn=True)}


class Plan:
    def __init__(
        self, problem: Any, members: Members, config: Any, settings: dict[str, Any], lanes: bool, firings: bool
    ) -> None:
        problem, given = load(problem), {key for key, value in settings.items() if value is not None}
        fit = fit_in(members.table)
        members = members._replace(table=fit or members.table)
        # The file's output is for one run. A sweep keeps final values, unless it is asked for a grid.
        own = {key: item for key, item in problem.settings.items() if key not in layers.GRIDS}
        layer = layers.merge(
            own | {"save": Item("final", "")},
            _of_a_fit(fit, own) if fit else {},
            config_layer(config),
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
            self.variation = Variation(constants, members)
            self.task = Task.of(constants, self.layer, self.variation.keys, "atol" in given, lanes)
        self.task.keeps_firings = firings
        self.warnings = [*job.origin.warnings, *self._unused(layer, given), *self.variation.warnings()]
        self.monitor, self.count = Monitor(), self.variation.count
        width = len(job.initial) + len(job.model.dynamics.invariants) + len(job.settings.columns)
        numbers = width * (1 + job.settings.grid.count) + len(job.settings.measures.labels)
        self.member_bytes = 8 * (
            numbers * (1 + (job.settings.arithmetic.digits or 0) // 2) + len(self.variation.keys) + 16
        )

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
            with tempfile.SpooledTemporaryFile(BATCH_BYTES) as file:
                yield ScratchBatches(file)
            return
        with Claim(result) as claim:
            if not claim.take():
                advice = "Wait for it to end, or choose another --out."
                raise ProblemError(f"another odectl is still writing it. {advice}", Place(str(result)))
            yield (folder := BatchFolder(beside(result, BATCHES), self._key()))
            folder.remove()

    def _key(self) -> str:
        task, origin = self.task, self.job.origin
        settings = [origin.written, self.job.keywords(), task.keeps_atol, task.has_lanes, task.keeps_firings]
        asked = json.dumps([VERSION, task.job.model.digest, settings])
        return digest(f"{asked}{self.variation.fingerprint()}".encode())

    def check(self, folder: Path | None) -> None:
        """What takes a look at the disk, or at every member."""
        self._check_room(folder)
        if self.job.settings.measures.labels:
            self._check_windows()

    def _check_windows(self) -> None:
        job, measures = self.task.job, self.task.job.settings.measures
        for first in range(0, self.count, CHECKED_AT_ONCE):
            values = self.variation.values(first, min(first + CHECKED_AT_ONCE, self.count))
            setup = Setup(job.model, DOUBLES, values.astype(float))
            windows, span = setup.evaluate(measures.windows.nodes), setup.constants(self.task.span)
            if windows.ndim == span.ndim == 1:
                return
            windows, span = (np.broadcast_to(x, (len(values), x.shape[-1])) for x in (windows, span))
            misfits = measures.misfits(windows, span[:, :1], span[:, 1:], DOUBLES.eps)
            if len(found := np.argwhere(misfits & (span == span).all(axis=1)[:, None])):
                m, k = found[0].tolist()
                case = f"for {self.variation.describe(first + m)}, "
                raise measures.refusal(k, windows[m], span[m, 0], span[m, 1], case)

    def _check_room(self, folder: Path | None) -> None:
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
        estimate: bool | None,
        progress: Callable[[int, int], None] = lambda done, failed: None,
    ) -> Sweep:
        """Raises Abandoned on a signal; the finished batches are then in `batches`."""
        began, gaps = perf_counter(), batches.gaps(self.count)
        done = reused = self.count - sum(stop - start for start, stop in gaps)
        failed = sum(int((part["status"] == FAILED).sum()) for part in batches.parts("status"))
        largest = max(1, BATCH_BYTES // self.member_bytes)
        with self.monitor.preparing():
            where = pool(jobs, scheduler, self.job.is_compiled)
        with closing(where):
            progress(done, failed)
            for span, part in finished_batches(
                where, pickle.dumps(self.task), self.variation.values, gaps, largest, self.monitor
            ):
                part[FIRINGS][:, MEMBER] += span[0]
                batches.add(span, part)
                done, failed = done + len(part["status"]), failed + int((part["status"] == FAILED).sum())
                progress(done, failed)
        result = self._gathered(batches, reused)
        stats, describe = result.stats, self.variation.describe
        findings.note(stats, batches, self._job_of, describe, self.monitor)
        if estimate is not False:
            members = estimates.sample(self.job, batches, self.count, bool(estimate))
            estimates.note(stats, estimates.of_members(members, self._job_of, self.monitor), describe)
        stats.percentiles = percentiles(result)
        stats.elapsed = perf_counter() - began
        return result

    def _job_of(self, member: int, **asked: object) -> Job:
        """As `solve` would make it."""
        values = self.variation.by_name(member)
        if self.task.tolerance is not None:
            asked["rtol" if self.task.keeps_atol else "tol"] = values.pop("tol")
        job = from_layer(self.problem, layers.merge(self.layer, layers.flag_layer({"set": values, **asked})))
        return replace(job, is_one_off=True)

    def _gathered(self, batches: BatchStore, reused: int) -> Sweep:
        job, settings, variation = self.job, self.job.settings, self.variation
        model, dynamics, method = job.model, job.model.dynamics, job.first.method
        stats = SweepStats(
            status="ok",
            message=None,
            warnings=[*self.warnings, *method.remarks_on(self._finest())],
            problem=job.origin.name,
            method=method.name,
            rtol=float(settings.rtol),
            atol=job.atol(),
            step=float(settings.step) or None,
            parameters=dict(zip(dynamics.parameters.labels, map(float, job.parameters), strict=True)),
            derived=self.task.derived(),
            members=self.count,
            failed=0,
            reused=reused,
            shape=[axis.count for axis in variation.axes],
            digits=settings.arithmetic.digits,
            output=None,
            seconds=sum(float(part["seconds"].sum()) for part in batches.parts("seconds")),
            elapsed=0.0,
            keeps_atol=self.task.keeps_atol,
            seed=variation.drawn.seed if variation.drawn else None,
            grouped_by=variation.grouped_by(),
        )
        labels = {"variable": list(map(str, variation.keys)), "state": dynamics.states.labels}
        labels |= {"invariant": list(dynamics.invariants.labels), "event": list(dynamics.event_names)}
        more = {"column": settings.columns.labels, "measure": settings.measures.labels, "label": variation.label_names}
        labels |= {dimension: list(names) for dimension, names in more.items() if names}
        with settings.arithmetic.active():
            t = grid_times(job).astype(float) if settings.grid.count else None

        def parts() -> Iterator[Part]:
            for span, part in zip(sorted(batches.finished), batches.parts(), strict=True):
                yield part | ({"member_labels": variation.labels(*span)} if variation.label_names else {})

        log = (lambda: (part[FIRINGS] for part in batches.parts(FIRINGS))) if self.task.keeps_firings else None
        tables = dict(model.stored_tables)
        return Sweep(stats, job.origin.text, job.keywords(), method.citation, model.time, labels, t, parts, tables, log)

    def _finest(self) -> Real:
        """Of the members' tolerances."""
        if self.task.tolerance is None:
            return self.job.settings.rtol
        return min(min(axis.bounds(TOL)) for axis in self.variation.axes if TOL in axis.keys)
