"""A job becomes a run."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from odectl.errors import ProblemError, SolveError
from odectl.expr.evaluate import evaluate
from odectl.integrate import state as states
from odectl.kernel import INF, Real, finite
from odectl.results.run import Run, Stats
from odectl.results.spool import Spool
from odectl.solver import trust
from odectl.solver.assembly import assembled
from odectl.solver.integration import Integration, Monitor
from odectl.solver.job import Job, prepare
from odectl.spec.document import from_python
from odectl.spec.settings import Grid, finest_tolerance

STATUS = {
    states.DONE: "ok",
    states.STOPPED: "stopped",
    states.INTERRUPTED: "interrupted",
    states.RUNNING: "interrupted",
}


def solve(
    problem: Any,
    *,
    config: Any = None,
    estimate: bool | None = None,
    accuracy: float | str | None = None,
    out: str | Path | None = None,
    **settings: Any,
) -> Run:
    """Integrates a problem: a `Problem`, a path, a bundled name or a dict.

    Keywords are the flags' names: method, tol, rtol, atol, step, h0, hmax, policy, max_steps, digits, option, set,
    until, every, points, at, save. Raises ProblemError for bad input and SolveError if the integration fails.
    """
    run = Session(prepare(problem, config, **settings)).solve(estimate, accuracy)
    if out is not None:
        run.save(out)
    if run.status == "failed":
        raise SolveError(run.stats.message, run)
    return run


class Session:
    """`spool` makes the stores for rows and events; `earlier` is a run to go on from."""

    def __init__(
        self, job: Job, monitor: Monitor | None = None, spool: Callable[..., Spool] = Spool, earlier: Run | None = None
    ) -> None:
        self.job, self.monitor, self.earlier = job, monitor or Monitor(), earlier
        model, digits = job.problem.model, job.settings.arithmetic.digits
        self.rows = spool(1 + len(model.states) + len(model.invariants) + len(job.settings.columns), digits)
        self.log = spool(2 + len(model.states), digits)

    def solve(self, estimate: bool | None = None, accuracy: Any = None) -> Run:
        with self.job.settings.arithmetic.active():
            found, shortfall = self._tighten(accuracy) if accuracy is not None else (None, "")
            job = self.job
            with assembled(job) as assembly:
                if self.earlier:
                    from odectl.solver.resume import restore

                    restore(self, assembly.state)
                integration = Integration(job, assembly, self.monitor, self._keep, compares=bool(job.problem.exact))
                integration.run()
                run, final = self.snapshot(integration), assembly.state.y.copy()
                is_complete = run.status in ("ok", "stopped")
                if is_complete:
                    run.stats.warnings += trust.warnings(integration)
                is_cheap = estimate is None and job.first[0].compiles and trust.work(integration) < trust.CHEAP
            if is_complete:
                if found is None and (estimate or is_cheap):
                    found = trust.estimate(job, final, run.stats.ns, self._silent())
                self._judge(run.stats, found, shortfall)
        return run

    def _judge(self, stats: Stats, found: trust.Estimate | None, shortfall: str) -> None:
        if found:
            stats.error_estimate = _small(self.job, found.error)
            stats.trusted_digits = None if found.digits is None else math.floor(found.digits)
            stats.warnings += trust.verdict(self.job, found, stats.invariants)
        if self.monitor.interrupted:
            stats.status, stats.message = (
                "interrupted",
                "Interrupted at the end, while estimating the error.",
            )
        elif shortfall:
            stats.status, stats.message = "failed", shortfall

    def _silent(self) -> Monitor:
        """For a side run: it hears signals and shows nothing."""
        quiet = Monitor()
        quiet.progress = lambda _: setattr(quiet, "interrupted", self.monitor.interrupted)
        return quiet

    def _keep(self, rows: Any, fired: Any) -> None:
        self.rows.add(rows)
        self.log.add(fired)

    def _tighten(self, accuracy: Any) -> tuple[trust.Estimate | None, str]:
        """Finds settings whose estimated error is under the accuracy; else says why there are none."""
        item = from_python(accuracy, "--accuracy")
        goal = self.job.constants.of(item, "accuracy")
        if not 0 < goal < INF:
            raise ProblemError(f"accuracy: expected a positive number, got {item.content}.", item.place())
        best, stalls = INF, 0
        while True:
            trial = self.job.with_settings(grid=Grid("final"))
            with assembled(trial) as assembly:
                Integration(trial, assembly, self._silent()).run()
                final, steps, status = assembly.state.y.copy(), assembly.state.ns, assembly.state.status
            if status not in (states.DONE, states.STOPPED):
                return None, ""
            found, settings = trust.estimate(trial, final, steps, self._silent()), trial.settings
            if found.error is not None and found.error <= goal / 2 and found.digits != 0 or self.monitor.interrupted:
                return found, ""
            error = INF if found.error is None else found.error
            stalls, best = 0 if error < best / 2 or (found.digits or 0) < 3 else stalls + 1, min(best, error)
            room = settings.rtol / (5 * finest_tolerance(settings.arithmetic))
            if stalls >= 3 or (room < 1.5 and settings.policy != "fixed"):
                digits = (
                    (settings.arithmetic.digits or 16)
                    + 5
                    + (math.ceil(math.log10(min(error / goal, 1e9))) if error else 0)
                )
                return found, (
                    f"The accuracy {item.content} is out of reach: "
                    f"the estimated error stays at {float(error):.2g}, where "
                    f"round-off is the limit. Try --digits {digits}; "
                    "if the problem is chaotic, more, or a shorter span."
                )
            self.job = trust.tightened(self.job, min(max(10 * error / goal, 4), 1e4, room))

    def snapshot(self, integration: Integration) -> Run:
        """The run as it stands."""
        job, state = integration.job, integration.state
        problem, settings, export = job.problem, job.settings, job.settings.arithmetic.export
        model = problem.model
        details, warnings = integration.kernel.driver.method.report()
        errors = self._errors(integration)
        steps = dict(self.earlier.stats.methods) if self.earlier else {}
        for name, tally in integration.tallies.items():
            steps[name] = steps.get(name, 0) + tally.steps
        stats = Stats(
            status=STATUS.get(state.status, "failed"),
            message=self._message(integration),
            warnings=[*problem.warnings, *warnings],
            problem=problem.name,
            method=integration.method if job.requested == "auto" else job.requested,
            rtol=_small(job, settings.rtol),
            atol=_small(job, settings.atol[0]) if not isinstance(job.atol(), dict) else job.atol(),
            step=float(settings.step) or None,
            parameters=_nested({key: float(value) for key, value in job.parameters.items()}),
            t=export(state.t),
            final=dict(zip(problem.states, map(export, state.y), strict=True)),
            ns=state.ns,
            nrs=state.nrs,
            hmin=float(min(state.hmin, state.hmax)) if state.ns else None,
            hmax=float(state.hmax) if state.ns else None,
            fcn=state.fcn,
            derivatives=state.derivatives,
            jacobians=state.jacobians,
            error=_small(job, max(errors, key=lambda x: x if x == x else INF)) if errors else None,
            max_error=_small(job, max(state.max_error, *errors)) if errors else None,
            error_estimate=None,
            invariants={name: _small(job, drift) for name, drift in zip(model.invariants, state.drift, strict=True)},
            events={event.name: int(count) for event, count in zip(model.events, state.counts, strict=True)},
            points=self.rows.count,
            output=None,
            seconds=integration.seconds + (self.earlier.stats.seconds if self.earlier else 0),
            digits=settings.arithmetic.digits,
            trusted_digits=None,
            methods=steps,
            options=details,
        )
        carried = {"parameters": list(map(export, state.parameters)), "first": list(map(export, state.first))}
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
        known = job.reference() if state.status == states.DONE else {}
        if job.problem.exact:
            given = {
                model.graph.time: arithmetic.number(state.t),
                **dict(zip(model.parameters.values(), state.parameters, strict=True)),
            }
            known |= zip(
                model.exact, evaluate(list(model.exact.values()), given, arithmetic, state.tables.data), strict=True
            )
        return [abs(state.y[i] - value) for i, value in known.items()]

    def _message(self, integration: Integration) -> str | None:
        state, problem = integration.state, integration.job.problem
        when = f"{problem.definitions.time} = {float(state.t):.10g}"
        if state.status == states.DONE:
            return None
        if state.status == states.STOPPED:
            return f"Stopped by the event {problem.model.events[state.culprit].name} at {when}."
        if state.status in STATUS:
            return f"Interrupted at {when}."
        from odectl.solver.diagnosis import Diagnosis

        return Diagnosis(integration).message()


def _small(job: Job, value: Real) -> Any:
    """A double, unless that would lose the number: at thousands of digits an error is below their range."""
    if value is None:
        return None
    if job.settings.arithmetic.digits and value != 0 and finite(value) and float(value) < 1e-300:
        from odectl.arithmetic import decimal_text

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
