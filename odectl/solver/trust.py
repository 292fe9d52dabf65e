"""The global error of a run, from a second one."""

from __future__ import annotations

from typing import NamedTuple

from odectl.arithmetic import log10
from odectl.errors import Abandoned
from odectl.expr.graph import operations, ordered
from odectl.integrate.abilities import Need
from odectl.integrate.outcome import COMPLETE, FAILURES, Outcome
from odectl.kernel import Real
from odectl.solver.doubts import Doubt, clears_regrowth, doubts, horizon
from odectl.solver.finished import FinishedRun
from odectl.solver.integration import Integration
from odectl.solver.integrator import integrator_for
from odectl.solver.monitor import Monitor
from odectl.solver.sample import OutputSample
from odectl.solver.second import is_near_round_off, second_jobs

JET_COST, JACOBIAN_COST, PYTHON_COST = 20, 4, 300  # in evaluations of f by machine code
STAGE_COST = 4  # operations for each state, beside each evaluation
CHEAP = 3e7  # operations, or some hundredths of a second
CHEAP_IN_DIGITS, WIDER_BITS = 6 * CHEAP, 104  # some tenths, which is less than compiling takes


class Estimate(NamedTuple):
    doubts: tuple[Doubt, ...] = ()
    failure: str = ""
    seconds: float = 0.0
    clears_regrowth: bool = False
    horizon: float = 1.0  # the share of the span over which the rows keep a digit

    @property
    def error(self) -> Real | None:
        return max((doubt.error for doubt in self.doubts if doubt.kind != "event_counts"), default=None)

    @property
    def worst(self) -> Doubt:
        return max(self.doubts, key=lambda doubt: doubt.relative)

    @property
    def digits(self) -> float | None:
        return max(0.0, -log10(min(self.worst.relative, 1.0))) if self.doubts else None


def work(integration: Integration, bits: int = 0) -> float:
    """A rough count of a run's operations, or of the same in Python at other digits. Not timed, so that runs repeat."""
    state, integrator = integration.state, integration.integrator
    size = operations(ordered(integrator.equations.rates)) + STAGE_COST * len(state.y)
    is_series = any(Need.JET in method.needs for method in integration.tallies)
    jet = JET_COST * ((bits or integrator.arithmetic.bits) / 53) ** 2 if is_series else 1
    return (
        size
        * (state.counters.fcn + jet * state.counters.derivatives + JACOBIAN_COST * state.counters.jacobians)
        * (1 if integration.job.is_compiled and not bits else PYTHON_COST)
    )


def is_cheap_in_digits(integration: Integration) -> bool:
    return is_near_round_off(integration.job) and work(integration, WIDER_BITS) < CHEAP_IN_DIGITS


def estimate(first: FinishedRun, monitor: Monitor, may_widen: bool = True) -> Estimate:
    found = Estimate()
    for job in second_jobs(first, may_widen):
        with job.settings.arithmetic.active(), integrator_for(job) as integrator:
            sample = OutputSample(job, first.rows[:, 0])
            try:
                run = Integration(job, integrator, monitor, sample.keep)
            except Abandoned:
                return Estimate()
            run.run()
            if run.outcome in COMPLETE:
                second = FinishedRun(run, sample)
                second = second.in_doubles() if first.job.settings.arithmetic.is_double else second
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
