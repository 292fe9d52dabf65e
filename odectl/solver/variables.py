"""Whether a job can have sensitivities, and what they do not say."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from odectl.expr.graph import Graph, copied
from odectl.expr.switches import switching
from odectl.model.settings import has_delays
from odectl.readers.definitions import Rule
from odectl.readers.layers import Layer
from odectl.solver.job import Job

AN_INSTANT = 1e-9  # of the span
A_JUMP = 1e-3  # of a rate


def why_no_tangents(job: Job) -> str | None:
    from odectl.model.tangents import obstacle

    if job.settings.nonnegative:
        return "`nonnegative` cuts the solution off where no derivative can follow it; try without"
    if not job.model.dynamics.has_delays and has_delays(job.model, job.settings):
        return "a column or a measure has a delay"
    return obstacle(job.model.dynamics)


def remarks(job: Job, layer: Layer) -> Iterator[str]:
    if "until" in layer and Rule.of(layer["until"], "until").term.names() & {*job.model.dynamics.parameters.labels}:
        yield "--until is a fixed time to the sensitivities. For an end that moves, write it in the span."
    if _jumps_at_the_start(job):
        yield (
            "A switch lies exactly at the start, and moves with what is varied. The derivatives differ to either side, "
            "and these are for the side on which it comes before the start."
        )


def _jumps_at_the_start(job: Job) -> bool:
    tangents, settings, setup = job.model.dynamics.tangents, job.settings, job.setup
    assert tangents
    if not switching(rates := tangents.own(job.model.dynamics.rates)):
        return False
    rates = copied(rates, Graph())
    guards, t, y = [node.args[0] for node in switching(rates)], settings.start, job.initial
    changes = setup.evaluate(tangents.of(guards), t=t, y=y).reshape(-1, tangents.size)
    if not ((setup.evaluate(guards, t=t, y=y) == 0) & (changes != 0).any(axis=1)).any():
        return False
    h = AN_INSTANT * min(abs(settings.end - t), max(abs(t), 1))
    move = h * np.append(setup.evaluate(rates, t=t, y=y), 0 * y[tangents.states :])
    before, after = (setup.evaluate(rates, t=t + sign * h, y=y + sign * move) for sign in (-1, 1))
    return bool((abs(after - before) > A_JUMP * max(abs(after).max(), abs(before).max())).any())
