"""Warnings about runs that ended well but should not be trusted."""

from __future__ import annotations

from itertools import islice

from odectl.arithmetic import log10
from odectl.integrate.health import MUCH
from odectl.integrate.policies import Adaptive
from odectl.integrate.state import State
from odectl.integrate.suspects import Suspect, smeared
from odectl.kernel import Array, Real, finite, maximum, minimum, peak, where
from odectl.model.model import listed
from odectl.solver import auto
from odectl.solver.integration import Integration
from odectl.solver.job import Job

CRAWL = 1000  # steps that stability has held back, before they are worth a word
MOST_NAMED = 5  # states
# An invariant's drift is news at this many tolerances a step; or at this share of it, if that is some tolerances too
UNEXPLAINED, VISIBLE, SOME = 1000, 3e-3, 5
FEW_STEPS = 10  # are added to the count, since the first ones may be poor
ROUNDINGS = 100  # in a step and in an invariant
CANCELLING = 10  # an invariant that is this much smaller than its terms is judged by them


def of_steps(integration: Integration) -> list[str]:
    """What they have met so far. It holds however the run goes on."""
    if integration.is_over and not integration.driver.suspects:
        return []
    found = [*troughs(integration), *_damping(integration), *_narrow_feature(integration), *_pulses(integration)]
    found += [*_lost_kink(integration), *_looseness(integration)]
    if integration.job.model.dynamics.events:
        from odectl.solver import unfired

        found += unfired.warnings(integration)
    return found


def of_whole(integration: Integration) -> list[str]:
    """What a run shows once it is complete."""
    job, state = integration.job, integration.state
    found = _drifts(integration)
    if integration.driver.suspects & Suspect.MEASURE:
        found += _measures(integration)
    if has_crawled(state) and not integration.choice.method.stiff and _stiff_method_is_cheaper(integration):
        found.append(
            f"The problem is stiff, and the explicit {integration.method} crawled through it. "
            f"Use --method {auto.STIFF}, or auto."
        )
    if integration.driver.suspects & Suspect.ALL_SMALL:
        cure = "Lower --atol" if job.settings.has_atol.any() else "Give an --atol far below them"
        found.append(f"Every state is as small as atol, so the error was hardly controlled. {cure}, or rescale them.")
    return found + (_too_small(integration) if job.settings.arithmetic.digits and job.is_steered else [])


def _measures(integration: Integration) -> list[str]:
    """One for each kind of mishap."""
    meter, readings, time = integration.driver.meter, integration.state.readings, integration.job.model.time
    assert meter
    found = dict[str, list[str]]()
    for k, name in enumerate(integration.job.settings.measures.labels):
        if readings.value[k] != readings.value[k]:
            near = f"{time} = {float(readings.time[k]):.6g}"
            words = f"has no value: its formula is not finite near {near}. Leave that out with `from` and `to`."
        elif meter.is_cut_short(k):
            words = f"has no value: the run stopped at {time} = {float(integration.state.t):.6g}, before its time."
        elif meter.is_vague(k):
            words = (
                "cannot be trusted: its formula has a pole, is lost in rounding, hangs on a state that is below atol, "
                "or jumps where the solution slides along a switch."
            )
        else:
            continue
        found.setdefault(words, []).append(name)
    return [
        f"The measure {names[0]} {words}"
        + f" So it is with {listed(names[1:MOST_NAMED], len(names) - 1)}." * bool(names[1:])
        for words, names in islice(found.items(), MOST_NAMED)
    ]


def _too_small(integration: Integration) -> list[str]:
    """With many digits no state underflows, but its error is followed only so far down."""
    state, settings = integration.state, integration.job.settings
    by_peak = where(settings.has_atol | (state.levels.first == 0), 0, state.levels.depth * state.levels.peak)
    by_size = where(settings.has_atol & (settings.atol > 0), 0, settings.arithmetic.tiny / settings.rtol)
    for floors, cure in ((by_size, "Rescale it, or solve for its logarithm"), (by_peak, "Use --atol 0")):
        if len(below := ((state.y != 0) & (abs(state.y) < floors)).nonzero()[0]):
            name, floor = integration.job.model.dynamics.states.key_at(int(below[0])), log10(floors[below[0]])
            return [f"{name} ends below 1e{floor:.0f}, where its error is no longer held to rtol. {cure}."]
    return []


def _stiff_method_is_cheaper(integration: Integration) -> bool:
    job, steps = integration.job, integration.state.counters.ns
    return not auto.counts_costs(job.model.dynamics.own_states) or steps > integration.integrator.break_even(job)


def may_drift(drift: Array, first: Array, steps: Array | int, rtol: Real | Array, atol: Real | Array) -> Array:
    """A kernel. It leaves out the invariants' terms and their rounding, which could only excuse more."""
    tolerance = rtol * abs(first) + atol
    allowed = minimum(maximum(VISIBLE * abs(first), SOME * tolerance), UNEXPLAINED * (steps + FEW_STEPS) * tolerance)
    return where(drift <= allowed, 0.0, 1.0)


def may_have_drifted(state: State) -> bool:
    request, drift = state.request, state.drift
    return peak(may_drift(drift.largest, drift.first, state.counters.ns, request.rtol, peak(request.atol))) > 0


def has_crawled(state: State) -> bool:
    """A kernel."""
    return not state.request.automatic and state.symptoms.stiff_steps > max(MUCH * state.counters.ns, CRAWL)


def has_drifted(
    job: Job, drift: Array, first: Array, terms: list[Array], steps: int, rtol: Real | Array, atol: Real | Array
) -> Array:
    """By invariant. `terms` has the sizes of what each is made of, at the start and at the end."""
    scale = maximum(abs(first), maximum(*terms) / CANCELLING)
    tolerance, rounding = rtol * scale + atol, ROUNDINGS * job.settings.arithmetic.eps * scale
    # Steps that each keep the tolerance may add up, so only a drift beyond that, or one that shows, is news.
    is_unexplained = (job.policy is Adaptive) & (drift > UNEXPLAINED * (steps + FEW_STEPS) * (tolerance + rounding))
    return ~finite(drift) | is_unexplained | (drift > maximum(VISIBLE * scale, SOME * tolerance))


def _drifts(integration: Integration) -> list[str]:
    job, state, integrator = integration.job, integration.state, integration.integrator
    invariants, settings = job.model.dynamics.invariants, job.settings
    if not invariants or not may_have_drifted(state):
        return []
    ends = ((settings.start, job.initial), (state.t, state.y))
    terms = [integrator.values_at(integrator.invariant_terms, t, y) for t, y in ends]
    drift, first, atol = state.drift.largest, state.drift.first, peak(state.request.atol)
    return [
        f"The invariant {invariants.labels[i]} drifted by {float(drift[i]):.2g} from {float(first[i]):.6g}. "
        f"{job.policy.advice}, or check that it is one."
        if finite(drift[i])
        else f"The invariant {invariants.labels[i]} is not finite at some steps."
        for i in has_drifted(job, drift, first, terms, state.counters.ns, settings.rtol, atol).nonzero()[0].tolist()
    ]


def troughs(integration: Integration) -> list[str]:
    """A state below atol has no correct digit, and if it then grows by itself, the error grows with it."""
    names, risen = integration.job.model.dynamics.states, integration.state.depths.has_regrown.nonzero()[0]
    named = ", ".join(str(names.key_at(i)) for i in risen[:MOST_NAMED].tolist())
    cure = "Lower --atol, or use --atol 0" if integration.job.settings.has_atol[risen].any() else "Use --atol 0"
    text = f"{named} sank below atol and grew back, and the error made there grew too. {cure}."
    return [text] if named else []


def _damping(integration: Integration) -> list[str]:
    t, time = integration.state.symptoms.damped_at, integration.job.model.time
    text = (
        f"Near {time} = {float(t):.6g} the solution is unstable, in a mode that is too small for the error control to "
        "see. Whether and when it grows here cannot be trusted. Give it a visible size, or use a shorter step."
    )
    return [text] if t == t else []


def _lost_kink(integration: Integration) -> list[str]:
    t, time = integration.state.kinks.lost_at, integration.job.model.time
    text = (
        f"From {time} = {float(t):.6g} on there are too many jumps within the lags to follow each, so a short pulse "
        "may be missed when a lag reaches it. Give --hmax below the shortest."
    )
    return [text] if t == t else []


def _looseness(integration: Integration) -> list[str]:
    symptoms, model = integration.state.symptoms, integration.job.model
    if symptoms.loose_at != symptoms.loose_at:
        return []
    return [
        f"Near {model.time} = {float(symptoms.loose_at):.6g} the equations hardly determine "
        f"{model.dynamics.states.key_at(symptoms.loose_state)}, and rounding may decide it. "
        "Add the small term that was left out, such as a leak."
    ]


def _pulses(integration: Integration) -> list[str]:
    state, model = integration.state, integration.job.model
    if not (state.cells.smear.any() and (errors := smeared(state)).any()):
        return []
    return [
        f"Near {model.time} = {float(state.cells.smeared_at):.6g}, switches follow each other faster than {model.time} "
        f"can resolve there, so {model.dynamics.states.key_at(int(errors.argmax()))} may be wrong by "
        f"{float(errors.max()):.2g}. Write the pulse as an event with `set`, or use --digits 30."
    ]


def _narrow_feature(integration: Integration) -> list[str]:
    sighting, job = integration.state.sighting, integration.job
    if sighting.missed < 0 or not (hazards := integration.integrator.equations.hazards):
        return []
    from odectl.solver.diagnosis import Diagnosis

    sources = [each.source.graph.spread(each.source, each.argument.size) for each in hazards]
    cure = f"Use {auto.SMOOTH} or auto, with no --step" if not job.is_steered else "Lower step.min, or widen it"
    formula, time = (
        Diagnosis(integration).written(sources, sighting.missed),
        f"{job.model.time} = {float(sighting.time):.6g}",
    )
    return [f"Near {time}, {formula} may have a narrow feature that the steps could not follow. {cure}."]
