"""The global error of a run, from a second one."""

from __future__ import annotations

from typing import NamedTuple

from odectl.arithmetic import log10
from odectl.errors import Abandoned
from odectl.expr.graph import operations, ordered
from odectl.integrate.abilities import Need
from odectl.integrate.outcome import COMPLETE, FAILURES, Outcome
from odectl.kernel import Real
from odectl.solver.doubts import Doubt, clears_regrowth, doubts
from odectl.solver.finished import FinishedRun
from odectl.solver.integration import Integration
from odectl.solver.integrator import integrator_for
from odectl.solver.monitor import Monitor
from odectl.solver.sample import OutputSample
from odectl.solver.second import second_jobs

JET_COST, JACOBIAN_COST, PYTHON_COST = 20, 4, 300  # in evaluations of f by machine code
STAGE_COST = 4  # operations for each state, beside each evaluation
CHEAP = 3e7  # operations, or some hundredths of a second


class Estimate(NamedTuple):
    doubts: tuple[Doubt, ...] = ()
    failure: str = ""
    seconds: float = 0.0
    clears_regrowth: bool = False

    @property
    def error(self) -> Real | None:
        return max((doubt.error for doubt in self.doubts if doubt.kind != "event_counts"), default=None)

    @property
    def worst(self) -> Doubt:
        return max(self.doubts, key=lambda doubt: doubt.relative)

    @property
    def digits(self) -> float | None:
        return max(0.0, -log10(min(self.worst.relative, 1.0))) if self.doubts else None


def work(integration: Integration) -> float:
    """A rough count of a run's operations. Counted and not timed, so that runs repeat."""
    state, integrator = integration.state, integration.integrator
    size = operations(ordered(integrator.equations.rates)) + STAGE_COST * len(state.y)
    is_series = any(Need.JET in method.needs for method in integration.tallies)
    jet = JET_COST * (integrator.arithmetic.bits / 53) ** 2 if is_series else 1
    return (
        size
        * (state.counters.fcn + jet * state.counters.derivatives + JACOBIAN_COST * state.counters.jacobians)
        * (1 if integration.job.is_compiled else PYTHON_COST)
    )


def estimate(first: FinishedRun, monitor: Monitor) -> Estimate:
    found = Estimate()
    for job in second_jobs(first):
        with integrator_for(job) as integrator:
            sample = OutputSample(job, first.rows[:, 0])
            try:
                run = Integration(job, integrator, monitor, sample.keep)
            except Abandoned:
                return Estimate()
            run.run()
            if run.outcome in COMPLETE:
                second = FinishedRun(run, sample)
                return Estimate(tuple(doubts(first, second)), "", run.seconds, clears_regrowth(first, second))
            if run.outcome == Outcome.INTERRUPTED:
                return Estimate()
            if run.outcome in FAILURES - {Outcome.TOO_MANY_STEPS}:
                from odectl.solver.diagnosis import Diagnosis

                found = Estimate(failure=Diagnosis(run).message())
                if not first.job.is_steered:  # a smaller step of its own could pass over the same singularity
                    break
    return found
