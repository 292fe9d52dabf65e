"""The ways to a Problem: from a path, a name, a dict or text, and with other values."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from odectl.arithmetic import DOUBLES
from odectl.errors import ProblemError
from odectl.spec import document, files, limits
from odectl.spec.document import Item
from odectl.spec.families import expand
from odectl.spec.problem import Constants, Problem
from odectl.spec.reader import Reader, override_entry, same_terms
from odectl.spec.tables import Stored


def load(problem: str | os.PathLike[str] | Mapping[str, Any] | Problem) -> Problem:
    """Reads a problem from a path, a bundled name or a dict. Raises ProblemError."""
    if isinstance(problem, Problem):
        return problem
    if isinstance(problem, Mapping):
        return from_text(document.to_yaml(problem), "problem")
    if not isinstance(problem, str | os.PathLike):
        raise ProblemError(f"expected a path, a bundled problem's name or a dict, got {type(problem).__name__}.")
    path, is_bundled = files.locate(os.fspath(problem), "problems")
    source = "stdin" if str(path) == "-" else path.name if is_bundled else str(path)
    return from_text(files.read_text(path, limits.FILE_BYTES), source, path.parent)


def from_text(
    text: str,
    source: str,
    folder: Path = Path(),
    tables: Stored | None = None,
    overrides: Mapping[str, Item] | None = None,
) -> Problem:
    problem = Reader(text, source, folder, tables or {}, dict(overrides or {})).read()
    constants = Constants(problem, DOUBLES)
    constants.parameters()
    constants.checked(problem.span, "span")
    constants.initial()
    return problem


def with_overrides(problem: Problem, overrides: Mapping[str, Item]) -> Problem:
    """The problem with other parameters or initial values. The model is kept unless its shape changes."""
    if not overrides:
        return problem
    merged = {**problem.overrides, **overrides}
    parameters, initial = dict(problem.definitions.parameters), dict(problem.initial)
    changed = False
    for name, value in overrides.items():
        for key, rule in expand(
            override_entry(name, value, problem.definitions.time), "--set", problem.model.scope.shape
        ):
            rules = parameters if key in parameters else initial
            if problem.model.is_structural(key) or key not in rules or value.is_list:
                return replace(
                    from_text(problem.text, problem.source, problem.folder, problem.stored_tables, merged),
                    name=problem.name,
                )
            changed |= not same_terms(rules[key].term, rule.term)
            rules[key] = rule
    definitions = replace(problem.definitions, parameters=parameters)
    reference = {} if changed else problem.reference
    return replace(problem, definitions=definitions, initial=initial, reference=reference, overrides=merged)
