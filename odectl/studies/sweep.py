"""Many runs of one problem: plans them, hands out batches, and gathers the result."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import odectl
from odectl.errors import ProblemError, SolveError
from odectl.results.run import Stats
from odectl.results.sweep import FAILED, Part, Sweep
from odectl.solver.integration import Monitor
from odectl.solver.job import from_layer
from odectl.spec import layers
from odectl.spec.document import Item
from odectl.spec.reader import load
from odectl.studies.batches import Batches, BatchFolder, Span
from odectl.studies.variation import Variation
from odectl.studies.worker import Interrupted, grid_times, solve_batch

BATCH_SECONDS = 0.2  # long beside the cost of sending one, short beside a user's patience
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
    result = plan.run(Batches(), jobs, scheduler)
    if out is not None:
        result.save(out)
    return result


class Plan:
    def __init__(
        self, problem: Any, vary: Any, table: Any, config: Any, settings: dict[str, Any], lanes: bool = True
    ) -> None:
        problem = load(problem)
        # The file's output is for one run. A sweep keeps final values, unless it is asked for a grid.
        own = {key: item for key, item in problem.settings.items() if key not in (*layers.GRIDS, "columns")}
        layer = layers.merge(
            own | {"save": Item("final", "")},
            layers.config_layer(layers.config_sections(config)),
            layers.flag_layer(settings),
        )
        layer.pop("columns", None)
        job = self.job = from_layer(problem, layer)
        if job.settings.grid.kind == "steps":
            raise layer["save"].error(
                "the members of a sweep take different steps. Ask for a common grid with --every or --points."
            )
        with job.settings.arithmetic.active():
            self.variation = Variation(job, vary, table)
        self.monitor, self.count = Monitor(), self.variation.count
        varying = self._varying(layer)
        if job.settings.grid.count and varying & {"span", "every", "at", "points (rows of output)"}:
            raise ProblemError(
                "the span or the output times depend on what is varied, so there is no common grid. "
                "Keep final values only."
            )
        is_timed = any(event.guard is None for event in job.problem.model.events)
        self.task = json.dumps(
            {
                "text": job.problem.text,
                "source": job.problem.source,
                "tables": job.problem.stored_tables,
                "settings": job.keywords()
                | {key: item.plain() for key, item in layer.items() if isinstance(item, Item)},
                "keys": self.variation.keys,
                "each_has_settings": bool(varying - {"initial value", *["span"] * (not is_timed)}),
                "finest": self.variation.finest and float(self.variation.finest),
                "lanes": lanes,
            }
        )
        numbers = len(job.initial) * (1 + job.settings.grid.count + (job.settings.arithmetic.digits or 0) // 2)
        self.member_bytes = 8 * (numbers + len(self.variation.keys) + len(job.problem.model.invariants) + 12)

    def _varying(self, layer: layers.Layer) -> set[str]:
        """Which of the constants read a varied parameter."""
        job = self.job
        varied = {key: job.parameters[key] for key in self.variation.keys if key in job.parameters}
        return from_layer(job.problem, layer | {"set": {}}, varied).constants.varying

    def batch_folder(self, result: Path) -> BatchFolder:
        key = hashlib.sha256(f"{odectl.__version__}{self.task}{self.variation.fingerprint()}".encode()).hexdigest()
        return BatchFolder(result.parent / (result.name + ".batches"), key)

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

    @contextmanager
    def _executor(self, jobs: int | None, scheduler: str | None) -> Iterator[tuple[Executor, Callable[[], int], Any]]:
        if jobs is not None and not (isinstance(jobs, int) and 1 <= jobs <= 4096):
            raise ProblemError(f"jobs: expected a whole number from 1 to 4096, got {jobs}.")
        if scheduler is not None:
            from odectl.studies.cluster import connected

            with connected(scheduler) as (remote, threads):
                yield remote, lambda: min(threads(), jobs or 2**30), solve_batch
            return
        workers = jobs or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
        if (
            workers == 1
            or (self.job.first[0].compiles and not self.job.settings.arithmetic.digits)
            or not hasattr(os, "fork")
        ):
            with ThreadPoolExecutor(workers) as pool:  # machine code runs outside Python's lock
                try:
                    yield pool, lambda: workers, partial(solve_batch, monitor=self.monitor)
                except BaseException:
                    self.monitor.interrupted = self.monitor.interrupted or 2
                    raise
            return
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        others = set(multiprocessing.active_children())
        with ProcessPoolExecutor(
            workers, multiprocessing.get_context("fork"), _follow_parent, (os.getpid(),)
        ) as processes:
            try:
                yield processes, lambda: workers, solve_batch
            finally:
                for child in set(multiprocessing.active_children()) - others:
                    child.kill()

    def run(
        self,
        batches: Batches,
        jobs: int | None,
        scheduler: str | None,
        progress: Callable[[int, int], None] = lambda done, failed: None,
    ) -> Sweep:
        """Raises Interrupted on a signal; the finished batches are then in `batches`."""
        began, gaps = perf_counter(), batches.gaps(self.count)[::-1]
        done = reused = self.count - sum(stop - start for start, stop in gaps)
        failed = sum(int((part["status"] == FAILED).sum()) for part in batches.parts())
        size, flying = 8, dict[Future, Span]()
        with self._executor(jobs, scheduler) as (executor, count_workers, solve):
            workers, counted = count_workers(), perf_counter()
            while gaps or flying:
                if perf_counter() - counted > 2:
                    workers, counted = count_workers(), perf_counter()
                while gaps and len(flying) < (2 * workers if workers > 1 or scheduler else 1):
                    start, stop = gaps.pop()
                    share = -(-(stop - start) // (2 * workers)) if workers > 1 else size  # so that all finish together
                    span = (
                        start,
                        min(stop, start + max(1, min(size, max(share, size // 8), BATCH_BYTES // self.member_bytes))),
                    )
                    span = span if workers == 1 or size > 8 else (start, min(span[1], start + share))
                    gaps += [(span[1], stop)] * (span[1] < stop)
                    flying[executor.submit(solve, self.task, self.variation.values(*span))] = span
                ready = wait(flying, 0.1, FIRST_COMPLETED).done
                if self.monitor.interrupted:
                    for future in flying:
                        future.cancel()
                    raise Interrupted
                for future in ready:
                    part = _result(future, scheduler)
                    batches.add(flying.pop(future), part)
                    count = len(part["status"])
                    done, failed = done + count, failed + int((part["status"] == FAILED).sum())
                    size = max(
                        1, int(min(max(size, 16 * count), BATCH_SECONDS * count / (part["seconds"].sum() + 1e-6)))
                    )
                progress(done, failed)
        return self._gathered(batches, failed, reused, perf_counter() - began)

    def _gathered(self, batches: Batches, failed: int, reused: int, elapsed: float) -> Sweep:
        job, settings = self.job, self.job.settings
        model = job.problem.model
        stats = Stats(
            status="failed" if failed else "ok",
            message=f"{failed} of {self.count} members failed. {self._first_failure(batches)}" if failed else None,
            warnings=job.problem.warnings,
            problem=job.problem.name,
            method=job.requested,
            rtol=float(settings.rtol),
            atol=job.atol(),
            step=float(settings.step) or None,
            parameters={str(key): float(value) for key, value in job.parameters.items()},
            members=self.count,
            failed=failed,
            reused=reused,
            shape=[axis.count for axis in self.variation.axes],
            digits=settings.arithmetic.digits,
            output=None,
            seconds=sum(float(part["seconds"].sum()) for part in batches.parts()),
            elapsed=elapsed,
        )
        labels = {"variable": list(map(str, self.variation.keys)), "state": job.problem.states}
        labels |= {"invariant": list(model.invariants), "event": [event.name for event in model.events]}
        stats.derived = sorted(self._derived())
        with settings.arithmetic.active():
            t = grid_times(job).astype(float) if settings.grid.count else None
        tables = dict(job.problem.stored_tables)
        return Sweep(
            stats,
            job.problem.text,
            job.keywords(),
            job.first[0].citation,
            job.problem.definitions.time,
            labels,
            t,
            batches.parts,
            tables,
        )

    def _derived(self) -> set[str]:
        """Parameters that follow a varied one, and so have no single value."""
        from odectl.spec.problem import Constants

        job = self.job
        varied = {key: job.parameters[key] for key in self.variation.keys if key in job.parameters}
        scope = Constants(job.problem, job.settings.arithmetic, varied).scope
        return {str(key) for key in job.parameters if key not in varied and scope.named(key).depends}

    def _first_failure(self, batches: Batches) -> str:
        """Only this one is run again, for its reason."""
        from odectl.solver.solve import Session

        first = 0
        for part in batches.parts():
            failures = np.flatnonzero(part["status"] == FAILED)
            first += int(failures[0]) if len(failures) else len(part["status"])
            if len(failures):
                break
        values = dict(
            zip(map(str, self.variation.keys), self.variation.values(first, first + 1)[0].tolist(), strict=True)
        )
        where = f"The first is member {first} ({', '.join(f'{name} = {float(x):.10g}' for name, x in values.items())})."
        asked = {"tol": values.pop("tol")} if self.variation.finest else {}
        try:
            layer = layers.merge(self.job.layer, layers.flag_layer({"set": values, "save": "final", **asked}))
            run = Session(from_layer(self.job.problem, layer), self.monitor).solve(estimate=False)
            return f"{where} {run.stats.message or ''}".strip()
        except ProblemError as error:
            return f"{where} {str(error).splitlines()[0]}"


def _result(future: Future, scheduler: str | None) -> Part:
    try:
        return future.result()
    except (Exception, CancelledError) as error:
        if scheduler is None and not isinstance(error, RuntimeError):
            raise
        advice = "The finished batches are kept; the same command goes on from them."
        raise SolveError(f"a batch was lost ({type(error).__name__}: {str(error)[:300]}). {advice}") from None


def _follow_parent(parent: int) -> None:
    """A worker process leaves signals to its parent, and does not outlive it."""
    import signal
    import threading
    import time

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
