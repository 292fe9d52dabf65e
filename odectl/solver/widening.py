"""The same job with more digits."""

from __future__ import annotations

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

from odectl.model.model import Model
from odectl.readers.loading import from_stored
from odectl.readers.problem import Problem
from odectl.solver.job import Job
from odectl.solver.preparation import prepare

USUAL_DIGITS = 30  # fewer are no faster

# By name and text too, since `set` may lead from others to one model. So the next job finds its drivers again.
_problems: WeakKeyDictionary[Model, dict[tuple[str, str], Problem]] = WeakKeyDictionary()


def widened(job: Job, digits: int, **changes: Any) -> Job:
    """Its numbers are read anew from their text, and so have all those digits. Raises ProblemError."""
    origin, known = job.origin, _problems.setdefault(job.model, {})
    if (key := (origin.name, origin.text)) not in known:
        known[key] = from_stored(origin.text, origin.name, origin.name, job.model.stored_tables)
    wide = prepare(known[key], **job.keywords() | changes | {"digits": digits})
    return replace(wide, origin=wide.origin._replace(warnings=origin.warnings), accuracy=job.accuracy)
