"""What a user has added to a run's file with another tool, and `resume` would not write again."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from odectl.results import drafts, files, integrity

# The layout of the files that have no digests. It never changes.
_ATTRIBUTES = {"format", "format_version", "odectl_version", "problem", "settings", "summary", "carried", "citation"}
_ATTRIBUTES |= {"time", "status", "method", "ns", "nrs", "hmin", "hmax", "fcn"}
_MEMBERS = {"t", "y", "state", "t_digits", "y_digits", "invariant_error", "invariant", "columns", "column"}
_MEMBERS |= {"events", "tables"}
_OF_SCALES = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST"}


def _is_added_to(file: Any) -> bool:
    if integrity.has_digests(file):  # and so it once had a seal
        return True
    has_notes = any(set(member.attrs) - _OF_SCALES for member in file.values())
    return has_notes or bool(set(file.attrs) - _ATTRIBUTES or set(file) - _MEMBERS)


def copy_if_added_to(path: Path) -> Path | None:
    if not files.is_result(path):
        return None
    with open(path, "rb") as raw:
        if integrity.is_sealed(raw):
            return None
        import shutil

        import h5py

        with h5py.File(raw, "r") as file:
            if not _is_added_to(file):
                return None
        raw.seek(0)
        with drafts.replacing(copy := drafts.aside(path)) as new:
            shutil.copyfileobj(raw, new)
    return copy
