"""Lyapunov exponents: the mean rates at which a frame of tangents grows, with how far those means can be trusted."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from odectl.errors import Place, ProblemError, SolveError
from odectl.expr.graph import Graph
from odectl.integrate import frame
from odectl.integrate.outcome import COMPLETE, Outcome
from odectl.kernel import Array, finite
from odectl.model.model import Expressions, Model
from odectl.model.settings import Grid, Rows
from odectl.model.tangents import with_frame
from odectl.readers.constants import Constants
from odectl.readers.document import from_python
from odectl.readers.loading import load
from odectl.readers.settings import whole_number
from odectl.results.answers import Spectrum
from odectl.solver.integration import Integration
from odectl.solver.integrator import integrator_for
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.solver.preparation import job_for
from odectl.solver.recorder import Recorder
from odectl.solver.variables import why_no_tangents
from odectl.studies.questions import Question, answered

SKIPPED = 0.1  # of the span, by default
ROWS, FEWEST_ROWS = 1025, 33  # at which the growth so far is read
WHOLE_SPECTRUM, LEADING = 64, 8  # with more states than the first, the default is so many exponents
STUDENT = {4: 3.182, 8: 2.365, 16: 2.131, 32: 2.040}  # for 95 % of the mean of so many blocks
STEP_ERRORS = 10  # tolerances, that a step may add to a logarithm
DRIFT = 3  # times the scatter within the halves, between them
NOTABLE, TYPICAL = 0.05, 3  # a drift or a doubt, in the size of the first so many exponents


def lyapunov(
    problem: Any,
    *,
    count: int | None = None,
    skip: float | str | None = None,
    config: Any = None,
    out: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Spectrum:
    """The `count` largest Lyapunov exponents, as means over the span without its first `skip` units of time.

    Other keywords are those of the command. Raises ProblemError for bad input, and SolveError if the run fails.
    """
    return answered(Plan(problem, count, skip, config, settings).run, out)


def _with_frame(count: int, model: Model) -> Model:
    """In general position, so that no vector begins in a subspace that the flow keeps."""
    n = len(model.dynamics.states)
    vectors = np.random.default_rng(0).integers(1, 1000, (n, count)) * (-1) ** np.tri(n, count, -1, int)
    return with_frame(model, vectors, frame.room(n, count))


class Plan:
    def __init__(self, problem: Any, count: Any, skip: Any, config: Any, settings: dict[str, Any]) -> None:
        self.question = question = Question.of(load(problem), config, settings, "until")
        constants, layer = question.constants, {key: x for key, x in question.layer.items() if key != "columns"}
        self.plain = plain = job_for(constants, layer)
        _require_tangents(plain)
        self.warnings, n = [*question.remarks, *plain.origin.warnings], len(plain.initial)
        if count is None and n > WHOLE_SPECTRUM:
            self.warnings.append(f"These are the first {LEADING} of {n} exponents. --count asks for another number.")
        usual = n if n <= WHOLE_SPECTRUM else LEADING
        self.count = usual if count is None else whole_number(from_python(count, "--count"), "count", constants, 1, n)
        length = abs(plain.settings.end - plain.settings.start)
        if not 0 < length < np.inf:
            raise ProblemError("the exponents are means over the span, so it needs a finite length. Give --until.")
        self.skip = SKIPPED * length if skip is None else constants.of(from_python(skip, "--skip"), "skip")
        if not 0 <= self.skip < length:
            advice = f"expected a time from 0 to below the span's length, {length:g}; got {skip}. --until lengthens it."
            raise ProblemError(advice, Place("--skip"))
        framed = replace(constants.problem, transform=partial(_with_frame, self.count))
        self.job = self._with_rows(job_for(Constants(framed, constants.arithmetic), layer))

    def _with_rows(self, job: Job) -> Job:
        settings, tangents, parameters = job.settings, job.model.dynamics.tangents, job.parameters.copy()
        assert tangents and tangents.frame is not None
        first = settings.start + np.sign(settings.end - settings.start) * self.skip
        times, sizes = np.linspace(first, settings.end, ROWS), abs(self.plain.initial)
        frame.prepare(parameters[tangents.frame :], settings.start, first, np.where(sizes > 0, sizes, 1), self.count)
        read = Graph().input("p", tangents.frame + frame.ACTED_AT + np.arange(1 + self.count))
        return replace(job, parameters=parameters).with_settings(
            grid=Grid(Rows.LISTED, ROWS, times=times.tolist()),
            columns=Expressions(("acted at", *tangents.names), (read,)),
            longest=min(settings.longest, abs(times[1] - times[0])),
            has_atol=settings.has_atol & (np.arange(len(job.initial)) < tangents.states),
        )

    def run(self, progress: Callable[[float], None] = lambda share: None) -> Spectrum:
        began, job, (rows, stats) = perf_counter(), self.job, self._integrate(progress)
        t, growth = rows[:, 0], rows[:, 1:]
        is_lost = ~finite(growth[-1])
        elapsed, growth = abs(t - t[0]), np.where(is_lost, 0, growth - np.where(is_lost, 0, growth[0]))
        running = np.where(is_lost, -np.inf, growth[1:] / elapsed[1:, None])
        order = np.argsort(-running[-1], kind="stable")
        running, growth = running[:, order], growth[:, order]
        exponents = running[-1]
        uncertainty, drift = _uncertainty(elapsed, growth)
        uncertainty += STEP_ERRORS * job.settings.rtol * stats.ns / abs(t[-1] - job.settings.start)
        dimension = kaplan_yorke(exponents, uncertainty, len(job.states))
        record = {
            "status": "ok",
            "problem": job.origin.name,
            "exponents": exponents.tolist(),
            "uncertainty": uncertainty.tolist(),
            "dimension": dimension,
            "warnings": [*self.warnings, *_doubts(exponents, uncertainty, drift, dimension, stats)],
            "skip": float(self.skip),
            **{key: getattr(stats, key) for key in ("t", "method", "rtol", "ns")},
            "seconds": perf_counter() - began,
            "output": None,
        }
        arrays = {"exponents": exponents, "uncertainty": uncertainty, "t": t[1:], "running": running}
        settings = self.question.settings(self.plain) | {"count": self.count, "skip": float(self.skip)}
        tables = job.model.stored_tables
        return Spectrum([record], job.origin.text, settings, job.model.time, tables, partial(dict, arrays))

    def _integrate(self, progress: Callable[[float], None]) -> tuple[Array, Any]:
        """Rows of the times at which the frame was renewed, and its growth up to them; and the run's statistics."""
        job, kept = self.job, list[Array]()
        start, end = job.settings.start, job.settings.end

        def keep(rows: Array, fired: Array) -> None:
            kept.append(rows[:, -1 - self.count :].copy())

        with job.settings.arithmetic.active(), integrator_for(job) as integrator:
            run = Integration(job, integrator, Monitor(), keep, lambda x: progress((x.state.t - start) / (end - start)))
            run.run()
            stats = Recorder(job).snapshot(run).stats
        if run.outcome not in COMPLETE:
            advice = " A stiff model's last exponents need short steps: try --count."
            raise SolveError(f"{stats.message}{advice * (run.outcome == Outcome.TOO_MANY_STEPS and self.count > 1)}")
        rows = np.concatenate(kept)
        rows = rows[np.append(True, np.diff(rows[:, 0]) != 0)]
        if len(rows) < FEWEST_ROWS:
            raise SolveError(
                f"{stats.message} That leaves too little time for a mean. End the span there with --until."
            )
        return rows, stats


def _require_tangents(job: Job) -> None:
    if any(event.delay or event.moving_times or event.moving_period for event in job.model.dynamics.events):
        reason = "the time of an event's next firing is a part of the state, which the tangents do not hold"
    else:
        reason = why_no_tangents(job) or ""
    if reason:
        raise ProblemError(f"there are no Lyapunov exponents here: {reason}.")


def _means(elapsed: Array, growth: Array, blocks: int) -> Array:
    edges = np.linspace(0, len(elapsed) - 1, blocks + 1).round().astype(int)
    return np.diff(growth[edges], axis=0) / np.diff(elapsed[edges])[:, None]


def _uncertainty(elapsed: Array, growth: Array) -> tuple[Array, Array]:
    """The scatter of the means of blocks, at the worst of several lengths, and the gap between the halves, which
    shows what has not settled. Also that gap, where the scatter within the halves does not explain it."""
    means = {blocks: _means(elapsed, growth, blocks) for blocks in STUDENT}
    scatter = np.max([STUDENT[k] * x.std(axis=0, ddof=1) / np.sqrt(k) for k, x in means.items()], axis=0)
    halves = np.array(np.split(means[max(STUDENT)], 2))
    gap = abs(np.diff(halves.mean(axis=1), axis=0)[0])
    within = np.sqrt(halves.var(axis=1, ddof=1).sum(axis=0) / halves.shape[1])
    return scatter + gap, np.where(gap > DRIFT * within, gap, 0)


def kaplan_yorke(exponents: Array, uncertainty: Array, states: int) -> float | None:
    """An exponent that cannot be told from zero is zero. None if the known ones never add up to less."""
    settled = np.where(abs(exponents) <= uncertainty, 0, exponents)
    sums = np.append(0, settled.cumsum())
    if not (sums < 0).any():
        return float(states) if len(exponents) == states else None
    whole = int((sums < 0).argmax()) - 1
    return float(whole + sums[whole] / -settled[whole])


def _doubts(exponents: Array, uncertainty: Array, drift: Array, dimension: float | None, stats: Any) -> Iterator[str]:
    if stats.message:
        yield f"{stats.message} The exponents are means up to there."
    is_known = finite(exponents)
    if not is_known.all():
        yield "A reset or sliding merges nearby solutions, so the last exponents are minus infinity (in JSON, null)."
    scale = abs(exponents[is_known][:TYPICAL]).max(initial=0)
    if len(drifting := np.flatnonzero(drift > NOTABLE * np.maximum(scale, abs(exponents)))):
        yield (
            f"Exponent {drifting[0] + 1} has not settled: the two halves of the span differ by "
            f"{drift[drifting[0]]:.2g}. Raise --until, and --skip for a longer transient."
        )
    elif is_known[0] and uncertainty[0] > max(NOTABLE * scale, abs(exponents[0]) / 2):
        yield "The span is too short to tell the leading exponent from zero with any certainty. Raise --until."
    if dimension is None:
        yield "These exponents add up to more than zero, so the dimension needs a larger --count."
