"""The same job with more digits."""

from __future__ import annotations

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

from odectl.model.model import Model
from odectl.readers.loading import from_text
from odectl.readers.problem import Problem
from odectl.solver.job import Job
from odectl.solver.preparation import prepare

USUAL_DIGITS = 30  # fewer are no faster

_problems: WeakKeyDictionary[Model, Problem] = WeakKeyDictionary()  # so that the next job finds its drivers again


def widened(job: Job, digits: int, **changes: Any) -> Job:
    """Its numbers are read anew from their text, and so have all those digits. Raises ProblemError."""
    origin = job.origin
    if job.model not in _problems:
        problem = from_text(origin.text, origin.name, tables=job.model.stored_tables)
        _problems[job.model] = replace(problem, name=origin.name, settings={})
    wide = prepare(_problems[job.model], **job.keywords() | changes | {"digits": digits})
    return replace(wide, origin=wide.origin._replace(warnings=origin.warnings), accuracy=job.accuracy)
