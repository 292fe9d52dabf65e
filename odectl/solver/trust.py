"""The global error, from a second run."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from odectl.arithmetic import log10
from odectl.expr.graph import operations, ordered
from odectl.integrate.abilities import Need
from odectl.integrate.outcome import FAILURES, Outcome
from odectl.kernel import Array, Real, maximum, minimum, peak
from odectl.model.settings import Grid, Rows
from odectl.results.record import Figure
from odectl.solver.integration import Integration, Monitor
from odectl.solver.integrator import integrator_for
from odectl.solver.job import Job

TIGHTER = 50  # costs at most 2.7 times the steps, for the lowest order here
MORE_STEPS, LOW_ORDER = 2.5, 10  # at most, for a method that was given an order below that
OTHER_STEPS = 0.6  # of the longest step allowed, so that the two runs' steps differ
STEP_FACTOR, SPARE_STEPS = 30, 5000  # a second run that needs more is given up
JET_COST, JACOBIAN_COST, PYTHON_COST = 20, 4, 300  # in evaluations of f by machine code
STAGE_COST = 4  # operations for each state, beside each evaluation
RECENT = 10  # steps
CONTROLLED = 1e3  # times atol, for a state to have digits of its own
MOST_NAMED = 3  # invariants
CHEAP = 3e7  # operations, or some hundredths of a second


class Estimate(NamedTuple):
    error: Real | None = None  # the largest absolute one
    digits: float | None = None
    failure: str = ""
    seconds: float = 0.0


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


def tightened(job: Job, factor: float) -> Job:
    return replace(job, settings=job.policy.tightened(job.settings, factor))


def estimate(job: Job, final: Array, steps: int, monitor: Monitor) -> Estimate:
    """From a second run whose error is far smaller."""
    settings = job.settings
    order = job.first.options.get("order")
    factor = min(TIGHTER, MORE_STEPS ** (order - 1)) if isinstance(order, int) and order < LOW_ORDER else TIGHTER
    longest = OTHER_STEPS * min(settings.longest, abs(settings.end - settings.start)) or settings.longest
    finer = tightened(job, factor).with_settings(
        grid=Grid(Rows.FINAL), shortest=0, longest=longest, max_steps=STEP_FACTOR * steps + SPARE_STEPS
    )
    with integrator_for(finer) as integrator:
        second = Integration(finer, integrator, monitor)
        second.run()
        state = integrator.state
        if second.outcome in (Outcome.INTERRUPTED, Outcome.TOO_MANY_STEPS):
            return Estimate()
        if second.outcome in FAILURES:
            from odectl.solver.diagnosis import Diagnosis

            return Estimate(failure=Diagnosis(second).message())
        rounding = state.request.eps / 2 if steps else 0
        errors = maximum(abs(final - state.y), rounding * abs(final))
        relative = max(peak(errors / _scales(second)), state.request.eps)
    return Estimate(peak(errors), max(0.0, -log10(relative)), seconds=second.seconds)


def _scales(integration: Integration) -> Array:
    """What each state's error is a fraction of. One that happens to end near zero is as large as it just was."""
    state, job = integration.state, integration.job
    typical = max(peak(state.y), peak(job.initial))
    rates = integration.integrator.values_at(job.model.dynamics.rates, state.t, state.y)
    lately = minimum(RECENT * abs(rates) * min(abs(state.stepping.h), state.counters.hmax), typical)
    floors = minimum(
        state.request.atol / state.request.rtol, maximum(CONTROLLED * TIGHTER * state.request.atol, typical)
    )
    return abs(state.y) + maximum(lately, floors) + state.request.tiny


def verdict(job: Job, found: Estimate, drifts: dict[str, Figure]) -> list[str]:
    if found.failure:
        return [f"A second run at a tighter tolerance failed, so do not trust this one. {found.failure}"]
    if found.error is None or found.digits is None or found.digits >= 1:
        return []
    advice = job.policy.advice + (" (and atol, if a state gets small)" if job.policy.controls_error else "")
    drifted = "".join(
        f", and {name} drifted by {float(drift):.2g}" for name, drift in list(drifts.items())[:MOST_NAMED]
    )
    return [
        f"No digit of the final state can be trusted: its estimated error is {float(found.error):.2g}{drifted}. "
        f"{advice}; if the problem is chaotic, shorten the span or add --digits."
    ]
