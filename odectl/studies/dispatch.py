"""Hands a sweep's members out in batches: to threads, to processes or to a cluster."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from time import monotonic
from typing import Any, NamedTuple

from odectl.errors import ProblemError, SolveError
from odectl.kernel import Array
from odectl.results.sweep import Part
from odectl.solver.integration import Monitor
from odectl.studies.batches import Span
from odectl.studies.worker import Interrupted, solve_batch

BATCH_SECONDS = 0.2  # long beside the cost of sending one, short beside a user's patience
FIRST_BATCH = 8  # members, until their cost is known
RECOUNT = 2  # seconds; a cluster's workers come and go


class Pool(NamedTuple):
    executor: Executor
    count_workers: Callable[[], int]
    solve: Callable[[bytes, Array], Part]


@contextmanager
def pool(jobs: int | None, scheduler: str | None, is_compiled: bool, monitor: Monitor) -> Iterator[Pool]:
    if jobs is not None and not (isinstance(jobs, int) and 1 <= jobs <= 4096):
        raise ProblemError(f"jobs: expected a whole number from 1 to 4096, got {jobs}.")
    if scheduler is not None:
        from odectl.studies.cluster import connected

        with connected(scheduler) as (remote, threads):
            yield Pool(remote, lambda: min(threads(), jobs or 2**30), solve_batch)
        return
    workers = jobs or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
    if is_compiled or workers == 1 or not hasattr(os, "fork"):
        with ThreadPoolExecutor(workers) as threads_here:  # machine code runs outside Python's lock
            try:
                yield Pool(threads_here, lambda: workers, partial(solve_batch, monitor=monitor))
            except BaseException:
                monitor.interrupted = monitor.interrupted or 2  # so that the threads stop too
                raise
        return
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _follow_parent, (os.getpid(),)) as children:
        try:
            yield Pool(children, lambda: workers, solve_batch)
        finally:
            for child in set(multiprocessing.active_children()) - others:
                child.kill()


def finished_batches(
    where: Pool, task: bytes, values: Callable[[int, int], Array], gaps: list[Span], largest: int, monitor: Monitor
) -> Iterator[tuple[Span, Part]]:
    """Solves the members in the gaps, with at most two batches a worker in flight. Raises Interrupted on a signal."""
    waiting, flying = gaps[::-1], dict[Future, Span]()
    size, workers, counted = FIRST_BATCH, where.count_workers(), monotonic()
    while waiting or flying:
        if monotonic() - counted > RECOUNT:
            workers, counted = where.count_workers(), monotonic()
        while waiting and len(flying) < 2 * workers:
            start, stop = waiting.pop()
            # BatchStore shrink towards the end, so that the workers finish together.
            share = max(-(-(stop - start) // workers), size // 8)
            end = min(stop, start + min(size, share, largest))
            if end < stop:
                waiting.append((end, stop))
            flying[where.executor.submit(where.solve, task, values(start, end))] = start, end
        ready = wait(flying, 0.1, FIRST_COMPLETED).done
        if monitor.interrupted:
            for future in flying:
                future.cancel()
            raise Interrupted
        for future in ready:
            part = _result(future, isinstance(where.executor, ThreadPoolExecutor))
            yield flying.pop(future), part
            count = len(part["seconds"])
            fitting = BATCH_SECONDS * count / (part["seconds"].sum() + 1e-6)
            size = max(1, int(min(fitting, max(size, 16 * count))))


def _result(future: Future[Any], is_local: bool) -> Part:
    try:
        return future.result()
    except (Exception, CancelledError) as error:
        if is_local:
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
