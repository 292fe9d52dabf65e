"""Methods against tolerances or steps: the table of a methods paper."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from odectl import methods
from odectl.errors import Abandoned, KernelError, ProblemError
from odectl.expr.elements import written_out
from odectl.expr.graph import Graph
from odectl.expr.oscillators import terms
from odectl.integrate.abilities import Need
from odectl.integrate.policies import Adaptive, Fixed, Paper
from odectl.readers import document, layers
from odectl.readers.document import Item
from odectl.readers.layers import Layer
from odectl.readers.loading import load
from odectl.readers.problem import Problem
from odectl.results.files import check_target
from odectl.solver.job import Job
from odectl.solver.monitor import Monitor
from odectl.solver.preparation import from_layer
from odectl.studies import catalogue
from odectl.studies.compare.judging import Record, judged
from odectl.studies.compare.ranges import numbers
from odectl.studies.compare.reference import Reference, stats_of
from odectl.studies.contenders import Contender, check_shared, contenders

TOLERANCES = ("1e-4", "1e-6", "1e-8", "1e-10", "1e-12")
HALVINGS, FEWEST_STEPS = 5, 16  # where no step is given for a method that needs one
REPEATS, REPEAT_SECONDS = 5, 0.2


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


class Request(NamedTuple):
    problem: Problem
    asked: Layer  # by the flags and the config
    common: Layer  # to all runs

    @staticmethod
    def of(problem: Problem, config: Any, settings: dict[str, Any]) -> Request:
        asked = layers.merge(layers.config_layer(layers.config_sections(config)), layers.flag_layer(settings))
        # The file's own method, step and output say how to solve it once, not what to compare.
        ignored = ("method", "step", "policy", "options", "columns", *layers.GRIDS)
        own = {key: item for key, item in problem.settings.items() if key not in ignored}
        if "method" in problem.settings:
            own["aside"] = str(problem.settings["method"].content).strip().lower(), problem.settings.get("options", {})
        layer = layers.merge(own, asked)
        lists = ("method", "step", *(key for key in ("rtol", "atol") if asked.get(key, ()) is asked.get("rtol")))
        common: Layer = {key: item for key, item in layer.items() if key not in lists} | {"set": {}}
        return Request(problem.with_values(layer["set"]), asked, common)

    def automatic(self) -> Job:
        plain = {key: item for key, item in self.common.items() if key != "policy"}
        return from_layer(self.problem, plain | {"options": {}})


class Row(NamedTuple):
    label: str
    job: Job


class Study:
    def __init__(self, problem: Any, config: Any, settings: dict[str, Any], monitor: Monitor | None = None) -> None:
        self.problem, asked, self.common = request = Request.of(load(problem), config, settings)
        self.monitor, self.notes = monitor or Monitor(), list[str]()
        self.reference = Reference(request.automatic(), self.monitor)
        self.tolerances = self._tolerances(asked)
        self.steps = [{"step": step} for step in numbers(asked["step"], "step")] if "step" in asked else []
        # One tolerance beside steps is for the methods that iterate. A list is for the methods that choose their steps.
        self.is_mixed = not self.steps or "rtol" in asked and len(self.tolerances) > 1
        if not self.is_mixed and "rtol" in asked:
            self.steps = [step | self.tolerances[0] for step in self.steps]
        listed = contenders(asked["method"]) if "method" in asked else self._applicable()
        self.rows = [row for contender in listed for row in self._rows(contender)]
        check_shared(self.common["options"], listed)
        for key, flag, is_fixed in (("step", "steps", True), ("rtol", "tolerances", False)):
            if self.is_mixed and key in asked and all(bool(row.job.settings.step) != is_fixed for row in self.rows):
                advice = f"Name one as NAME:policy={Fixed.name}" if is_fixed else "Each has a fixed step: give --step"
                raise asked[key].error(f"none of these methods would use the {flag}. {advice}.")

    def _tolerances(self, asked: Layer) -> list[Layer]:
        if "rtol" in asked:
            tied = asked.get("atol") is asked["rtol"]
            return [{"rtol": tol, "atol": tol} if tied else {"rtol": tol} for tol in numbers(asked["rtol"], "tol")]
        rtol, share = self.reference.job.settings.rtol, self.reference.job.atol()

        def atol(tol: str) -> Item:
            """The file's keeps its proportion to rtol."""
            scaled = lambda x: f"{tol}*{float(x) / float(rtol):.6g}"  # noqa: E731
            return document.from_python(
                {k: scaled(x) for k, x in share.items()} if isinstance(share, dict) else scaled(share), "atol"
            )

        return [{"rtol": Item(tol, "tol"), "atol": asked.get("atol") or atol(tol)} for tol in TOLERANCES]

    def _own_steps(self) -> list[Layer]:
        """Halves of the span, from some four times as many as auto takes."""
        settings = self.reference.job.settings
        with settings.arithmetic.active():
            span = settings.arithmetic.export(abs(settings.end - settings.start) or 1)
        count = max(FEWEST_STEPS, 2 ** (2 * self.reference.automatically(settings.rtol).ns).bit_length())
        return [{"step": Item(f"{span}/{count * 2**k}", "--step")} for k in range(HALVINGS)]

    def _applicable(self) -> list[Contender]:
        policy = self.common["policy"].text("policy").lower() if "policy" in self.common else ""
        listed, control = catalogue.read(), (self.tolerances if self.is_mixed else self.steps)[0]
        if self.is_mixed and policy != Paper.name and self.reference.is_stiff(self.reference.job.settings.rtol):
            return contenders(document.from_python(listed["compared_if_stiff"], "method"))
        found, refusals = [], []
        for each in contenders(document.from_python([*dict.fromkeys([*listed["compared"], *methods.own()])], "method")):
            try:
                takes_steps = self.steps and self._needs_steps(each)
                method = self._row(each, self.steps[0] if takes_steps else control).job.first.method
                if Need.SECOND_ORDER not in method.needs or self._has_linear_part():
                    found.append(each)
            except ProblemError as error:
                refusals.append(error)
        if not found:
            raise refusals[0]
        return found

    def _has_linear_part(self) -> bool:
        """Whether some x'' has a term in x, of which a method for oscillators can make something."""
        rates = written_out(self.reference.job.model.dynamics.rates, graph := Graph())
        return any(graph.input("y", 2 * e) in terms(rate) for e, rate in enumerate(rates[1::2]))

    def _needs_steps(self, contender: Contender) -> bool:
        if "policy" in contender.options:
            policy = contender.options["policy"].text("policy").lower()
            return policy == Fixed.name or policy == Paper.name and getattr(contender.method, "paper_is_fixed", False)
        return not self.is_mixed or bool(contender.method and Adaptive.name not in contender.method.policies)

    def _rows(self, contender: Contender) -> list[Row]:
        controls = (self.steps or self._own_steps()) if self._needs_steps(contender) else self.tolerances
        return [self._row(contender, control) for control in controls]

    def _row(self, contender: Contender, control: Layer) -> Row:
        options, layer = contender.known(self.common["options"]), self.common | control | {"method": contender.item}
        if self.is_mixed and "step" in control:
            layer.pop("policy", None)
        if "policy" in options and "policy" not in getattr(contender.method, "options", ()):
            layer["policy"] = options.pop("policy")
        return Row(contender.label, from_layer(self.problem, layer | {"options": options}))

    @property
    def warnings(self) -> list[str]:
        """Of the problem, the settings and the methods."""
        own = [[re.sub(r"(is fixed) at \S+$", r"\1.", text) for text in row.job.origin.warnings] for row in self.rows]
        remarks = [
            text if text.startswith(label) else f"{label}: {text}"
            for label, job in self.rows
            for text in job.first.method.remarks_on(job.settings.rtol)
        ]
        shared = [text for text in own[0] if all(text in others for others in own)]
        advice = f"With one tolerance beside steps, NAME:policy={Adaptive.name} makes a method choose its steps."
        is_unused = any(text.startswith("The tolerance (") for texts in own for text in texts) and not self.is_mixed
        return list(dict.fromkeys([*shared, *[advice] * is_unused, *remarks]))

    def run(self) -> Iterator[Record]:
        self.notes += self.reference.find(min(row.job.settings.rtol for row in self.rows))
        record = None
        for label, job in self.rows:
            if self.monitor.interrupted:
                return
            try:
                with job.settings.arithmetic.active():
                    measured = self._measure(job)
            except KernelError as fault:  # of a plug-in, which must not cost the others their rows
                measured = self._unrun(job, str(fault))
            record = judged(self.reference.with_error(measured) | {"label": label}, self.reference.doubt, record)
            yield record

    def _measure(self, job: Job) -> Record:
        allowed = None
        if "max_steps" not in self.common and not job.settings.step:
            needed = self.reference.automatically(job.settings.rtol).ns
            allowed = min(job.settings.max_steps, 1000 * needed + 20_000 if job.is_compiled else 100 * needed + 5000)
            job = job.with_settings(max_steps=allowed)
        stats = stats_of(job, self.monitor)
        if stats.status == "failed" and stats.ns == allowed:
            is_misfit = self.reference.is_stiff(job.settings.rtol) and not job.first.method.stiff
            stats.message = f"Given up after {allowed} steps, far more work than the {needed} that auto needs."
            stats.message += " The problem is stiff." * is_misfit
        times = [stats.seconds]
        while (
            stats.is_complete and len(times) < REPEATS and sum(times) < REPEAT_SECONDS and not self.monitor.interrupted
        ):
            with suppress(Abandoned):
                again = stats_of(job, self.monitor)
                times += [again.seconds] if again.is_complete else []
        return stats.record() | {"seconds": min(times)}

    def _unrun(self, job: Job, message: str) -> Record:
        """The record of no steps at all."""
        still = self.reference.job.with_settings(end=job.settings.start, rtol=job.settings.rtol, atol=job.settings.atol)
        failure = {"status": "failed", "message": message, "step": float(job.settings.step) or None}
        return stats_of(still, self.monitor).record() | failure | {"method": job.requested}

    def save(self, records: list[Record], path: str | os.PathLike[str]) -> None:
        from odectl.results.study import write_study

        if len(records) < len(self.rows):
            records[-1]["warnings"].append(f"The comparison was interrupted: {len(records)} of {len(self.rows)} runs.")
        settings = [row.job.keywords() for row in self.rows]
        write_study(records, self.problem.text, settings, dict(self.problem.model.stored_tables), path)
