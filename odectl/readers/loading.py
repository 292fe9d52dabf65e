"""The ways to a Problem: from a path, a name, a dict or text."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from odectl.arithmetic import DOUBLES
from odectl.errors import Place, ProblemError
from odectl.model.tables import Stored
from odectl.readers import document, files, limits
from odectl.readers.constants import Constants
from odectl.readers.document import Item
from odectl.readers.layers import FIT_KEYS, file_layer
from odectl.readers.problem import Problem, Reading

if TYPE_CHECKING:
    from odectl.readers.sbml.sections import Translation

SBML_ENDINGS = (".xml", ".sbml")
KEYS = (
    *("name", "description", "time", "span", "parameters", "functions", "let", "tables", "equations", "initial"),
    *("reactions", "complex", "guess", "history", "invariants", "exact", "reference", "events", "output", "solver"),
    *("measures", "fit", "allow_unused"),
)


def load(problem: str | os.PathLike[str] | Mapping[str, Any] | Problem) -> Problem:
    """Reads a problem from a path (of YAML or SBML), a bundled name or a dict. Raises ProblemError."""
    if isinstance(problem, Problem):
        return problem
    if isinstance(problem, Mapping):
        from odectl.readers.frames import plain_problem

        return from_text(document.to_yaml(plain_problem(problem)), "problem")
    if not isinstance(problem, str | os.PathLike):
        raise ProblemError(f"expected a path, a bundled problem's name or a dict, got {type(problem).__name__}.")
    return from_text(*_located(problem))


def _located(name: str | os.PathLike[str]) -> tuple[str, str, Path]:
    """Its text, what messages call it, and its folder."""
    path, is_bundled = files.locate(os.fspath(name), "problems")
    source = "stdin" if str(path) == "-" else path.name if is_bundled else str(path)
    text = files.read_text(path, limits.SBML_BYTES if path.suffix.lower() in SBML_ENDINGS else limits.FILE_BYTES)
    return text, source, path.parent


def _is_xml(text: str) -> bool:
    return bool(re.match(r"\s*<[?!\w]", text))


def converted(name: str, until: str | None) -> tuple[str, list[str]]:
    """An SBML file as a problem file, and warnings."""
    text, source, folder = _located(name)
    if not _is_xml(text):
        raise ProblemError("this is no SBML file.", Place(source))
    translation = _translation(text, source, folder)
    problem = _from_sbml(translation, source)
    if until is not None:
        Constants(problem, DOUBLES).of(Item(until, "--until"), "until")
    return translation.text(until), problem.warnings


def _translation(text: str, source: str, folder: Path) -> Translation:
    from odectl.readers.sbml import translated

    return translated(text, source, None if source == "stdin" else folder)


def _from_sbml(translation: Translation, source: str) -> Problem:
    """A result keeps it as a problem file, which needs neither libSBML nor any other file."""
    problem = _from_sections(translation.items(), translation.text(), source, Path(), {})
    name = problem.name if source == "stdin" else Path(source).stem
    return replace(problem, name=name, remarks=tuple(translation.warnings), has_span=False, aliases=translation.aliases)


def from_stored(text: str, source: str, name: str, tables: Stored) -> Problem:
    """As a run has kept it. Its settings are the run's to give."""
    return replace(from_text(text, source, tables=tables), name=name, settings={})


def from_text(text: str, source: str, folder: Path = Path(), tables: Stored | None = None) -> Problem:
    if _is_xml(text):
        return _from_sbml(_translation(text, source, folder), source)
    root = document.parse(text, source)
    sections = root.fields("problem file", KEYS)
    written = {key: item for key, item in sections.items() if item.content}
    for key, *others in (("equations", "reactions"), ("span",), ("initial", "guess", "history")):
        if written.keys().isdisjoint((key, *others)):
            raise sections.get(key, root).error(f"`{key}` is missing: a problem needs span, equations and initial.")
    sections = {key: item for key, item in sections.items() if key in written or key not in ("complex", "reactions")}
    return _from_sections(sections, text, source, folder, tables or {})


def _from_sections(sections: Mapping[str, Item], text: str, source: str, folder: Path, tables: Stored) -> Problem:
    written = {key: item for key, item in sections.items() if item.content}
    if "fit" in sections:
        sections["fit"].fields("fit", FIT_KEYS)
    document.is_true(sections, "allow_unused", False)
    name = written["name"].text("name") if "name" in written else Path(source).stem
    description = written["description"].text("description") if "description" in written else ""
    reading = Reading.of(sections, (), folder, tables)
    problem = Problem(name, description, text, source, str(folder), file_layer(sections), reading)
    Constants(problem, DOUBLES).check_values()
    return problem
