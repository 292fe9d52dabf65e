"""Runs by auto, beside a comparison: they tell stiffness, a fair number of steps, and the true final state."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from odectl.kernel import Array, Real, peak
from odectl.model.settings import Grid, Rows, finest_tolerance
from odectl.results.record import Stats
from odectl.results.spool import Spool
from odectl.solver import auto
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.solver.recorder import Recorder
from odectl.solver.solve import solve_job
from odectl.studies.compare.judging import Record, is_complete

BEYOND = 1e-6  # the tightest tolerance that is compared, with more digits than doubles


def stats_of(job: Job, monitor: Monitor) -> Stats:
    return solve_job(job, monitor=monitor, recorder=Recorder(job, partial(Spool, keep=False))).stats


class Reference:
    def __init__(self, job: Job, monitor: Monitor) -> None:
        self.job, self.monitor = job.with_settings(grid=Grid(Rows.FINAL), shortest=0), monitor
        self.arithmetic = job.settings.arithmetic
        self.final: Array | None = None
        self.doubt: float | None = None  # how far a second run by another method is from it
        self._runs: dict[Real, Stats] = {}

    def _at(self, rtol: Real) -> Job:
        settings = self.job.settings
        return self.job.with_settings(rtol=rtol, atol=settings.atol * (rtol / settings.rtol))

    def automatically(self, rtol: Real) -> Stats:
        if rtol not in self._runs:
            self._runs[rtol] = stats_of(self._at(rtol), self.monitor)
        return self._runs[rtol]

    def is_stiff(self, rtol: Real) -> bool:
        return auto.STIFF in self.automatically(rtol).methods

    def find(self, tightest: Real) -> list[str]:
        """The final state, unless the problem gives it. Returns notes."""
        arithmetic = self.arithmetic
        with arithmetic.active():
            if self.job.model.has_exact or self.job.reference():
                return []
            finest = 10 * finest_tolerance(arithmetic)
            rtol = max(finest, tightest * BEYOND) if arithmetic.digits else finest
            first, other = self.automatically(rtol), self._at(10 * rtol)
            name = auto.second_opinion(self.job.model, self.is_stiff(rtol))
            other = other if arithmetic.digits else replace(other, requested=name, first=other.choice(name))
            second = stats_of(other, self.monitor)
            if not first.is_complete:
                return [
                    "The problem has no exact or reference values, and a reference run failed, so errors are "
                    f"unknown. {first.message}"
                ]
            self.final = arithmetic.array(list(first.final.values()))
            self.doubt = self._distance(second.record()) + float(arithmetic.eps * peak(self.final))
        return [
            "The problem has no exact or reference values here, so errors are against a reference run at "
            f"{float(rtol):.0e}. A second run agrees with it to {self.doubt:.1e}; errors too near that to trust are "
            "marked with ~."
        ]

    def _distance(self, record: Record) -> float:
        with self.arithmetic.active():
            return float(peak(self.arithmetic.array(list(record["final"].values())) - self.final))

    def with_error(self, record: Record) -> Record:
        return record | {"error": self._distance(record)} if self.final is not None and is_complete(record) else record
