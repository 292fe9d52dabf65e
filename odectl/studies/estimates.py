"""How far to trust a sweep: the estimate of `solve`, on a few of its members."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from odectl.errors import Abandoned, ProblemError
from odectl.expr.graph import operations, ordered
from odectl.integrate.abilities import Need
from odectl.kernel import GOLDEN
from odectl.results.sweep_record import FAILED, SweepStats, numbered
from odectl.solver import trust, verdict
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.solver.recorder import as_figure
from odectl.studies.batches import BatchStore

MOST_ESTIMATED = 8  # members
CANDIDATES = 32  # for those, since some may have failed
MEMBERS_FOR_ONE = 40  # where an estimate is not cheap: it takes some four runs, and may add a tenth to the sweep


class Estimated(NamedTuple):
    member: int
    job: Job
    estimate: trust.Estimate


def sample(job: Job, batches: BatchStore, count: int, is_asked: bool) -> list[int]:
    """The member with the most steps, the last, the first, and others from all over. None of them has failed."""
    spread = [count - 1, *(int(k * GOLDEN % 1 * count) for k in range(CANDIDATES))]
    sound, hardest = set[int](), list[tuple[int, int, list[int]]]()
    for members, part in numbered(batches.parts("status", "ns", *trust.COUNTED)):
        is_sound = part["status"] != FAILED
        sound.update(members[is_sound & np.isin(members, spread)].tolist())
        if is_sound.any():
            i = np.where(is_sound, part["ns"], -1).argmax()
            hardest.append((int(part["ns"][i]), int(members[i]), [int(part[key][i]) for key in trust.COUNTED]))
    if not hardest:
        return []
    _, member, counts = max(hardest, key=lambda each: each[0])
    size, is_series = operations(ordered(job.model.dynamics.rates)), Need.JET in job.first.method.needs
    work = trust.work(job, size, counts, is_series, job.settings.arithmetic.bits)
    affordable = MOST_ESTIMATED if is_asked else max(count // MEMBERS_FOR_ONE, int(trust.CHEAP / (work + 1)))
    return list(dict.fromkeys([member, *filter(sound.__contains__, spread)]))[: min(MOST_ESTIMATED, affordable)]


def of_members(members: list[int], job_of: Callable[[int], Job], monitor: Monitor) -> list[Estimated]:
    found = []
    for member in sorted(members):
        with suppress(ProblemError):  # `solve` checks more of a member's values
            if estimate := trust.of_job(job := job_of(member), monitor)[0]:
                found.append(Estimated(member, job, estimate))
        if monitor.interrupted:
            raise Abandoned
    return found


def note(stats: SweepStats, found: list[Estimated], describe: Callable[[int], str]) -> None:
    doubted = {member: said for member, job, estimate in found if (said := verdict.warnings(job, estimate, {}))}
    if doubted:
        share, first = f"{len(doubted)} of the {len(found)} members whose error was estimated", min(doubted)
        stats.warnings.append(" ".join([f"{share} are in doubt. One is {describe(first)}.", *doubted[first]]))
    if known := [each for each in found if each.estimate.error is not None]:
        stats.estimates = {str(member): as_figure(job, estimate.error or 0) for member, job, estimate in known}
        stats.error_estimate = as_figure(known[0].job, max(each.estimate.error or 0 for each in known))
        member, _, worst = min(known, key=lambda each: each.estimate.digits or 0)
        stats.trusted_digits = math.floor(worst.digits or 0)
        stats.least_trusted = f"{worst.worst.what}, in member {member}"
