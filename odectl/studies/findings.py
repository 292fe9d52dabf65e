"""Which members of a sweep have failed or are in doubt; and for the first of each kind, why."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from odectl.errors import ProblemError
from odectl.kernel import Array
from odectl.results.sweep_record import FAILED, STOPPED, SUSPICIONS, SweepStats
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.solver.solve import solve_job
from odectl.studies.batches import BatchStore

MOST_FAILURES = 20  # that are listed


def note(
    stats: SweepStats, batches: BatchStore, job_of: Callable[..., Job], describe: Callable[[int], str], monitor: Monitor
) -> None:
    known = list(stats.warnings)

    def explained(member: int) -> str:
        """It is run again, for the reasons in full."""
        where = f"The first is {describe(member)}."
        try:
            again = solve_job(job_of(member, save="final"), monitor=monitor).stats
        except ProblemError as error:
            return f"{where} {str(error).splitlines()[0]}"
        reasons = [again.message or ""] if again.status == "failed" else again.warnings
        return " ".join([where, *(reason for reason in reasons if reason not in known)])

    stats.stopped, _ = _find(part["status"] == STOPPED for part in batches.parts("status"))
    stats.failed, stats.failures = _find(part["status"] == FAILED for part in batches.parts("status"))
    if stats.failed:
        stats.status = "failed"
        stats.message = f"{stats.failed} of {stats.members} members failed. {explained(stats.failures[0])}"
    met = np.bitwise_or.reduce([np.bitwise_or.reduce(each) for each in _suspects(batches)])
    for suspect, words in SUSPICIONS.items():
        if met & suspect:
            count, (first, *_) = _find(each & suspect for each in _suspects(batches))
            stats.warnings.append(f"{count} of {stats.members} members are in doubt. {words} {explained(first)}")


def _suspects(batches: BatchStore) -> Iterator[Array]:
    """What a failed member has met is no news."""
    return (np.where(part["status"] == FAILED, 0, part["suspects"]) for part in batches.parts("status", "suspects"))


def _find(marks: Iterable[Array]) -> tuple[int, list[int]]:
    """How many members are marked, and the first few."""
    count, first, found = 0, 0, list[int]()
    for marked in marks:
        found += (first + np.flatnonzero(marked)[: MOST_FAILURES - len(found)]).tolist()
        count += int(np.count_nonzero(marked))
        first += len(marked)
    return count, found
