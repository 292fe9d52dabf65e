"""What a run with tangents reports of them."""

from __future__ import annotations

from typing import Any

from odectl.integrate.outcome import Outcome
from odectl.kernel import Array, where
from odectl.solver.integration import Integration


def shift_of_the_end(integration: Integration) -> Array:
    """How the time moves at which it has ended: that of the event which stopped it, or the span's own end."""
    job, parameters = integration.job, integration.state.position.parameters
    tangents = job.model.dynamics.tangents
    assert tangents
    if integration.outcome == Outcome.STOPPED:
        return parameters[tangents.shifts]
    is_at_the_spans_end = integration.outcome == Outcome.DONE and "until" not in job.origin.written
    return parameters[tangents.shifts_of_the_end] * is_at_the_spans_end


def final_state(integration: Integration) -> Array:
    """With tangents that follow the end as it moves, where the rows have them at a fixed time."""
    state, tangents, integrator = integration.state, integration.job.model.dynamics.tangents, integration.integrator
    y = state.y.copy()
    if tangents and (shift := shift_of_the_end(integration)).any():
        rates = state.position.parameters[tangents.rates_there]
        if integration.outcome != Outcome.STOPPED:
            rates = integrator.values_at(tangents.own(integration.driver.system.equations.rates), state.t, state.y)
        y[tangents.states :] += where(rates[:, None] == 0, 0, rates[:, None] * shift).ravel()
    return y


def reported(integration: Integration) -> dict[str, Any]:
    """The keys of the record."""
    job, tangents = integration.job, integration.job.model.dynamics.tangents
    if not tangents or "sensitivity" not in job.origin.written:
        return {}
    names, export = job.origin.written["sensitivity"], job.settings.arithmetic.export_all
    rows = final_state(integration)[tangents.states :].reshape(tangents.states, tangents.size)
    by_state = {state: dict(zip(names, export(row), strict=True)) for state, row in zip(job.states, rows, strict=True)}
    shift = shift_of_the_end(integration)
    return {
        "sensitivities": by_state,
        "t_sensitivities": dict(zip(names, export(shift), strict=True)) if shift.any() else {},
    }
