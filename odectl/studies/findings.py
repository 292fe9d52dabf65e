"""What a sweep's summary says of its members: which failed or are in doubt and why, and how far to trust the rest."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from odectl.errors import Abandoned, ProblemError
from odectl.expr.graph import operations, ordered
from odectl.integrate.abilities import Need
from odectl.kernel import GOLDEN, Array
from odectl.readers import layers
from odectl.readers.problem import Problem
from odectl.results.sweep_record import FAILED, SUSPICIONS, SweepStats
from odectl.solver import trust, verdict
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.solver.preparation import from_layer
from odectl.solver.recorder import as_figure
from odectl.solver.solve import solve_job
from odectl.studies.batches import BatchStore
from odectl.studies.task import Task
from odectl.studies.variation import Variation

MOST_FAILURES = 20  # that are listed
MOST_ESTIMATED = 8  # members
MEMBERS_FOR_ONE = 40  # where an estimate is not cheap: it takes some four runs, and may add a tenth to the sweep


class Findings:
    def __init__(
        self,
        problem: Problem,
        layer: layers.Layer,
        task: Task,
        variation: Variation,
        batches: BatchStore,
        monitor: Monitor,
    ) -> None:
        self.problem, self.layer, self.task, self.variation = problem, layer, task, variation
        self.batches, self.monitor = batches, monitor

    def add_to(self, stats: SweepStats, estimate: bool | None) -> None:
        known = list(stats.warnings)
        stats.failed, stats.failures = _find(part["status"] == FAILED for part in self.batches.parts("status"))
        if stats.failed:
            stats.status = "failed"
            stats.message = f"{stats.failed} of {stats.members} members failed. {self._first(stats.failures[0], known)}"
        stats.warnings += self._suspicions(known)
        if estimate is not False:
            self._estimate(stats, bool(estimate))

    def _suspicions(self, known: list[str]) -> Iterator[str]:
        """One for each kind. What a failed member has met is no news."""

        def marks() -> Iterator[Array]:
            return (np.where(x["status"] == FAILED, 0, x["suspects"]) for x in self.batches.parts("status", "suspects"))

        met = np.bitwise_or.reduce([np.bitwise_or.reduce(each) for each in marks()])
        for suspect, words in SUSPICIONS.items():
            if met & suspect:
                count, (first, *_) = _find(each & suspect for each in marks())
                yield f"{count} of {self.variation.count} members are in doubt. {words} {self._first(first, known)}"

    def _first(self, member: int, known: list[str]) -> str:
        """The first of its kind is run again, for the reasons in full."""
        where = f"The first is {self.variation.describe(member)}."
        try:
            stats = solve_job(self._job(member, save="final"), monitor=self.monitor).stats
        except ProblemError as error:
            return f"{where} {str(error).splitlines()[0]}"
        reasons = [stats.message or ""] if stats.status == "failed" else stats.warnings
        return " ".join([where, *(reason for reason in reasons if reason not in known)])

    def _job(self, member: int, **asked: object) -> Job:
        """As `solve` would make it."""
        values = self.variation.by_name(member)
        if self.task.tolerance is not None:
            asked["rtol" if self.task.keeps_atol else "tol"] = values.pop("tol")
        job = from_layer(self.problem, layers.merge(self.layer, layers.flag_layer({"set": values, **asked})))
        return replace(job, is_one_off=True)

    def _estimate(self, stats: SweepStats, is_asked: bool) -> None:
        found, doubted = dict[int, tuple[Job, trust.Estimate]](), dict[int, list[str]]()
        for member in self._sample(is_asked):
            with suppress(ProblemError):  # `solve` checks more of a member's values
                if estimate := trust.of_job(job := self._job(member), self.monitor)[0]:
                    found[member] = job, estimate
                    doubted |= {member: said} if (said := verdict.warnings(job, estimate, {})) else {}
            if self.monitor.interrupted:
                raise Abandoned
        for member, said in list(doubted.items())[:1]:
            share = f"{len(doubted)} of the {len(found)} members whose error was estimated are in doubt."
            stats.warnings.append(" ".join([share, f"One is {self.variation.describe(member)}.", *said]))
        if known := {member: each for member, each in sorted(found.items()) if each[1].error is not None}:
            stats.estimates = {str(member): as_figure(job, each.error or 0) for member, (job, each) in known.items()}
            member, (job, worst) = min(known.items(), key=lambda item: item[1][1].digits or 0)
            stats.error_estimate = as_figure(job, max(each.error or 0 for _, each in known.values()))
            stats.trusted_digits = math.floor(worst.digits or 0)
            stats.least_trusted = f"{worst.worst.what}, in member {member}"

    def _sample(self, is_asked: bool) -> list[int]:
        """The member with the most steps, the last, the first, and others from all over. None of them has failed."""
        count, first, hardest, most, work = self.variation.count, 0, 0, -1, 0.0
        spread = dict.fromkeys([count - 1, *(int(k * GOLDEN % 1 * count) for k in range(4 * MOST_ESTIMATED))], False)
        job, size = self.task.job, operations(ordered(self.task.job.model.dynamics.rates))
        for part in self.batches.parts("status", "ns", "fcn", "derivatives", "jacobians"):
            steps = np.where(part["status"] == FAILED, -1, part["ns"])
            if steps[i := int(steps.argmax())] > most:
                hardest, most = first + i, steps[i]
                counts = [int(part[key][i]) for key in ("fcn", "derivatives", "jacobians")]
                work = trust.work(job, size, counts, Need.JET in job.first.method.needs, job.settings.arithmetic.bits)
            spread |= {m: steps[m - first] >= 0 for m in spread if 0 <= m - first < len(steps)}
            first += len(steps)
        chosen = dict.fromkeys(
            [hardest] * bool(most >= 0) + [member for member, is_sound in spread.items() if is_sound]
        )
        affordable = max(count // MEMBERS_FOR_ONE, int(trust.CHEAP / (work + 1)))
        return list(chosen)[: MOST_ESTIMATED if is_asked else min(MOST_ESTIMATED, affordable)]


def _find(marks: Iterable[Array]) -> tuple[int, list[int]]:
    """How many members are marked, and the first few."""
    count, first, found = 0, 0, list[int]()
    for marked in marks:
        found += (first + np.flatnonzero(marked)[: MOST_FAILURES - len(found)]).tolist()
        count, first = count + int(np.count_nonzero(marked)), first + len(marked)
    return count, found
