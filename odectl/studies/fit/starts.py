"""Searches from many starts, side by side."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from contextlib import closing
from time import perf_counter
from typing import NamedTuple

import numpy as np

from odectl.errors import Abandoned
from odectl.kernel import Array
from odectl.results.sweep_record import Part
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.studies.fit.objective import Design, Objective
from odectl.studies.fit.search import search

OPEN_SIDE = 100  # times the problem's own value, where a bound is missing; or so many times less
DECADES = 6  # below its other end, for a range that begins at zero
WORTH_PROCESSES = 3.0  # seconds of work. They take one to start, and threads wait for each other in Python
SAME_RSS = 1e-4  # relative


class Ends(NamedTuple):
    """By start."""

    values: Array
    rss: Array
    has_converged: Array
    evaluations: Array

    @property
    def best(self) -> int:
        """Of equal ones the first, so that the problem's own start wins a tie."""
        return int((self.rss <= (1 + SAME_RSS) * self.rss.min()).argmax())


def drawn(design: Design, count: int, seed: int) -> Array:
    """A Latin hypercube: even in the logarithm for a range of one sign, and otherwise even."""
    generator, columns = np.random.default_rng(seed), []
    for own, low, high in zip(design.start.tolist(), design.low.tolist(), design.high.tolist(), strict=True):
        shares = (generator.permutation(count) + generator.random(count)) / count
        if is_negative := high <= 0 or (own < 0 and low == -np.inf):
            own, low, high = -own, -high, -low
        if low >= 0 or (own > 0 and high == np.inf):
            top = high if high < np.inf else OPEN_SIDE * (own or 1)
            bottom = low if low > 0 else own / OPEN_SIDE if own else top / 10**DECADES
            values = bottom * (top / bottom) ** shares
        else:
            reach = OPEN_SIDE * abs(own) or 1
            bottom, top = (low if low > -np.inf else own - reach), (high if high < np.inf else own + reach)
            values = bottom + (top - bottom) * shares
        columns.append(-values if is_negative else values)
    return design.inside(np.column_stack(columns))


class Searches(NamedTuple):
    """The task of a pool's workers."""

    design: Design

    @property
    def job(self) -> Job:
        return self.design.job

    def solve(self, starts: Array, monitor: Monitor) -> Part:
        """A search whose start fails has an infinite sum of squares."""

        def look(_: Objective) -> None:
            if monitor.interrupted:
                raise Abandoned

        ends, rss, has_converged = starts.copy(), np.full(len(starts), np.inf), np.zeros(len(starts), bool)
        seconds, evaluations = np.zeros(len(starts)), np.zeros(len(starts), int)
        with self.design.simulators.one() as simulator:
            for k, values in enumerate(starts):
                began, objective = perf_counter(), Objective(self.design, simulator, look)
                with np.errstate(all="ignore"):
                    if start := objective.tried(values):
                        near = search(objective, start)
                        ends[k], rss[k], has_converged[k] = near.point.values, near.point.rss, near.has_converged
                seconds[k], evaluations[k] = perf_counter() - began, objective.evaluations
        return Ends(ends, rss, has_converged, evaluations)._asdict() | {"seconds": seconds}


def searched(
    design: Design,
    count: int,
    seed: int,
    jobs: int | None,
    scheduler: str | None,
    progress: Callable[[float, str], None],
) -> Ends:
    """The first start is the problem's own, which shows what a search costs."""
    from odectl.studies.dispatch import finished_batches, pool

    starts, task, monitor = np.vstack([design.start, drawn(design, count - 1, seed)]), Searches(design), Monitor()
    parts = {0: task.solve(starts[:1], monitor)}
    done, least = 1, parts[0]["rss"][0]
    with closing(pool(jobs, scheduler, parts[0]["seconds"][0] * count < WORTH_PROCESSES)) as where:
        batches = finished_batches(where, pickle.dumps(task), lambda a, b: starts[a:b], [(1, count)], count, monitor, 1)
        for (first, _), part in batches:
            parts[first], done, least = part, done + len(part["rss"]), min(least, *part["rss"])
            progress(done / count, f"{done}/{count} starts, least rss {least:.8g}")
    return Ends(*(np.concatenate([parts[first][key] for first in sorted(parts)]) for key in Ends._fields))
