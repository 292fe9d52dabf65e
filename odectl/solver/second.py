"""A second run of a job, far more accurate than the first and with other blind spots."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from odectl import methods
from odectl.arithmetic import Digits
from odectl.errors import ProblemError
from odectl.expr.graph import operations, ordered
from odectl.expr.switches import SWITCHING
from odectl.integrate.floors import IN_A_FIELD
from odectl.kernel import INF, Array, finite, minimum, where
from odectl.model.model import Dynamics, nodes_in
from odectl.model.settings import Grid, PolicyName, Rows, default_tolerance
from odectl.model.setup import Setup
from odectl.readers.limits import MOST_DIGITS
from odectl.solver import auto
from odectl.solver.finished import FinishedRun
from odectl.solver.job import Job
from odectl.solver.widening import USUAL_DIGITS, widened

TIGHTER = 50  # costs at most 2.7 times the steps, for the lowest order here
MORE_STEPS = 2.5  # at most, for a method that was given a low order
OTHER_STEPS = 0.6  # of the longest step allowed, so that the two runs' steps differ
STEP_FACTOR, SPARE_STEPS = 30, 5000  # a second run that needs more is given up
VISIBLE = 1e-4  # of a state's size, for its atol at most: else both runs would leave a small state to chance
LOW_BITS = 0xFFFF  # a double with none of these set is taken to be exact
REFERENCE = 1e-14  # the tolerance in doubles, for a run that checks one whose steps follow other rules
NEAR_ROUND_OFF = 5e-14  # below this tolerance, a 50 times tighter one is within a few roundings of a double
LATE = 1e3  # spans from zero, at which the rounding of the times may count for more than the tolerance
HIDDEN = 1e-55  # of a value; less is the rounding of the digits that are to show it
WIDE_TOLERANCE = "1e-21"  # for a second run in digits, of one in doubles
MOST_OPERATIONS = 20_000  # in the rates, for that: they are all written out
MORE_DIGITS = 10  # than a first run that has many
REFERENCE_VALUES = 500_000  # steps times states that such a run may always take: some hundredths of a second


def tightened(job: Job, factor: float) -> Job:
    return replace(job, settings=job.policy.tightened(job.settings, factor))


def second_jobs(first: FinishedRun, steps_in_digits: float = INF) -> Iterator[Job]:
    """The best first; the next is for when one takes too many steps. Each has rows at the first run's times."""
    job, steps = first.job, STEP_FACTOR * first.steps + SPARE_STEPS
    if not job.settings.arithmetic.is_double:
        yield from _finer(first, _checking(first, _with_more_digits(job), steps))
        return
    if steps_in_digits and _is_beyond_doubles(first):
        with suppress(ProblemError):  # as for a constant that only rounding has kept finite
            wide = _general(job, USUAL_DIGITS, WIDE_TOLERANCE)
            yield _checking(first, wide, int(min(steps, steps_in_digits)))
    parameters = where(_decide_branches(job.model.dynamics), job.parameters, _rounded_otherwise(job.parameters))
    job = replace(job, parameters=parameters, initial=_rounded_otherwise(job.initial))
    yield from _finer(first, _checking(first, job, steps))


def _is_beyond_doubles(first: FinishedRun) -> bool:
    """Whether a second run in them would share much of the first one's error."""
    job, settings = first.job, first.job.settings
    span, start = abs((settings.end if finite(settings.end) else first.t) - settings.start), abs(settings.start)
    is_late = start > LATE * span and settings.arithmetic.eps * start * first.steps > settings.rtol * span
    is_tight = job.policy.controls_error and settings.rtol < NEAR_ROUND_OFF
    if not (is_tight or is_late or job.accuracy) or operations(ordered(job.model.dynamics.rates)) > MOST_OPERATIONS:
        return False
    return is_tight or is_late or _hides_a_rounding(job)


def _hides_a_rounding(job: Job) -> bool:
    """As 1 + 1e-24 does, whose double looks exact."""
    precise = Setup(job.model, Digits(2 * USUAL_DIGITS), job.setup.varied)
    with precise.arithmetic.active():
        values, exact = (np.concatenate([each.parameters, each.initial]) for each in (job, precise))
        return bool(((values == _rounded_otherwise(values)) & (abs(values - exact) > HIDDEN * abs(values))).any())


def _with_more_digits(job: Job) -> Job:
    """Else both runs would round alike: the file's numbers, and all that events and exact steps make of them."""
    arithmetic, most = job.settings.arithmetic, job.first.method.most_digits or INF
    digits = min(arithmetic.decimals + MORE_DIGITS, MOST_DIGITS)
    with suppress(ProblemError):
        return widened(job, digits) if digits <= most else _general(job, digits, arithmetic.export(job.settings.rtol))
    return job


def _general(job: Job, digits: int, rtol: str) -> Job:
    """By `auto`, which has a method for any digits."""
    dropped = dict.fromkeys(("atol", "own_scale", "step", "h0", "hmin", "options"))
    return widened(job, digits, **dropped, method=methods.AUTO, policy=PolicyName.ADAPTIVE.value, rtol=rtol)


def _checking(first: FinishedRun, job: Job, max_steps: int) -> Job:
    """With other steps, and the first run's rows."""
    settings, own, times = job.settings, first.job.settings.arithmetic, first.rows[:, 0]
    is_wider, grid = settings.arithmetic.digits != own.digits, settings.grid
    if is_wider or grid.kind == Rows.STEPS:
        grid = Grid(Rows.LISTED, len(times), times=(settings.arithmetic.array(times) if is_wider else times).tolist())
    return job.with_settings(
        grid=grid,
        shortest=0,
        longest=OTHER_STEPS * min(settings.longest, abs(settings.end - settings.start)) or INF,
        max_steps=max_steps,
        is_second=True,
        first_eps=own.eps,
        passed_stops=first.passed_stops(),
    )


def _finer(first: FinishedRun, job: Job) -> Iterator[Job]:
    settings, sizes = job.settings, first.row_scales()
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


def _on_own_scales(job: Job, keeps: Array) -> Job:
    """As if no atol had been given, but to the states that keep it."""
    return job.with_settings(atol=where(keeps, job.settings.atol, job.settings.rtol), has_atol=keeps)


def _rounded_otherwise(values: Array) -> Array:
    """Doubles that are not exact, moved by their last bit. Equal ones stay equal."""
    bits = np.ascontiguousarray(values).view(np.int64)
    return np.where((bits & LOW_BITS != 0) & np.isfinite(values), bits ^ 1, bits).view(float)


def _decide_branches(dynamics: Dynamics) -> Array:
    """By parameter. In `if(k == 0.1, a, b)` the last bit is meant as it is."""
    nodes = ordered(nodes_in([dynamics.rates, dynamics.events, dynamics.constraints]))
    decides = np.zeros(len(dynamics.parameters), bool)
    for node in ordered(node for node in nodes if node.op in SWITCHING and not node.varies):
        if node.kind == "p":
            decides[node.where] = True
    return decides


def _by_auto(job: Job) -> Job:
    """A smaller step of the same method may be cut by the same events, and pass over the same features."""
    arithmetic = job.settings.arithmetic
    rtol = arithmetic.number(REFERENCE) if arithmetic.is_double else default_tolerance(arithmetic) * 10**MORE_DIGITS
    steps = max(job.settings.max_steps, REFERENCE_VALUES // len(job.initial) if arithmetic.is_double else 0)
    job = job.with_settings(policy=PolicyName.ADAPTIVE, step=0, first_step=0, rtol=rtol, max_steps=steps)
    job = _on_own_scales(job, keeps=np.zeros(len(job.initial), bool))
    return replace(job, requested=methods.AUTO, first=job.choice(auto.first(job.model, job.settings)))
