"""An estimate in the record's figures, and in words where it is bad news."""

from __future__ import annotations

import math
from collections.abc import Mapping

from odectl.integrate.suspects import LOST
from odectl.results.record import Figure, Stats
from odectl.solver.doubts import NO_DIGIT
from odectl.solver.job import Job
from odectl.solver.recorder import as_figure
from odectl.solver.trust import Estimate

MOST_NAMED = 3  # invariants
# A time is news when its relative error is above this, and so many times those of the states and the tolerance
VAGUE, FAR_WORSE = 1e-4, 100


def note(job: Job, stats: Stats, found: Estimate) -> None:
    stats.warnings += warnings(job, found, stats.invariants)
    if found.error is None or found.digits is None:
        return
    stats.error_estimate, stats.trusted_digits = as_figure(job, found.error), math.floor(found.digits)
    stats.estimates = {doubt.kind: as_figure(job, doubt.error) for doubt in found.doubts}
    stats.least_trusted = found.worst.what


def warnings(job: Job, found: Estimate, drifts: Mapping[str, Figure]) -> list[str]:
    """Of the first kind of result that is lost, since the others follow from it."""
    if found.failure:
        return [f"A second run at a tighter tolerance failed, so do not trust this one. {found.failure}"]
    if not found.doubts:
        return []
    is_floored = job.is_steered and job.settings.has_atol.any()
    advice = job.policy.advice + (
        ", or if it is small leave atol to odectl by giving --rtol alone" if is_floored else ""
    )
    of_states = max(doubt.relative for doubt in found.doubts if doubt.kind in ("final", "rows"))
    for doubt in sorted(found.doubts, key=lambda doubt: doubt.kind != "cancellation"):
        error = f"its estimated error is {float(doubt.own_error):.2g}"
        if doubt.kind == "cancellation" and doubt.relative > max(LOST, job.settings.rtol):
            return [
                f"Terms cancel in the rate or the initial value of {doubt.what}, or in a parameter: {error} at any "
                "tolerance. Write the formula without the difference of nearly equal numbers, or use "
                f"--digits {2 * (job.settings.arithmetic.digits or 15)}."
            ]
        if doubt.kind in ("cancellation", "pulses"):  # the run itself warns of the latter
            continue
        if doubt.kind == "event_counts":
            return [f"Do not trust {doubt.what}. {job.policy.advice}, or write a `when` that crosses zero clearly."]
        is_vague = doubt.relative > max(VAGUE, FAR_WORSE * max(of_states, job.settings.rtol))
        if doubt.kind == "measure_times" and is_vague:
            return [
                f"Little is known of {doubt.what}: {error}, since the formula is as high, or as low, at another "
                f"time within the tolerance. Choose one with `from` and `to`."
            ]
        if doubt.relative > NO_DIGIT and doubt.is_news:
            named = list(drifts.items())[:MOST_NAMED]
            drifted = "".join(f", and {name} drifted by {float(drift):.2g}" for name, drift in named)
            more = "give more --digits" if job.accuracy else "add --digits or --accuracy"
            cure = f"{advice}; if the problem is chaotic, shorten the span, or {more}."
            return [f"No digit of {doubt.what} can be trusted: {error}{drifted}. {cure}"]
        if doubt.kind in ("event_times", "stop") and is_vague:
            return [
                f"Far less is known of {doubt.what} than of the states: {error}, since `when` hardly moves there. "
                f"{job.policy.advice}, or use --accuracy."
            ]
    return []
