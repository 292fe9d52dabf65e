"""Keeps the rows of an integration, and makes a `Run` of it at any time."""

from __future__ import annotations

from collections.abc import Callable

from odectl.arithmetic import decimal_text
from odectl.integrate.outcome import COMPLETE, FAILURES, Outcome
from odectl.kernel import INF, Array, Real, finite
from odectl.methods import AUTO
from odectl.results.record import Carried, Figure, Stats
from odectl.results.run import Run
from odectl.results.spool import Spool
from odectl.solver import sensitivities, suspicions
from odectl.solver.integration import Integration
from odectl.solver.job import Job

STATUS = {Outcome.DONE: "ok", Outcome.STOPPED: "stopped", **dict.fromkeys(FAILURES, "failed")}
# A resumed run would begin past them, unaware
DEAD_ENDS = (
    *(Outcome.BAD_ASSIGNMENT, Outcome.AMBIGUOUS_SLIDING, Outcome.BAD_TIME, Outcome.TOO_MANY_DELAYED, Outcome.CASCADE),
    *(Outcome.INCONSISTENT, Outcome.CONTRADICTED, Outcome.AMBIGUOUS_JUMP, Outcome.GRAZING),
)


class Recorder:
    """`spool` makes the stores for rows and events; `earlier` is a run to go on from."""

    def __init__(self, job: Job, spool: Callable[..., Spool] = Spool, earlier: Run | None = None) -> None:
        self._spool, self.earlier = spool, earlier
        self.begin(job)

    def begin(self, job: Job) -> None:
        """Before any row is kept, a job with other digits may take the place of the first."""
        dynamics, digits, spool = job.model.dynamics, job.settings.arithmetic.digits, self._spool
        self.rows = spool(1 + len(dynamics.states) + len(dynamics.invariants) + len(job.settings.columns), digits)
        self.log = spool(2 + dynamics.own_states, digits)

    def keep(self, rows: Array, fired: Array) -> None:
        self.rows.add(rows)
        self.log.add(fired[:, : self.log.width])

    def snapshot(self, integration: Integration) -> Run:
        """The run as it stands."""
        job, state = integration.job, integration.state
        dynamics, settings, earlier = job.model.dynamics, job.settings, self.earlier
        (details, warnings), error = integration.driver.method.report(), self._error(integration)
        steps = dict(earlier.stats.methods) if earlier else {}
        for method, tally in integration.tallies.items():
            steps[method.name] = steps.get(method.name, 0) + tally.steps
        met = suspicions.of_steps(integration)
        met = list(dict.fromkeys([*earlier.carried.get("warnings", []), *met])) if earlier else met
        (drifts, relative_drifts), atol, counted = _drifts(integration), job.atol(), state.counters.save()
        stats = Stats(
            status=STATUS.get(integration.outcome, "interrupted"),
            message=self._message(integration),
            warnings=[
                *job.origin.warnings,
                *warnings,
                *job.first.method.remarks_on(settings.rtol),
                *met,
                *_asked_for(integration),
            ],
            problem=job.origin.name,
            method=integration.method if job.requested == AUTO else job.requested,
            rtol=as_figure(job, settings.rtol),
            atol=as_figure(job, settings.atol[0]) if not isinstance(atol, dict) else atol,
            step=float(settings.step) or None,
            parameters=job.parameters_by_name(),
            t=settings.arithmetic.export(state.t),
            final=job.by_state(state.y),
            error=None if error is None else as_figure(job, error),
            max_error=None if error is None else as_figure(job, max(state.cursor.max_error, error)),
            error_estimate=None,
            invariants=drifts,
            events=dict(zip(dynamics.event_names, state.schedule.counts.tolist(), strict=True)),
            points=self.rows.count,
            output=None,
            seconds=integration.seconds + (earlier.stats.seconds if earlier else 0),
            digits=settings.arithmetic.digits,
            trusted_digits=None,
            methods=steps,
            options=details,
            own_scale=job.has_own_floors,
            relative_drifts=relative_drifts,
            label=job.label,
            digests=dict(job.digests),
            start=settings.arithmetic.export(settings.start),
            nominal_order=integration.driver.method.steady_order() if len(integration.used) == 1 else None,
            measures=_measures(integration),
            **counted,
            **sensitivities.reported(integration),
        )
        citation = "\n".join(dict.fromkeys([method.citation for method in integration.used]))
        return Run(
            stats,
            job.origin.text,
            job.keywords(),
            citation,
            job.model.time,
            list(settings.columns.labels),
            self.rows,
            self.log,
            dict(job.model.stored_tables),
            _carried(integration, met),
        )

    def _error(self, integration: Integration) -> Real | None:
        """The largest at the end, against the closed form and the reference values."""
        job, state = integration.job, integration.state
        if not (job.model.values.reference.nodes or job.model.has_exact):
            return None
        known = job.reference() if integration.outcome == Outcome.DONE else {}
        if job.model.has_exact:
            positions, nodes = job.model.dynamics.exact
            known |= zip(positions.tolist(), integration.integrator.values_at(nodes, state.t, state.y), strict=True)
        return max((abs(state.y[i] - x) for i, x in known.items()), key=lambda x: x if x == x else INF, default=None)

    def _message(self, integration: Integration) -> str | None:
        state, model = integration.state, integration.job.model
        if integration.outcome == Outcome.DONE:
            return None
        when = f"{model.time} = {float(state.t):.10g}"
        if integration.outcome == Outcome.STOPPED:
            return f"Stopped by the event {model.dynamics.event_names[state.schedule.culprit]} at {when}."
        if integration.outcome not in FAILURES:
            return f"Interrupted at {when}."
        from odectl.solver.diagnosis import Diagnosis

        return Diagnosis(integration).message()


def _asked_for(integration: Integration) -> list[str]:
    """The warnings of events that have fired."""
    dynamics, counts = integration.job.model.dynamics, integration.state.schedule.counts
    if not any(event.warning for event in dynamics.events):
        return []
    named = zip(dynamics.event_names, dynamics.families, counts.tolist(), strict=True)
    return [f"The event {name} has fired: {x.warning.rstrip('.')}." for name, x, count in named if count and x.warning]


def _drifts(integration: Integration) -> tuple[dict[str, Figure], dict[str, Figure | None]]:
    """By invariant: as they are, and relative."""
    job, drift, absolute, relative = integration.job, integration.state.drift, {}, {}
    for i, name in enumerate(job.model.dynamics.invariants.labels):
        absolute[name] = as_figure(job, drift.largest[i])
        relative[name] = as_figure(job, drift.largest[i] / abs(drift.first[i])) if drift.first[i] else None
    return absolute, relative


def _measures(integration: Integration) -> dict[str, Figure | None]:
    if not (meter := integration.driver.meter):
        return {}
    meter.work_out(integration.outcome in COMPLETE)
    settings = integration.job.settings
    values = (settings.arithmetic.export(x) if finite(x) else None for x in meter.results)
    return dict(zip(settings.measures.labels, values, strict=True))


def _carried(integration: Integration, warnings: list[str]) -> Carried:
    state, arithmetic = integration.state, integration.integrator.arithmetic
    export, events = arithmetic.export_all, integration.job.model.dynamics.events
    carried: Carried = {
        "parameters": arithmetic.export_whole(state.position.parameters[integration.job.model.dynamics.leaders]),
        "first": export(state.drift.first),
        "sunk": state.depths.sunk.nonzero()[0].tolist(),
        "warnings": warnings,
        "is_dead_end": integration.outcome in DEAD_ENDS,
    }
    if any(event.condition or event.delay or event.moving_period or event.is_on_agenda for event in events):
        kept = state.turns.save(arithmetic) | state.truths.save(arithmetic)
        carried["events"] = kept | {
            "postponed": state.queue.save(arithmetic),
            "pending": state.pending.save(arithmetic),
        }
    if tangents := integration.job.model.dynamics.tangents:
        carried["tangents"] = export(state.y[tangents.states :])
    if state.sizes.measures:
        carried["measures"] = state.readings.save(arithmetic)
    if past := integration.integrator.past:
        carried["past"] = past.save(state.tables.data, state.t, arithmetic)
    return carried | _guards(integration) if state.sizes.guards else carried


def _guards(integration: Integration) -> Carried:
    state, integrator, arithmetic = integration.state, integration.integrator, integration.integrator.arithmetic
    sides = list(map(float, state.cells.cell[integrator.equations.cell_count :]))
    kept = state.cells.save(arithmetic) | state.search.save(arithmetic)
    return {"sides": sides, "guards": {"digest": integrator.guards_digest, **kept}}


def as_figure(job: Job, value: Real) -> Figure:
    """A double, unless that would lose the number: with many digits an error may be beyond their range."""
    if job.settings.arithmetic.digits and value != 0 and finite(value) and not 1e-300 <= float(value) < INF:
        return decimal_text(job.settings.arithmetic.number(value), 6)
    return float(value)
