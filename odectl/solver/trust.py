"""The global error, and warnings about runs that ended well but should not be trusted."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from odectl.arithmetic import log10
from odectl.expr.derivatives import sizes
from odectl.expr.elements import element_of
from odectl.expr.graph import Graph, copied, operations, ordered
from odectl.integrate.abilities import Need
from odectl.integrate.outcome import FAILURES, Outcome
from odectl.integrate.policies import Adaptive
from odectl.kernel import Array, Real, finite, maximum, minimum, peak
from odectl.model.settings import Grid, Rows
from odectl.results.record import Figure
from odectl.solver import auto
from odectl.solver.diagnosis import Diagnosis
from odectl.solver.integration import Integration, Monitor
from odectl.solver.integrator import integrator_for
from odectl.solver.job import Job

TIGHTER = 50  # costs at most 2.7 times the steps, for the lowest order here
CHEAP = 3e7  # operations, or some hundredths of a second


class Estimate(NamedTuple):
    error: Real | None = None  # the largest absolute one
    digits: float | None = None
    failure: str = ""
    seconds: float = 0.0


def work(integration: Integration) -> float:
    """A rough count of a run's operations. Counted and not timed, so that runs repeat."""
    state, integrator = integration.state, integration.integrator
    size = operations(ordered(integrator.equations.rates)) + 4 * len(state.y)
    is_series = any(Need.JET in method.needs for method in integration.tallies)
    jet = 20 * (integrator.arithmetic.bits / 53) ** 2 if is_series else 1
    return (
        size
        * (state.counters.fcn + jet * state.counters.derivatives + 4 * state.counters.jacobians)
        * (1 if integration.job.is_compiled else 300)
    )


def tightened(job: Job, factor: float) -> Job:
    return replace(job, settings=job.policy.tightened(job.settings, factor))


def estimate(job: Job, final: Array, steps: int, monitor: Monitor) -> Estimate:
    """From a second run whose error is far smaller."""
    settings = job.settings
    order = job.first.options.get("order")
    factor = min(TIGHTER, 2.5 ** (order - 1)) if isinstance(order, int) and order < 10 else TIGHTER
    longest = 0.6 * min(settings.hmax, abs(settings.end - settings.start)) or settings.hmax  # so that the steps differ
    finer = tightened(job, factor).with_settings(
        grid=Grid(Rows.FINAL), hmin=0, hmax=longest, max_steps=30 * steps + 5000
    )
    with integrator_for(finer) as integrator:
        second = Integration(finer, integrator, monitor)
        second.run()
        state = integrator.state
        if second.outcome in (Outcome.INTERRUPTED, Outcome.TOO_MANY_STEPS):
            return Estimate()
        if second.outcome in FAILURES:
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
    lately = minimum(10 * abs(rates) * min(abs(state.stepping.h), state.counters.hmax), typical)
    floors = minimum(state.request.atol / state.request.rtol, maximum(1e3 * TIGHTER * state.request.atol, typical))
    return abs(state.y) + maximum(lately, floors) + state.request.tiny


def warnings(integration: Integration) -> list[str]:
    """What the run itself shows."""
    job, state = integration.job, integration.state
    found = [*_drifts(integration), *_troughs(integration)]
    if (
        4 * state.symptoms.stiff_steps > max(state.counters.ns, 4000)
        and not job.is_automatic
        and not integration.choice.method.stiff
    ):
        found.append(
            f"The problem is stiff, and the explicit {integration.method} crawled through it. "
            f"Use --method {auto.STIFF}, or auto."
        )
    sizes_seen = abs(state.y) + abs(job.initial)
    if (
        job.policy.controls_error
        and state.counters.ns
        and (sizes_seen < 100 * state.request.atol).all()
        and (job.initial != 0).any()
    ):
        found.append(
            "Every state is as small as atol, so the error was hardly controlled. Lower --atol, or rescale the states."
        )
    return found


def _drifts(integration: Integration) -> list[str]:
    job, state, integrator = integration.job, integration.state, integration.integrator
    invariants, settings = job.model.dynamics.invariants, job.settings
    if (state.drift.largest <= settings.rtol * abs(state.drift.first)).all():
        return []
    terms = sizes(copied(invariants.nodes, Graph()))
    ends = [integrator.values_at(terms, t, y) for t, y in ((settings.start, job.initial), (state.t, state.y))]
    found = []
    for name, drift, first, *term_sizes in zip(
        invariants.labels, state.drift.largest, state.drift.first, *ends, strict=True
    ):
        scale = max(abs(first), max(term_sizes) / 10)
        tolerance = settings.rtol * scale + peak(settings.atol)
        # Steps that each keep the tolerance may add up, so only a drift beyond that, or one that shows, is news.
        unexplained = job.policy is Adaptive and drift > 1000 * (state.counters.ns + 10) * (
            tolerance + 100 * state.request.eps * scale
        )
        if not finite(drift):
            found.append(f"The invariant {name} is not finite at some steps.")
        elif unexplained or drift > max(3e-3 * scale, 5 * tolerance):
            found.append(
                f"The invariant {name} drifted by {float(drift):.2g} from {float(first):.6g}. "
                f"{job.policy.advice}, or check that it is one."
            )
    return found


def _troughs(integration: Integration) -> list[str]:
    """A state below atol has no correct digit, and if it then grows by itself, the error grows with it."""
    state, integrator = integration.state, integration.integrator
    if not integration.job.policy.controls_error:
        return []
    rates, names = integration.job.model.dynamics.rates, integration.job.model.dynamics.states
    risen = (
        (state.symptoms.rebound > 1e4 * state.request.atol).nonzero()[0].tolist()[:50]
        if (state.request.atol > 0).any()
        else []
    )
    if risen:
        together = state.y * (state.symptoms.sunk == 0)
        speeds = integrator.values_at(rates, state.t, together)
        risen = [i for i in risen if speeds[i] == 0 and _is_unforced(integration, i, together)]
    if not risen:
        return []
    listed = ", ".join(str(names.key_at(i)) for i in risen[:5])
    return [
        f"{listed} sank below atol and grew back, and the error made there grew too. Lower --atol, or use --atol 0."
    ]


def _is_unforced(integration: Integration, i: int, y: Array) -> bool:
    """Whether a state's rate is zero at all times while the sunken states are."""
    integrator, settings = integration.integrator, integration.job.settings
    rate = element_of(integration.job.model.dynamics.rates, i, Graph())
    probes = [settings.start + (integration.state.t - settings.start) * (k * 0.618034 % 1) for k in range(1, 8)]
    if any(integrator.values_at([rate], t, y)[0] != 0 for t in probes):
        return False
    own = y.copy()
    own[i] = settings.atol[i]
    slopes = [
        integrator.values_at([rate], t, own)[0] * integration.state.request.direction
        for t in [integration.state.t, *probes]
    ]
    state_dependent = any(node.kind == "y" and node.where != i for node in ordered([rate]))
    return any(slope > 0 for slope in slopes) or (
        state_dependent and not integrator.equations.switches and not integrator.equations.landmarks
    )


def verdict(job: Job, found: Estimate, drifts: dict[str, Figure]) -> list[str]:
    if found.failure:
        return [f"A second run at a tighter tolerance failed, so do not trust this one. {found.failure}"]
    if found.error is None or found.digits is None or found.digits >= 1:
        return []
    advice = job.policy.advice + (" (and atol, if a state gets small)" if job.policy.controls_error else "")
    drifted = "".join(f", and {name} drifted by {float(drift):.2g}" for name, drift in list(drifts.items())[:3])
    return [
        f"No digit of the final state can be trusted: its estimated error is {float(found.error):.2g}{drifted}. "
        f"{advice}; if the problem is chaotic, shorten the span or add --digits."
    ]
