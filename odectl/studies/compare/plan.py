"""Which runs a comparison makes."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from odectl import methods
from odectl.errors import ProblemError
from odectl.expr.elements import written_out
from odectl.expr.graph import Graph
from odectl.expr.oscillators import terms
from odectl.integrate.abilities import Need
from odectl.integrate.policies import POLICIES, Adaptive, Fixed, Paper
from odectl.readers import document, layers
from odectl.readers.document import Item
from odectl.readers.layers import Layer
from odectl.readers.problem import Problem
from odectl.solver.configs import config_layer
from odectl.solver.job import Job
from odectl.solver.preparation import from_layer
from odectl.studies import catalogue
from odectl.studies.compare.ranges import numbers
from odectl.studies.compare.reference import Reference
from odectl.studies.contenders import Contender, check_shared, contenders

TOLERANCES = ("1e-4", "1e-6", "1e-8", "1e-10", "1e-12")
HALVINGS, FEWEST_STEPS = 5, 16  # where no step is given for a method that needs one


def _tolerance_keys(asked: Layer) -> tuple[str, ...]:
    """Those that take the listed values: `tol` gives both the very same item."""
    if "rtol" not in asked:
        return ()
    return ("rtol", "atol") if asked.get("atol") is asked["rtol"] else ("rtol",)


class Request(NamedTuple):
    problem: Problem
    asked: Layer  # by the flags and the config
    common: Layer  # to all runs

    @staticmethod
    def of(problem: Problem, config: Any, settings: dict[str, Any]) -> Request:
        asked = layers.merge(config_layer(config), layers.flag_layer(settings))
        # The file's own method, step and output say how to solve it once, not what to compare.
        ignored = ("method", "step", "policy", "options", "columns", "measures", *layers.GRIDS)
        own = {key: item for key, item in problem.settings.items() if key not in ignored}
        if "method" in problem.settings:
            own["aside"] = str(problem.settings["method"].content).strip().lower(), problem.settings.get("options", {})
        layer = layers.merge(own, asked)
        lists = ("method", "step", *_tolerance_keys(asked))
        common: Layer = {key: item for key, item in layer.items() if key not in lists} | {"set": {}}
        return Request(problem.with_values(layer["set"]), asked, common)

    def automatic(self) -> Job:
        plain = {key: item for key, item in self.common.items() if key != "policy"}
        return from_layer(self.problem, plain | {"options": {}})


class Row(NamedTuple):
    label: str
    job: Job


class Plan:
    def __init__(self, request: Request, reference: Reference) -> None:
        (self.problem, self.asked, self.common), self.reference = request, reference
        self.policy = self.common["policy"].word("policy", POLICIES) if "policy" in self.common else None
        self.tolerances = self._tolerances(self.asked)
        self.steps = [{"step": step} for step in numbers(self.asked["step"], "step")] if "step" in self.asked else []
        # One tolerance beside steps is for the methods that iterate. A list is for the methods that choose their steps.
        has_one_tolerance = "rtol" in self.asked and len(self.tolerances) == 1
        self.fixes_all = bool(self.steps) and (has_one_tolerance or "rtol" not in self.asked)
        if has_one_tolerance:
            self.steps = [step | self.tolerances[0] for step in self.steps]
        listed = contenders(self.asked["method"]) if "method" in self.asked else self._applicable()
        self.by_method = [[self._row(each, control) for control in self._controls(each)] for each in listed]
        self.rows = [row for rows in self.by_method for row in rows]
        check_shared(self.common["options"], listed)
        self._check_all_is_used()

    def warnings(self) -> list[str]:
        """Of the problem, of the settings that no method heeds, and of the methods."""
        firsts = [rows[0] for rows in self.by_method]
        found = [text for text in firsts[0].job.origin.warnings if all(text in x.job.origin.warnings for x in firsts)]
        for label, job in firsts if self.fixes_all and "rtol" in self.asked else ():
            method = job.first.method
            if job.settings.step and Adaptive.name in method.policies and not method.iterates_to_tolerance:
                found.append(f"{label} takes the steps. For the tolerance, name it as {label}:policy={Adaptive.name}.")
        for label, job in self.rows:
            remarks = job.first.method.remarks_on(job.settings.rtol)
            found += [text if text.startswith(label) else f"{label}: {text}" for text in remarks]
        return list(dict.fromkeys(found))

    def _check_all_is_used(self) -> None:
        are_fixed = [bool(row.job.settings.step) for row in self.rows]
        if self.steps and not any(are_fixed):
            raise self.asked["step"].error(
                f"none of these methods would use the steps. Name one as NAME:policy={Fixed.name}."
            )
        if self.fixes_all or not all(are_fixed):
            return
        if "rtol" in self.asked:
            raise self.asked["rtol"].error("none of these methods would use the tolerances. Give them --step.")
        if self.policy not in (None, Fixed.name):
            raise self.common["policy"].error(f"none of these methods would use the policy {self.policy}.")

    def _controls(self, contender: Contender) -> list[Layer]:
        return (self.steps or self._own_steps()) if self._takes_steps(contender) else self.tolerances

    def _takes_steps(self, contender: Contender) -> bool:
        method = contender.method
        if "policy" in contender.options:
            policy = contender.options["policy"].word("policy", POLICIES)
            return policy == Fixed.name or bool(policy == Paper.name and method and method.paper_is_fixed)
        return self.fixes_all or self.policy == Fixed.name or bool(method and Adaptive.name not in method.policies)

    def _row(self, contender: Contender, control: Layer) -> Row:
        options, layer = contender.known(self.common["options"]), self.common | control | {"method": contender.item}
        if "step" in control and not self.fixes_all:
            layer.pop("policy", None)  # it is for the others
        if "policy" in options and "policy" not in getattr(contender.method, "options", ()):
            layer["policy"] = options.pop("policy")
        return Row(contender.label, from_layer(self.problem, layer | {"options": options}))

    def _tolerances(self, asked: Layer) -> list[Layer]:
        if "rtol" in asked:
            return [dict.fromkeys(_tolerance_keys(asked), tol) for tol in numbers(asked["rtol"], "tol")]
        rtol, share = self.reference.job.settings.rtol, self.reference.job.atol()

        def atol(tol: str) -> Item:
            """The file's keeps its proportion to rtol."""
            scaled = lambda x: f"{tol}*{float(x) / float(rtol):.6g}"  # noqa: E731
            return document.from_python(
                {k: scaled(x) for k, x in share.items()} if isinstance(share, dict) else scaled(share), "atol"
            )

        return [{"rtol": Item(tol, "tol"), "atol": asked.get("atol") or atol(tol)} for tol in TOLERANCES]

    def _own_steps(self) -> list[Layer]:
        """Halves of the span, from at least twice as many as auto takes."""
        settings = self.reference.job.settings
        with settings.arithmetic.active():
            span = settings.arithmetic.export(abs(settings.end - settings.start) or 1)
        count = max(FEWEST_STEPS, 2 ** math.ceil(math.log2(1 + 2 * self.reference.automatically(settings.rtol).ns)))
        return [{"step": Item(f"{span}/{count * 2**k}", "--step")} for k in range(HALVINGS)]

    def _applicable(self) -> list[Contender]:
        listed, reference = catalogue.read(), self.reference
        is_free = not self.fixes_all and self.policy in (None, Adaptive.name)
        if is_free and reference.is_stiff(reference.job.settings.rtol):
            return contenders(document.from_python(listed["compared_if_stiff"], "method"))
        found, refusals = [], []
        for each in contenders(document.from_python([*dict.fromkeys([*listed["compared"], *methods.own()])], "method")):
            if self._takes_steps(each) and not self.steps and self.policy != Fixed.name:
                continue
            try:
                method = self._row(each, self._controls(each)[0]).job.first.method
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
