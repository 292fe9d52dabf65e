"""Warnings about events that the rules let pass unfired, or that noise may have fired."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate

from odectl.integrate.actions import Mishap
from odectl.solver.integration import Integration

WORDS = {
    Mishap.TRUE_AT_START: (
        "did not fire at {when}: its `when` is true from the start, and fires only where it becomes true. "
        "To act there too, write `whenever`."
    ),
    Mishap.JUMPED_OVER: (
        "did not fire at {when}: another event's `set` carried its `when` over, and a jump is no crossing. "
        "To fire on a jump too, write a condition under `whenever`."
    ),
    Mishap.LEAPT: (
        "did not fire at {when}: its `when` leaps there against its slope, as at a pole or at the cut of atan2, "
        "and that is no crossing. Write one that passes through zero, such as the denominator."
    ),
    Mishap.LEFT_ZERO: (
        "did not fire at {when}: its `when` is zero from the start, and leaving zero is no crossing. "
        "Compare it with a value that it passes, as in `when: x > 1e-6`."
    ),
    Mishap.TOUCHED: (
        "did not fire at {when}: its `when` only touches zero there, or passes through a pole. "
        "For regular times write `every`; else one that changes sign."
    ),
    Mishap.JITTERED: (
        "may have fired on noise: before {when}, its `when` hovered about zero within the tolerance. "
        "Tighten --tol, or move its threshold away from where it rests."
    ),
    Mishap.MOVED_BACK: "was moved at {when} to a time that had passed, so it did not fire. Move it to a later one.",
}


def warnings(integration: Integration) -> Iterator[str]:
    model, events = integration.job.model, integration.driver.events
    assert events
    for event, first in zip(
        model.dynamics.events, accumulate((x.size for x in model.dynamics.events), initial=0), strict=False
    ):
        for mishap, words in WORDS.items():
            times = {name: float(events.actions.time_of(e, mishap)) for e, name in enumerate(event.names, first)}
            if met := [(name, t) for name, t in times.items() if t == t]:
                more = f" So it is with {len(met) - 1} more of its family." * (len(met) > 1)
                yield f"The event {met[0][0]} " + words.format(when=f"{model.time} = {met[0][1]:.6g}") + more
