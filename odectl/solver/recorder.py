"""Keeps the rows of an integration, and makes a `Run` of it at any time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from odectl.arithmetic import decimal_text
from odectl.expr.evaluate import evaluate
from odectl.integrate.outcome import FAILURES, Outcome
from odectl.kernel import INF, Array, Real, finite
from odectl.results.run import Figure, Run, Stats
from odectl.results.spool import Spool
from odectl.solver.diagnosis import Diagnosis
from odectl.solver.integration import Integration
from odectl.solver.job import Job

STATUS = {Outcome.DONE: "ok", Outcome.STOPPED: "stopped", **dict.fromkeys(FAILURES, "failed")}


class Recorder:
    """`spool` makes the stores for rows and events; `earlier` is a run to go on from."""

    def __init__(self, job: Job, spool: Callable[..., Spool] = Spool, earlier: Run | None = None) -> None:
        model, digits, self.earlier = job.problem.model, job.settings.arithmetic.digits, earlier
        self.rows = spool(1 + len(model.states) + len(model.invariants) + len(job.settings.columns), digits)
        self.log = spool(2 + len(model.states), digits)

    def keep(self, rows: Array, fired: Array) -> None:
        self.rows.add(rows)
        self.log.add(fired)

    def snapshot(self, integration: Integration) -> Run:
        """The run as it stands."""
        job, state = integration.job, integration.state
        problem, settings, export = job.problem, job.settings, job.settings.arithmetic.export
        model = problem.model
        details, warnings = integration.driver.method.report()
        errors = self._errors(integration)
        steps = dict(self.earlier.stats.methods) if self.earlier else {}
        for method, tally in integration.tallies.items():
            steps[method.name] = steps.get(method.name, 0) + tally.steps
        stats = Stats(
            status=STATUS.get(integration.outcome, "interrupted"),
            message=self._message(integration),
            warnings=[*problem.warnings, *warnings],
            problem=problem.name,
            method=integration.method if job.requested == "auto" else job.requested,
            rtol=as_figure(job, settings.rtol),
            atol=as_figure(job, settings.atol[0]) if not isinstance(job.atol(), dict) else job.atol(),
            step=float(settings.step) or None,
            parameters=_nested({key: float(value) for key, value in job.parameters.items()}),
            t=export(state.t),
            final=dict(zip(problem.states, map(export, state.y), strict=True)),
            **state.counters.save(),
            error=as_figure(job, max(errors, key=lambda x: x if x == x else INF)) if errors else None,
            max_error=as_figure(job, max(state.cursor.max_error, *errors)) if errors else None,
            error_estimate=None,
            invariants={
                name: as_figure(job, drift) for name, drift in zip(model.invariants, state.drift.largest, strict=True)
            },
            events={event.name: int(count) for event, count in zip(model.events, state.schedule.counts, strict=True)},
            points=self.rows.count,
            output=None,
            seconds=integration.seconds + (self.earlier.stats.seconds if self.earlier else 0),
            digits=settings.arithmetic.digits,
            trusted_digits=None,
            methods=steps,
            options=details,
        )
        carried = {
            "parameters": list(map(export, state.position.parameters)),
            "first": list(map(export, state.drift.first)),
        }
        carried["sides"] = state.cells.save(len(integration.integrator.event_guards))
        citations = [method.citation for method in integration.used]
        return Run(
            stats=stats,
            problem=problem.text,
            settings=job.keywords(),
            citation="\n".join(dict.fromkeys(citations)),
            time=problem.definitions.time,
            column_names=list(settings.columns),
            rows=self.rows,
            log=self.log,
            tables=dict(problem.stored_tables),
            carried=carried,
        )

    def _errors(self, integration: Integration) -> list[Real]:
        job, state = integration.job, integration.state
        model, arithmetic = job.problem.model, job.settings.arithmetic
        known = job.reference() if integration.outcome == Outcome.DONE else {}
        if job.problem.exact:
            given = {
                model.graph.time: arithmetic.number(state.t),
                **dict(zip(model.parameters.values(), state.position.parameters, strict=True)),
            }
            known |= zip(
                model.exact, evaluate(list(model.exact.values()), given, arithmetic, state.tables.data), strict=True
            )
        return [abs(state.y[i] - value) for i, value in known.items()]

    def _message(self, integration: Integration) -> str | None:
        state, problem = integration.state, integration.job.problem
        when = f"{problem.definitions.time} = {float(state.t):.10g}"
        if integration.outcome == Outcome.DONE:
            return None
        if integration.outcome == Outcome.STOPPED:
            return f"Stopped by the event {problem.model.events[state.schedule.culprit].name} at {when}."
        if integration.outcome not in FAILURES:
            return f"Interrupted at {when}."
        return Diagnosis(integration).message()


def as_figure(job: Job, value: Real) -> Figure:
    """A double, unless that would lose the number: at thousands of digits an error is below their range."""
    if job.settings.arithmetic.digits and value != 0 and finite(value) and float(value) < 1e-300:
        return decimal_text(value, 6)
    return float(value)


def _nested(parameters: dict[Any, float]) -> dict[str, Any]:
    """A list parameter is reported as a list."""
    found: dict[str, Any] = {}
    for key, value in parameters.items():
        if key.indices == (1,) and key.name not in found:
            found[key.name] = [value]
        elif isinstance(found.get(key.name), list) and key.indices == (len(found[key.name]) + 1,):
            found[key.name].append(value)
        else:
            found[str(key)] = value
    return found
