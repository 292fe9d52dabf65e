"""A second run of a job, far more accurate than the first and with other blind spots."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from odectl import methods
from odectl.errors import ProblemError
from odectl.expr.graph import operations, ordered
from odectl.expr.switches import SWITCHING
from odectl.integrate.floors import IN_A_FIELD
from odectl.kernel import INF, Array, minimum, where
from odectl.model.model import Dynamics
from odectl.model.settings import Grid, PolicyName, Rows, Settings, default_tolerance
from odectl.solver import auto
from odectl.solver.cancellation import MOST_OPERATIONS
from odectl.solver.finished import FinishedRun
from odectl.solver.job import Job

TIGHTER = 50  # costs at most 2.7 times the steps, for the lowest order here
MORE_STEPS = 2.5  # at most, for a method that was given a low order
OTHER_STEPS = 0.6  # of the longest step allowed, so that the two runs' steps differ
STEP_FACTOR, SPARE_STEPS = 30, 5000  # a second run that needs more is given up
VISIBLE = 1e-4  # of a state's size, for its atol at most: else both runs would leave a small state to chance
LOW_BITS = 0xFFFF  # a double with none of these set is taken to be exact
REFERENCE = 1e-14  # the tolerance in doubles, for a run that checks one whose steps follow other rules
NEAR_ROUND_OFF = 5e-14  # below this tolerance, a 50 times tighter one is within a few roundings of a double
WIDE_TOLERANCE = "1e-21"  # for a second run in digits
REFERENCE_VALUES = 500_000  # steps times states that such a run may always take: some hundredths of a second


def tightened(job: Job, factor: float) -> Job:
    return replace(job, settings=job.policy.tightened(job.settings, factor))


def is_near_round_off(job: Job) -> bool:
    """Of a run in doubles: a second one in them could not be much better."""
    return job.settings.arithmetic.is_double and job.policy.controls_error and job.settings.rtol < NEAR_ROUND_OFF


def second_jobs(first: FinishedRun, may_widen: bool = True) -> Iterator[Job]:
    """The best first; the next is for when one takes too many steps. Each has rows at the first run's times."""
    job, sizes, times = first.job.with_settings(passed_stops=first.passed_stops()), first.row_scales(), first.rows[:, 0]
    settings = job.settings
    grid = Grid(Rows.LISTED, len(times), times=times.tolist()) if settings.grid.kind == Rows.STEPS else settings.grid
    longest = OTHER_STEPS * min(settings.longest, abs(settings.end - settings.start)) or INF
    job = job.with_settings(
        grid=grid, shortest=0, longest=longest, max_steps=STEP_FACTOR * first.steps + SPARE_STEPS, is_second=True
    )
    if may_widen and is_near_round_off(job) and operations(ordered(job.model.dynamics.rates)) <= MOST_OPERATIONS:
        with suppress(ProblemError):  # as for a constant that only rounding has kept finite
            yield _in_digits(first.job, job.settings, times)
    parameters = where(_decide_branches(job.model.dynamics), job.parameters, _rounded_otherwise(job.parameters))
    job = replace(job, parameters=parameters, initial=_rounded_otherwise(job.initial))
    order = job.first.method.fixed_order(job.first.options)
    finer = tightened(job, min(TIGHTER, MORE_STEPS ** (order - 1)) if order else TIGHTER)
    atol = where(settings.has_atol & (sizes > 0), minimum(finer.settings.atol, VISIBLE * sizes), finer.settings.atol)
    if not job.is_steered:
        # With many digits a general method may take a hundred times as long as one that suits the problem.
        if settings.arithmetic.is_double or job.model.dynamics.events:
            yield _by_auto(job)
    elif first.has_regrown.any():
        is_strict = settings.atol <= IN_A_FIELD * settings.rtol * first.peaks  # a state's own floor may be looser
        yield _on_own_scales(finer, keeps=settings.has_atol & is_strict)
    elif (atol < finer.settings.atol).any():
        yield finer.with_settings(atol=atol)
    yield finer


def _in_digits(job: Job, second: Settings, times: Array) -> Job:
    """By `auto`, which has a method for any digits."""
    from odectl.solver.widening import USUAL_DIGITS, widened

    usual = dict.fromkeys(("atol", "own_scale", "h0", "hmin", "hmax", "options"))
    wide = widened(
        job, USUAL_DIGITS, **usual, method=methods.AUTO, policy=PolicyName.ADAPTIVE.value, rtol=WIDE_TOLERANCE
    )
    number = wide.settings.arithmetic.number
    return wide.with_settings(
        grid=Grid(Rows.LISTED, len(times), times=list(map(number, times))),
        longest=number(second.longest),
        max_steps=second.max_steps,
        is_second=True,
        passed_stops=second.passed_stops,
    )


def _on_own_scales(job: Job, keeps: Array) -> Job:
    """As if no atol had been given, but to the states that keep it."""
    return job.with_settings(atol=where(keeps, job.settings.atol, job.settings.rtol), has_atol=keeps)


def _rounded_otherwise(values: Array) -> Array:
    """Doubles that are not exact, moved by their last bit. Equal ones stay equal."""
    if values.dtype != float:
        return values
    bits = np.ascontiguousarray(values).view(np.int64)
    return np.where((bits & LOW_BITS != 0) & np.isfinite(values), bits ^ 1, bits).view(float)


def _decide_branches(dynamics: Dynamics) -> Array:
    """By parameter. In `if(k == 0.1, a, b)` the last bit is meant as it is."""
    events = [node for event in dynamics.events for node in (event.guard, *event.states.nodes, *event.parameters.nodes)]
    nodes = ordered([*dynamics.rates, *filter(None, events)])
    decides = np.zeros(len(dynamics.parameters), bool)
    for node in ordered(node for node in nodes if node.op in SWITCHING and not node.varies):
        if node.kind == "p":
            decides[node.where] = True
    return decides


def _by_auto(job: Job) -> Job:
    """A smaller step of the same method may be cut by the same events, and pass over the same features."""
    arithmetic = job.settings.arithmetic
    rtol = arithmetic.number(REFERENCE) if arithmetic.is_double else default_tolerance(arithmetic)
    steps = max(job.settings.max_steps, REFERENCE_VALUES // len(job.initial) if arithmetic.is_double else 0)
    job = job.with_settings(policy=PolicyName.ADAPTIVE, step=0, first_step=0, rtol=rtol, max_steps=steps)
    job = _on_own_scales(job, keeps=np.zeros(len(job.initial), bool))
    return replace(job, requested=methods.AUTO, first=job.choice(auto.first(job.model, arithmetic)))
