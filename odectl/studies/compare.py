"""Methods against tolerances or steps: the table of a methods paper."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from odectl import methods
from odectl.arithmetic import log10
from odectl.errors import Abandoned, ProblemError
from odectl.expr.elements import written_out
from odectl.expr.graph import Graph
from odectl.expr.oscillators import terms
from odectl.integrate.abilities import Need
from odectl.integrate.policies import Paper
from odectl.kernel import Array, Real, peak
from odectl.model.settings import Grid, Rows, finest_tolerance
from odectl.readers import document, layers
from odectl.readers.document import Item
from odectl.readers.layers import Layer
from odectl.readers.loading import load
from odectl.readers.numbers import constant, split_list
from odectl.results.files import check_target
from odectl.results.record import Stats
from odectl.results.spool import Spool
from odectl.solver import auto
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.solver.preparation import from_layer
from odectl.solver.recorder import Recorder
from odectl.solver.solve import solve_job
from odectl.studies import catalogue

TOLERANCES = ("1e-4", "1e-6", "1e-8", "1e-10", "1e-12")
REPEATS, REPEAT_SECONDS = 5, 0.2
Record = dict[str, Any]


def compare(
    problem: Any = "kepler", *, config: Any = None, out: str | os.PathLike[str] | None = None, **settings: Any
) -> list[Record]:
    """One record a run, as `pandas.DataFrame` takes them. `method`, `tol` and `step` take lists, and the other
    keywords are those of `solve`. A run that fails is a record with its reason."""
    study = Study(problem, config, settings)
    check_target(out)
    records = list(study.run())
    if out is not None:
        study.save(records, out)
    return records


def _texts(item: Item, what: str) -> list[str]:
    texts = [entry.text(what) for entry in item.content] if item.is_list else [item.text(what)]
    if not texts:
        raise item.error(f"{what}: the list is empty.")
    return texts


def _numbers(item: Item, what: str) -> list[Item]:
    """`a,b`, and `1e-6..1e-12` for each power of ten."""
    found = []
    for text in (part for entry in _texts(item, what) for part in split_list(entry)):
        first, dots, last = text.partition("..")
        if not dots:
            found.append(text)
            continue
        ends = [constant(replace(item, content=end, lines=[]), what) for end in (first, last)]
        decades = math.log10(ends[1] / ends[0]) if min(ends) > 0 else math.nan
        if not 1 - 1e-9 <= abs(decades) <= 400 and decades != 0:
            raise item.error(f"{what}: the range {text} is empty. It takes each power of ten, as in 1e-6..1e-12.")
        found += [f"({first})*10^{k if decades > 0 else -k}" for k in range(int(abs(decades) + 1e-9) + 1)]
    return [Item(text, item.source) for text in found]


def _labels(item: Item) -> list[str]:
    """A comma starts another method, unless what follows goes on with the last one's options."""
    labels: list[str] = []
    for part in (part for entry in _texts(item, "method") for part in split_list(entry)):
        goes_on = (
            labels
            and ":" in labels[-1]
            and (re.match(r"[-+.\d]|\w+=", part) or part.split(":")[0] in ("trig", "exp", "hyp"))
        )
        labels[-1:] = [f"{labels[-1]},{part}"] if goes_on else [*labels[-1:], part]
    return labels


def _options(label: str) -> dict[str, Item]:
    written = re.split(r"[:,;](?=\s*\w+=)", label.partition(":")[2]) if ":" in label else []
    return layers.flag_layer({"options": written})["options"]


@dataclass
class Row:
    label: str
    job: Job
    control: Real  # the tolerance or the step


class Study:
    def __init__(self, problem: Any, config: Any, settings: dict[str, Any], monitor: Monitor | None = None) -> None:
        self.problem, self.monitor = load(problem), monitor or Monitor()
        self.notes: list[str] = []
        asked = layers.merge(layers.config_layer(layers.config_sections(config)), layers.flag_layer(settings))
        # The file's own method, step and output say how to solve it once, not what to compare.
        ignored = ("method", "step", "policy", "options", "columns", *layers.GRIDS)
        own = {key: item for key, item in self.problem.settings.items() if key not in ignored}
        if "method" in self.problem.settings:
            own["aside"] = (
                self.problem.settings["method"].text("method").lower(),
                self.problem.settings.get("options", {}),
            )
        self.layer = layers.merge(own, asked)
        self.problem, self.layer["set"] = self.problem.with_values(self.layer["set"]), {}
        self.shared_options = self.layer["options"]
        lists = (
            "method",
            "step",
            "policy",
            *(key for key in ("rtol", "atol") if asked.get(key) is asked.get("rtol") and key in asked),
        )
        plain = {key: item for key, item in self.layer.items() if key not in lists}
        self.automatic = from_layer(self.problem, plain | {"options": {}}).with_settings(
            grid=Grid(Rows.FINAL), shortest=0
        )
        self._auto_runs: dict[Any, Stats] = {}
        controls = self._controls(asked)
        labels = _labels(asked["method"]) if "method" in asked else self._applicable(controls[0])
        self.rows = [self._row(label, control) for label in labels for control in controls]
        for name, item in self.shared_options.items():
            if not any(name in row.job.first.method.options and row.job.requested != methods.AUTO for row in self.rows):
                raise item.error(f"none of these methods has an option `{name}`.")

    def _controls(self, asked: Layer) -> list[Layer]:
        tolerances = _numbers(asked["rtol"], "tol") if "rtol" in asked else []
        tied = asked.get("atol") is asked.get("rtol")
        by_tolerance = [{"rtol": tol, "atol": tol} if tied else {"rtol": tol} for tol in tolerances]
        if "step" in asked:
            if len(tolerances) > 1:
                raise asked["step"].error("give a list of tolerances or a list of steps, not both.")
            return [{"step": step, **(by_tolerance or [{}])[0]} for step in _numbers(asked["step"], "step")]
        if tolerances:
            return by_tolerance
        settings = self.automatic.settings
        share = self.automatic.atol()  # the file's atol keeps its proportion to rtol

        def atol(tol: str) -> Item:
            scaled = lambda x: f"{tol}*{float(x) / float(settings.rtol):.6g}"  # noqa: E731
            return document.from_python(
                {k: scaled(x) for k, x in share.items()} if isinstance(share, dict) else scaled(share), "atol"
            )

        return [{"rtol": Item(tol, "tol"), "atol": asked.get("atol") or atol(tol)} for tol in TOLERANCES]

    def _applicable(self, control: Layer) -> list[str]:
        policy = self.layer["policy"].text("policy").lower() if "policy" in self.layer else ""
        listed, is_paper = catalogue.read(), policy == Paper.name
        if "step" not in control and not is_paper and self._is_stiff(self.automatic.settings.rtol):
            return listed["compared_if_stiff"]
        found, refusals = [], []
        for name in dict.fromkeys([*listed["compared"], *methods.own()]):
            try:
                if Need.SECOND_ORDER not in self._row(name, control).job.first.method.needs or self._has_linear_part():
                    found.append(name)
            except ProblemError as error:
                refusals.append(error)
        if not found:
            raise refusals[0]
        return found

    def _has_linear_part(self) -> bool:
        """Whether some x'' has a term in x, of which a method for oscillators can make something."""
        rates = written_out(self.automatic.model.dynamics.rates, graph := Graph())
        return any(graph.input("y", 2 * e) in terms(rate) for e, rate in enumerate(rates[1::2]))

    def _is_stiff(self, rtol: Real) -> bool:
        return auto.STIFF in self._automatically(rtol).methods

    def _row(self, label: str, control: Layer) -> Row:
        name = Item(label.partition(":")[0], "--method")
        known = {} if name.content.lower() == methods.AUTO else methods.find(name.content, name.place()).options
        options = {key: item for key, item in self.shared_options.items() if key in known} | _options(label)
        job = from_layer(self.problem, self.layer | control | {"method": name, "options": options})
        return Row(label, job, job.settings.step or job.settings.rtol)

    def _solve(self, job: Job) -> Stats:
        return solve_job(job, monitor=self.monitor, recorder=Recorder(job, partial(Spool, keep=False))).stats

    def _at(self, rtol: Real) -> Job:
        settings = self.automatic.settings
        return self.automatic.with_settings(rtol=rtol, atol=settings.atol * (rtol / settings.rtol))

    def _automatically(self, rtol: Real) -> Stats:
        if rtol not in self._auto_runs:
            self._auto_runs[rtol] = self._solve(self._at(rtol))
        return self._auto_runs[rtol]

    def _reference(self) -> tuple[Array, Real] | tuple[None, None]:
        """The final state, and how far a second run by another method is from it."""
        arithmetic = self.automatic.settings.arithmetic
        finest = 10 * finest_tolerance(arithmetic)
        rtol = max(finest, min(row.job.settings.rtol for row in self.rows) * 1e-6) if arithmetic.digits else finest
        first = self._automatically(rtol)
        other = self._at(10 * rtol)
        name = auto.second_opinion(self._is_stiff(rtol))
        second = self._solve(other if arithmetic.digits else replace(other, requested=name, first=other.choice(name)))
        if not first.is_complete:
            self.notes.append(
                "The problem has no exact or reference values, and a reference run failed, so errors are "
                f"unknown. {first.message}"
            )
            return None, None
        reference = arithmetic.array(list(first.final.values()))
        doubt = peak(reference - arithmetic.array(list(second.final.values()))) + arithmetic.eps * peak(reference)
        self.notes.append(
            "The problem has no exact or reference values here, so errors are against a reference run at "
            f"{float(rtol):.0e}. "
            f"A second run agrees with it to {float(doubt):.1e}; errors too near that to trust are marked with ~."
        )
        return reference, doubt

    def run(self) -> Iterator[Record]:
        arithmetic = self.automatic.settings.arithmetic
        with arithmetic.active():
            is_known = self.automatic.model.has_exact or self.automatic.reference()
            reference, doubt = (None, None) if is_known else self._reference()
        before: tuple[Row, Record] | None = None
        for row in self.rows:
            if self.monitor.interrupted:
                return
            with arithmetic.active():
                record = self._measure(row)
                if record["status"] not in ("ok", "stopped"):
                    record["error"] = None
                elif reference is not None:
                    record["error"] = float(peak(arithmetic.array(list(record["final"].values())) - reference))
            trusted = record["error"] is not None and bool(doubt is None or record["error"] > 5 * doubt)
            record |= {"label": row.label, "error_trusted": trusted}
            record["order"] = _observed_order(*before, row, record) if before and before[0].label == row.label else None
            self.notes += [f"{row.label}: {text}" for text in row.job.first.method.remarks_on(row.job.settings.rtol)]
            before = row, record
            yield record

    def _measure(self, row: Row) -> Record:
        job, allowed = row.job, None
        if "max_steps" not in self.layer and not job.settings.step:
            needed = self._automatically(job.settings.rtol).ns
            allowed = min(job.settings.max_steps, 1000 * needed + 20_000 if job.is_compiled else 100 * needed + 5000)
            job = job.with_settings(max_steps=allowed)
        stats = self._solve(job)
        if stats.status == "failed" and stats.ns == allowed:
            stiff = " The problem is stiff." if self._is_stiff(job.settings.rtol) and not job.first.method.stiff else ""
            stats.message = f"Given up after {allowed} steps, far more work than the {needed} that auto needs.{stiff}"
        times = [stats.seconds]
        while (
            stats.is_complete and len(times) < REPEATS and sum(times) < REPEAT_SECONDS and not self.monitor.interrupted
        ):
            with suppress(Abandoned):
                again = self._solve(job)
                times += [again.seconds] if again.is_complete else []
        return stats.record() | {"seconds": min(times)}

    def save(self, records: list[Record], path: str | os.PathLike[str]) -> None:
        from odectl.results.study import write_study

        for record in records:
            record["output"] = os.fspath(path)
        if len(records) < len(self.rows):
            records[-1]["warnings"].append(f"The comparison was interrupted: {len(records)} of {len(self.rows)} runs.")
        write_study(
            records,
            self.problem.text,
            [row.job.keywords() for row in self.rows],
            dict(self.problem.model.stored_tables),
            path,
        )


def _observed_order(before: Row, earlier: Record, row: Row, record: Record) -> float | None:
    """Against the step; for an adaptive run, against the mean step."""
    errors = [float(each["error"]) if each["error_trusted"] else 0 for each in (earlier, record)]
    if (
        not min(errors) > 0
        or not max(errors) < math.inf
        or earlier["options"].get("order") != record["options"].get("order")
    ):
        return None
    shrink = (
        log10(before.control) - log10(row.control)
        if record["step"]
        else math.log10(max(record["ns"], 1) / max(earlier["ns"], 1))
    )
    return (math.log10(errors[0]) - math.log10(errors[1])) / shrink if shrink else None


def fastest(records: list[Record]) -> list[tuple[float, Record]]:
    """For some accuracies, the quickest run that reached it."""
    usable = [record for record in records if isinstance(record["error"], float) and record["error"] < math.inf]
    if not usable:
        return []
    exponents = [math.ceil(math.log10(record["error"])) for record in usable if record["error"]] or [-16]
    loosest, tightest = min(max(exponents), -1), min(exponents)
    spacing = max(2, math.ceil((loosest - tightest) / 6))
    goals = [10.0**k for k in range(tightest, max(loosest, tightest) + 1, spacing)][::-1]
    return [
        (goal, min((each for each in usable if each["error"] <= goal), key=lambda each: each["seconds"]))
        for goal in goals
    ]
