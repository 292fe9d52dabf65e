"""Warnings about runs that ended well but should not be trusted."""

from __future__ import annotations

from odectl.expr.elements import element_of
from odectl.expr.graph import Graph, ordered
from odectl.integrate.health import MUCH
from odectl.integrate.policies import Adaptive
from odectl.kernel import Array, finite, peak
from odectl.solver import auto
from odectl.solver.integration import Integration

CRAWL = 1000  # steps that stability has held back, before they are worth a word
NEAR_ATOL = 100  # times atol: a state that small has two digits at best
REBOUND = 1e4  # times atol, for a state that had sunk below it
MOST_PROBED, MOST_NAMED = 50, 5  # of such states
# An invariant's drift is news at this many tolerances a step; or at this share of it, if that is some tolerances too
UNEXPLAINED, VISIBLE, SOME = 1000, 3e-3, 5
FEW_STEPS = 10  # are added to the count, since the first ones may be poor
ROUNDINGS = 100  # in a step and in an invariant
CANCELLING = 10  # an invariant that is this much smaller than its terms is judged by them
PROBES = [k * 0.618034 % 1 for k in range(1, 8)]  # shares of the span, by the golden ratio so that no period fits


def warnings(integration: Integration) -> list[str]:
    """What the run itself shows."""
    job, state = integration.job, integration.state
    found = [*_drifts(integration), *_troughs(integration)]
    if (
        state.symptoms.stiff_steps > max(MUCH * state.counters.ns, CRAWL)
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
        and (sizes_seen < NEAR_ATOL * state.request.atol).all()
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
    terms = integrator.invariant_terms
    ends = [integrator.values_at(terms, t, y) for t, y in ((settings.start, job.initial), (state.t, state.y))]
    found = []
    for name, drift, first, *term_sizes in zip(
        invariants.labels, state.drift.largest, state.drift.first, *ends, strict=True
    ):
        scale = max(abs(first), max(term_sizes) / CANCELLING)
        tolerance = settings.rtol * scale + peak(settings.atol)
        rounding = ROUNDINGS * state.request.eps * scale
        # Steps that each keep the tolerance may add up, so only a drift beyond that, or one that shows, is news.
        unexplained = job.policy is Adaptive and drift > UNEXPLAINED * (state.counters.ns + FEW_STEPS) * (
            tolerance + rounding
        )
        if not finite(drift):
            found.append(f"The invariant {name} is not finite at some steps.")
        elif unexplained or drift > max(VISIBLE * scale, SOME * tolerance):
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
        (state.symptoms.rebound > REBOUND * state.request.atol).nonzero()[0].tolist()[:MOST_PROBED]
        if (state.request.atol > 0).any()
        else []
    )
    if risen:
        together = state.y * (state.symptoms.sunk == 0)
        speeds = integrator.values_at(rates, state.t, together)
        risen = [i for i in risen if speeds[i] == 0 and _is_unforced(integration, i, together)]
    if not risen:
        return []
    listed = ", ".join(str(names.key_at(i)) for i in risen[:MOST_NAMED])
    return [
        f"{listed} sank below atol and grew back, and the error made there grew too. Lower --atol, or use --atol 0."
    ]


def _is_unforced(integration: Integration, i: int, y: Array) -> bool:
    """Whether a state's rate is zero at all times while the sunken states are."""
    integrator, settings = integration.integrator, integration.job.settings
    rate = element_of(integration.job.model.dynamics.rates, i, Graph())
    probes = [settings.start + (integration.state.t - settings.start) * share for share in PROBES]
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
