"""Hands a sweep's members out in batches: to threads, to processes or to a cluster."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from time import monotonic, sleep

from odectl.errors import Abandoned, ProblemError
from odectl.kernel import Array
from odectl.results.sweep_record import Part
from odectl.solver.monitor import Monitor
from odectl.studies.batches import Span
from odectl.studies.pools import Pool, Processes, Threads

BATCH_SECONDS = 0.2  # long beside the cost of sending one, short beside a user's patience
BATCH_BYTES = 4 * 2**20
FIRST_BATCH = 8  # members, until their cost is known
RECOUNT = 2  # seconds; a cluster's workers come and go
HEARING = 0.1  # seconds between looks for a signal


def pool(jobs: int | None, scheduler: str | None, is_compiled: bool) -> Pool:
    if jobs is not None and not (isinstance(jobs, int) and 1 <= jobs <= 4096):
        raise ProblemError(f"jobs: expected a whole number from 1 to 4096, got {jobs}.")
    if scheduler is not None:
        from odectl.studies.cluster import Cluster

        return Cluster(scheduler, jobs)
    workers = jobs or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
    return Threads(workers) if is_compiled or workers == 1 else Processes(workers)


def finished_batches(
    where: Pool,
    task: bytes,
    values: Callable[[int, int], Array],
    gaps: list[Span],
    largest: int,
    monitor: Monitor,
    size: int = FIRST_BATCH,
) -> Iterator[tuple[Span, Part]]:
    """Solves the members in the gaps, with at most two batches a worker in flight. Raises Abandoned on a signal."""
    waiting, flying = gaps[::-1], dict[Future[Part], Span]()
    workers, counted = 0, -float("inf")
    while waiting or flying:
        if monotonic() - counted > RECOUNT:
            with monitor.preparing():
                workers, counted = where.count_workers(), monotonic()
        while waiting and len(flying) < 2 * workers:
            start, stop = waiting.pop()
            # Batches shrink towards the end, so that the workers finish together.
            share = max(-(-(stop - start) // workers), size // 8)
            end = min(stop, start + min(size, share, largest))
            if end < stop:
                waiting.append((end, stop))
            flying[where.submit(task, values(start, end))] = start, end
        if not flying:
            sleep(HEARING)
        for future in sorted(wait(flying, HEARING, FIRST_COMPLETED).done, key=_has_failed):  # what is done is kept
            part = where.result(future)
            yield flying.pop(future), part
            count = len(part["seconds"])
            fitting = BATCH_SECONDS * count / (part["seconds"].sum() + 1e-6)
            fitting = min(fitting, BATCH_BYTES * count / sum(array.nbytes for array in part.values()))
            size = max(1, int(min(fitting, max(size, 16 * count))))
        if monitor.interrupted:
            raise Abandoned


def _has_failed(future: Future[Part]) -> bool:
    return future.cancelled() or future.exception() is not None
