"""What `fit`, `steady` and `lyapunov` share: the settings that they take from a file, a config and flags."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from odectl import methods
from odectl.errors import unknown
from odectl.model.settings import PolicyName
from odectl.readers import layers
from odectl.readers.constants import Constants
from odectl.readers.document import Item
from odectl.readers.problem import Problem
from odectl.readers.settings import read_arithmetic
from odectl.results.answer import Answer
from odectl.results.files import check_target
from odectl.solver.job import Job
from odectl.solver.preparation import constants_for, merged_layer

SETTINGS = ("method", "tol", "rtol", "atol", "hmax", "max_steps", "option", "set")  # that all of them take
Result = TypeVar("Result", bound=Answer)
SYNONYMS = ("tolerance", "options")


def answered(run: Callable[[], Result], out: str | os.PathLike[str] | None) -> Result:
    check_target(out)
    result = run()
    if out is not None:
        result.save(out)
    return result


class Question(NamedTuple):
    """Each is answered in doubles and under error control, with rows of its own."""

    constants: Constants
    layer: layers.Layer
    given: dict[str, Any]  # the values that are set, as written
    remarks: list[str]

    @staticmethod
    def of(problem: Problem, config: Any, settings: Mapping[str, Any], *more: str) -> Question:
        for key in settings:
            if key not in (*SETTINGS, *more, *SYNONYMS):
                raise unknown("keyword", key, (*SETTINGS, *more))
        layer, remarks = merged_layer(problem, config, settings), []
        unused = [*layers.GRIDS, "measures", "digits"]
        if read_arithmetic(problem, layer).digits:
            remarks.append(f"`digits` ({layer['digits'].place()}) is not used: this is worked out in doubles.")
            unused += [key for key in ("rtol", "atol") if key in layer and not layer[key].source.startswith("--")]
        policy = layer["policy"].word("policy", tuple(PolicyName)) if "policy" in layer else PolicyName.ADAPTIVE
        if "step" in layer or policy != PolicyName.ADAPTIVE:
            place = (layer.get("step") or layer["policy"]).place()
            remarks.append(f"The choice of steps at {place} is not used: this needs error control.")
            unused += ["step", "policy"]
            if settings.get("method") is None:
                unused, layer["options"] = [*unused, "method"], {}
        layer = {key: item for key, item in layer.items() if key not in unused} | {"save": Item("final", "")}
        if (
            "method" in layer
            and (method := methods.named(layer["method"]))
            and PolicyName.ADAPTIVE not in method.policies
        ):
            raise layer["method"].error(f"{method.name} does not control its error, and this needs that. Try auto.")
        if not problem.has_span and "until" not in more:  # the span is no part of this question
            layer["until"] = problem.reading.sections["span"].items("span")[1]
        given = {name: item.plain() for name, item in layer["set"].items()}
        return Question(constants_for(problem, layer), layer | {"set": {}}, given, remarks)

    def settings(self, job: Job) -> dict[str, Any]:
        """As a result keeps them."""
        kept = {key: x for key, x in job.keywords().items() if key not in ("save", "columns", "digits", "policy")}
        return kept | {"set": self.given}
