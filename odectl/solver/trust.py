"""The global error of a run, from a second one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from odectl.arithmetic import Arithmetic, log10
from odectl.errors import Abandoned
from odectl.integrate.abilities import Need
from odectl.integrate.outcome import COMPLETE, FAILURES, Outcome
from odectl.kernel import INF, Real
from odectl.solver.doubts import Doubt, clears_regrowth, doubts, horizon
from odectl.solver.finished import FinishedRun
from odectl.solver.integration import Integration
from odectl.solver.integrator import integrator_for
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.solver.sample import OutputSample
from odectl.solver.second import second_jobs
from odectl.solver.widening import USUAL_DIGITS

JET_COST, JACOBIAN_COST, PYTHON_COST = 20, 4, 300  # in evaluations of f by machine code
COUNTED = ("fcn", "derivatives", "jacobians")  # what the work is told from
STAGE_COST = 4  # operations for each state, beside each evaluation
CHEAP = 3e7  # operations, or some hundredths of a second
CHEAP_STEP_FACTOR = 3  # times the first run's steps


class Estimate(NamedTuple):
    doubts: tuple[Doubt, ...] = ()
    failure: str = ""
    seconds: float = 0.0
    clears_regrowth: bool = False
    horizon: float | None = None  # in a search for an accuracy: the share of the span over which the rows keep a digit

    @property
    def error(self) -> Real | None:
        return max((doubt.error for doubt in self.doubts if doubt.kind != "event_counts"), default=None)

    @property
    def worst(self) -> Doubt:
        return max(self.doubts, key=lambda doubt: doubt.relative)

    @property
    def digits(self) -> float | None:
        return max(0.0, -log10(min(self.worst.relative, 1.0))) if self.doubts else None


def is_cheap(integration: Integration) -> bool:
    return integration.job.first.method.compiles and _work_of(integration, integration.job.settings.arithmetic) < CHEAP


def cheap_steps_in_digits(integration: Integration) -> float:
    """For a second run that nobody has asked for. A stiff method would need too many, since its order does not grow."""
    if any(method.stiff for method in integration.tallies):
        return 0
    return CHEAP_STEP_FACTOR * integration.state.counters.ns if _work_of(integration, None) < CHEAP else 0


def _work_of(integration: Integration, arithmetic: Arithmetic | None) -> float:
    """In that arithmetic, or with the usual digits."""
    counters, job = integration.state.counters, integration.job
    is_series = any(Need.JET in method.needs for method in integration.tallies)
    counts = [getattr(counters, name) for name in COUNTED]
    bits = arithmetic.bits if arithmetic else USUAL_DIGITS * math.log2(10)
    return work(job, integration.integrator.operations, counts, is_series, bits)


def work(job: Job, operations: int, counts: Sequence[int], is_series: bool, bits: float) -> float:
    """A rough count of a run's operations, given those of its rates. Counted and not timed, so that runs repeat."""
    fcn, derivatives, jacobians = counts
    size = operations + STAGE_COST * len(job.initial)
    jet = JET_COST * (bits / 53) ** 2 if is_series else 1
    slowness = 1 if job.is_compiled and bits == 53 else PYTHON_COST
    return slowness * size * (fcn + jet * derivatives + JACOBIAN_COST * jacobians)


def of_job(job: Job, monitor: Monitor) -> tuple[Estimate | None, Real]:
    """By two runs that are not kept; None if the first fails. And the time that it reaches."""
    with job.settings.arithmetic.active():
        with integrator_for(job) as integrator:
            try:
                integration = Integration(job, integrator, monitor, (sample := OutputSample(job)).keep)
            except Abandoned:
                return None, 0.0
            integration.run()
            if integration.outcome not in COMPLETE:
                return None, 0.0
            finished = FinishedRun(integration, sample)
        return estimate(finished, monitor), finished.t


def estimate(first: FinishedRun, monitor: Monitor, steps_in_digits: float = INF) -> Estimate:
    found, arithmetic = Estimate(), first.job.settings.arithmetic
    for job in second_jobs(first, steps_in_digits):
        with job.settings.arithmetic.active(), integrator_for(job) as integrator:
            sample = OutputSample(job, first.rows[:, 0])
            try:
                run = Integration(job, integrator, monitor, sample.keep)
            except Abandoned:
                return Estimate()
            run.run()
            if run.outcome in COMPLETE:
                second = FinishedRun(run, sample).rounded(arithmetic)
                with arithmetic.active():
                    found = Estimate(tuple(doubts(first, second)), "", run.seconds, clears_regrowth(first, second))
                    return found._replace(horizon=horizon(first, second)) if first.job.accuracy else found
            if run.outcome == Outcome.INTERRUPTED:
                return Estimate()
            if run.outcome in FAILURES - {Outcome.TOO_MANY_STEPS}:
                from odectl.solver.diagnosis import Diagnosis

                found = Estimate(failure=Diagnosis(run).message())
                if not first.job.is_steered:  # a smaller step of its own could pass over the same singularity
                    break
    return found
