"""Says why a run with constraints could not go on."""

from __future__ import annotations

import numpy as np

from odectl.integrate.outcome import Outcome
from odectl.kernel import Array, finite
from odectl.model.model import listed_values
from odectl.solver.integration import Integration

LARGEST = 600  # rows of a matrix that is looked into
COLLAPSED = 1e-3  # of what it was at the start, for the least singular value
INVOLVED = 0.1  # of the largest entry of a singular vector


def _weakest(integration: Integration) -> tuple[str, str, float] | None:
    """The equations that determine their unknowns least, those unknowns, and how well, against the start."""
    job, state, integrator = integration.job, integration.state, integration.integrator
    constraints, reduction = job.model.dynamics.constraints, job.model.reduction
    if not (constraints and reduction) or constraints.size > LARGEST:
        return None
    first, now = matrices = np.zeros((2, constraints.size, constraints.size))
    for matrix, point in zip(matrices, ((job.settings.start, job.initial), (state.t, state.y)), strict=True):
        matrix.flat[constraints.entries.positions] = integrator.values_at(constraints.entries.nodes, *point)
    for axis in (1, 0):
        matrices /= np.maximum(abs(first), abs(now)).max(axis, keepdims=True) + 1e-300
    if not finite(matrices).all():
        return None
    left, values, right = np.linalg.svd(now)
    states = np.unique(np.take(reduction.unknowns, _involved(right[-1])))
    share = values[-1] / (np.linalg.svd(first, compute_uv=False)[-1] + 1e-300)
    return reduction.label(_involved(left[:, -1]).tolist()), _values(integration, states), share


def impasse(integration: Integration) -> str:
    """Where the equations cease to determine some unknowns, as at a fold; else nothing."""
    if not (found := _weakest(integration)) or found[2] > COLLAPSED:
        return ""
    return (
        f"an impasse: {found[0]} can no longer be solved for {found[1]}. Unless the solution ends here, add the small "
        "term that was left out; or solve for the unknown yourself, as q = sign(p)*sqrt(abs(p)) does for q*abs(q) = p."
    )


def near_impasse(integration: Integration) -> str:
    """Another likely cause, after the usual ones."""
    found = _weakest(integration)
    return f" Or {found[0]} is nearly singular at {found[1]}: add a small term, such as a leak." if found else ""


def inconsistency(integration: Integration) -> str:
    model, consistency = integration.job.model, integration.driver.consistency
    constraints, reduction = model.dynamics.constraints, model.reduction
    assert consistency and constraints and reduction
    if integration.outcome == Outcome.AMBIGUOUS_JUMP:
        equations = reduction.label(constraints.rows[: constraints.first_residual[-2]].tolist())
        return (
            f"states must jump to meet {equations}, and how far depends on the way, since their mass changes with "
            "them. Let the change take a short time, or make the charge or the momentum a state of its own."
        )
    if integration.outcome == Outcome.CONTRADICTED:
        state = consistency.culprit
        column = constraints.columns[constraints.states == state][0]
        rows = constraints.rows[: constraints.first_residual[-2]] if state not in constraints.last_states else [column]
        return (
            f"{model.dynamics.states.key_at(state)} would have to leave the value that it has, or was given, to meet "
            f"{reduction.label(list(rows))}. Give values that fit the constraints, or change these smoothly."
        )
    stage = slice(*constraints.first_residual[consistency.culprit : consistency.culprit + 2])
    states = constraints.states[slice(*constraints.first_state[consistency.culprit : consistency.culprit + 2])]
    return (
        f"{reduction.label(constraints.rows[stage].tolist())} cannot be met near {_values(integration, states)}. "
        "There may be no solution here, or only one on another branch. Else tighten --tol."
    )


def _involved(vector: Array) -> Array:
    return np.flatnonzero(abs(vector) > INVOLVED * abs(vector).max())


def _values(integration: Integration, states: Array) -> str:
    return listed_values(integration.job.model.dynamics.states, integration.state.y, states)
