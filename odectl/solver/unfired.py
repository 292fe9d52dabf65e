"""Warnings about events that the rules let pass unfired, or that noise may have fired."""

from __future__ import annotations

from collections.abc import Iterator

from odectl.integrate.actions import Mishap
from odectl.solver.integration import Integration

WORDS = {
    Mishap.TRUE_AT_START: (
        "did not fire at {when}: its `when` is true from the start, and fires only where it becomes true. "
        "To act there too, add an event with `at: {t:g}`."
    ),
    Mishap.JUMPED_OVER: (
        "did not fire at {when}: another event's `set` carried its `when` over, and a jump is no crossing. "
        "Put the test into that `set`, as in `v: if(v + 1 > 5, 0, v + 1)`."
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
    for e, event in enumerate(model.dynamics.events):
        for mishap, words in WORDS.items():
            if (t := float(events.actions.time_of(e, mishap))) == t:
                yield f"The event {event.name} " + words.format(when=f"{model.time} = {t:.6g}", t=t)
