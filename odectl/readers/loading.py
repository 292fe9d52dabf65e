"""The ways to a Problem: from a path, a name, a dict or text."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from odectl.arithmetic import DOUBLES
from odectl.errors import ProblemError
from odectl.model.tables import Stored
from odectl.readers import document, files, limits
from odectl.readers.constants import Constants
from odectl.readers.layers import file_layer
from odectl.readers.problem import Problem, Reading

KEYS = (
    *("name", "description", "time", "span", "parameters", "functions", "let", "tables", "equations", "initial"),
    *("reactions", "complex", "guess", "history", "invariants", "exact", "reference", "events", "output", "solver"),
    *("measures", "fit"),
)


def load(problem: str | os.PathLike[str] | Mapping[str, Any] | Problem) -> Problem:
    """Reads a problem from a path, a bundled name or a dict. Raises ProblemError."""
    if isinstance(problem, Problem):
        return problem
    if isinstance(problem, Mapping):
        from odectl.readers.frames import plain_problem

        return from_text(document.to_yaml(plain_problem(problem)), "problem")
    if not isinstance(problem, str | os.PathLike):
        raise ProblemError(f"expected a path, a bundled problem's name or a dict, got {type(problem).__name__}.")
    path, is_bundled = files.locate(os.fspath(problem), "problems")
    source = "stdin" if str(path) == "-" else path.name if is_bundled else str(path)
    return from_text(files.read_text(path, limits.FILE_BYTES), source, path.parent)


def from_stored(text: str, source: str, name: str, tables: Stored) -> Problem:
    """As a run has kept it. Its settings are the run's to give."""
    return replace(from_text(text, source, tables=tables), name=name, settings={})


def from_text(text: str, source: str, folder: Path = Path(), tables: Stored | None = None) -> Problem:
    root = document.parse(text, source)
    sections = root.fields("problem file", KEYS)
    written = {key: item for key, item in sections.items() if item.content}
    for key, *others in (("equations", "reactions"), ("span",), ("initial", "guess", "history")):
        if written.keys().isdisjoint((key, *others)):
            raise sections.get(key, root).error(f"`{key}` is missing: a problem needs span, equations and initial.")
    sections = {key: item for key, item in sections.items() if key in written or key not in ("complex", "reactions")}
    name = written["name"].text("name") if "name" in written else Path(source).stem
    description = written["description"].text("description") if "description" in written else ""
    reading = Reading.of(sections, (), folder, tables or {})
    problem = Problem(name, description, text, source, str(folder), file_layer(sections), reading)
    Constants(problem, DOUBLES).check_values()
    return problem
