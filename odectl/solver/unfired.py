"""Warnings about events that the rules let pass unfired, or that noise may have fired."""

from __future__ import annotations

from collections.abc import Iterator

from odectl.kernel import Real
from odectl.model.model import Direction, Event
from odectl.solver.integration import Integration


def warnings(integration: Integration) -> Iterator[str]:
    state, model = integration.state, integration.job.model
    guard = integration.integrator.equations.cell_count
    for e, event in enumerate(model.dynamics.events):
        found = _of_guard(integration, event, guard) if event.guard else _of_times(state.schedule.passed[e])
        guard += bool(event.guard)
        for t, text in found:
            if t == t:
                yield f"The event {event.name} {text.format(f'{model.time} = {float(t):.6g}')}"


def _of_times(passed: Real) -> Iterator[tuple[Real, str]]:
    yield passed, "was moved at {} to a time that had passed, so it did not fire. Move it to a later one."


def _of_guard(integration: Integration, event: Event, i: int) -> Iterator[tuple[Real, str]]:
    """The first time of each kind of trouble, or NaN."""
    cells, request = integration.state.cells, integration.state.request
    is_comparison = event.direction == Direction.BECOMES_TRUE
    if is_comparison and cells.first_side[i] > 0:
        text = "did not fire at {}: its `when` is true from the start, and fires only where it becomes true."
        yield request.start, f"{text} To act there too, add an event with `at: {float(request.start):g}`."
    acts = event.stop or event.states.nodes or event.parameters.nodes
    for side, t in ((1, cells.jumped_up[i]), (-1, cells.jumped_down[i])):
        is_wanted = side > 0 if is_comparison else side * request.direction == event.direction
        if t == t and (is_wanted or (event.direction == Direction.ANY and acts)):
            text = "did not fire at {}: another event's `set` carried its `when` over, and a jump is no crossing."
            yield t, f"{text} Put the test into that `set`, as in `v: if(v + 1 > 5, 0, v + 1)`."
            break
    text = "did not fire at {}: its `when` only touches zero there."
    yield integration.state.search.touched[i], f"{text} For regular times write `every`; else one that changes sign."
    text = "may have fired on noise: before {}, its `when` turned back within the error that the tolerance allows."
    yield cells.jittered[i], f"{text} Tighten --tol, or move its threshold away from where it rests."
