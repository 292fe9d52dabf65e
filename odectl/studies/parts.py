"""A finished batch as the arrays of a sweep's result."""

from __future__ import annotations

import numpy as np

from odectl.integrate.batch import Batch
from odectl.integrate.outcome import FAILURES, Outcome
from odectl.integrate.suspects import Suspect
from odectl.kernel import NAN, Array
from odectl.results.sweep_record import FAILED, OK, STOPPED, Part
from odectl.solver import suspicions
from odectl.solver.integrator import Integrator
from odectl.solver.job import Job

IN_DIGITS = ("final", "y", "measures")  # that are kept as decimal strings too


def part_of(batch: Batch, job: Job, integrator: Integrator) -> Part:
    has_grid, settings = len(batch.times) > 0, job.settings
    names = {"final": "final", "t_final": "t", "invariant_drift": "drift", "event_count": "events"}
    same = [*batch.COUNTERS, "hmin", "hmax", "suspects", "error"]
    same += ["y", *["invariant_error"] * bool(job.model.dynamics.invariants)] if has_grid else []
    same += ["final_columns", *["columns"] * has_grid] if settings.columns else []
    same += ["measures"] if settings.measures.labels else []
    names |= {name: name for name in same}
    part = {key: np.array(getattr(batch, name)[: batch.count]) for key, name in names.items()}
    outcome = batch.outcome[: batch.count]
    part["status"] = np.select([np.isin(outcome, list(FAILURES)), outcome == Outcome.DONE], [FAILED, OK], STOPPED)
    part["suspects"] |= Suspect.DRIFT * _have_drifted(batch, job, integrator)
    part["error"] = _errors(part, job)
    for name in ("hmin", "hmax"):
        part[name] = np.where(part["ns"] > 0, np.minimum(part[name], part["hmax"]), NAN)
    export = np.vectorize(settings.arithmetic.export, otypes=[str])
    part |= {f"{key}_digits": export(part[key]) for key in IN_DIGITS if key in part and settings.arithmetic.digits}
    return {key: array.astype(float) if array.dtype == object else array for key, array in part.items()}


def _errors(part: Part, job: Job) -> Array:
    """The largest at the end, against the closed form and the reference values."""
    errors = part["error"].astype(float) if job.model.has_exact else np.full(len(part["error"]), NAN)
    for i, value in job.reference().items():
        errors = np.fmax(errors, np.where(part["status"] == OK, abs(part["final"][:, i] - value).astype(float), NAN))
    return errors


def _have_drifted(batch: Batch, job: Job, integrator: Integrator) -> Array:
    found, members = np.zeros(batch.count, bool), slice(batch.count)
    if not job.model.dynamics.invariants:
        return found
    steps, rtol, atol = (x[members, None] for x in (batch.ns, batch.rtol, batch.last_atol))
    first, drift = batch.first[members], batch.drift[members]
    for m in np.flatnonzero(suspicions.may_drift(drift, first, steps, rtol, atol).any(axis=1)).tolist():
        ends = ((batch.start[m], batch.initial[m]), (batch.t[m], batch.final[m]))
        terms = [integrator.values_at(integrator.invariant_terms, t, y, p=batch.parameters[m]) for t, y in ends]
        found[m] = suspicions.has_drifted(job, drift[m], first[m], terms, batch.ns[m], rtol[m], atol[m]).any()
    return found
