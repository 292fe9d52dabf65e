"""Names a result after what was run, so that a shell sweep keeps every one."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from odectl.arithmetic import decimal_text
from odectl.results.claims import ENDINGS
from odectl.results.files import is_hdf5
from odectl.solver.job import Job

LONGEST = 180  # bytes, which leaves room for a checkpoint's ending
_SPELLED = {"/": "_over_", "*": "x", " ": "", ":": "_"}


def file_name(problem: str, parts: Iterable[str]) -> Path:
    """In the current folder, whatever the problem calls itself."""
    written = "_".join(parts)
    spelled = "".join(_SPELLED.get(c, c) for c in written)
    tail = re.sub(r"[^\w.,=+'^()\[\]-]", "_", spelled)
    name = (re.sub(r"[^\w.+-]", "_", problem).strip("._-") or "problem") + "_" + tail
    if len(name.encode()) > LONGEST or tail != spelled or _is_taken_in_other_letters(name + ".h5"):
        import hashlib

        digest = hashlib.sha256(f"{problem}{written}".encode(errors="replace")).hexdigest()[:8]
        name = name.encode()[: LONGEST - 9].decode(errors="ignore") + "_" + digest
    return Path(name + ".h5")


def _is_taken_in_other_letters(name: str) -> bool:
    """To Windows and macOS, the results for k=1 and K=1 would be one file."""
    found = {name + ending for ending in ("", *ENDINGS) if os.path.lexists(name + ending)}
    return bool(found) and not found <= set(os.listdir())


def default_name(job: Job, method: str, given: dict[str, Any], more: Iterable[str] = ()) -> Path:
    """The method and the tolerance or step, then whatever else was asked for by a flag."""
    settings = job.settings

    def short(tolerance: Any) -> str:
        mantissa, exponent = (decimal_text(tolerance, 12) if settings.arithmetic.digits else f"{tolerance:.11e}").split(
            "e"
        )
        return f"{mantissa.rstrip('0').rstrip('.')}e{exponent}"

    parts = [method, f"h={float(settings.step):.12g}" if settings.step else short(settings.rtol)]
    values = [f"{name}={text}" for name, text in job.origin.written["set"].items()]
    parts += (given["set"] or []) if is_hdf5(given["config"]) else values  # a fit's name stands for its estimates
    parts += [*more, *(given["option"] or []), *(given["column"] or [])]
    named = ["atol", "digits", "policy", "until", "h0", "hmax", "every", "points", "save", "accuracy"]
    named += ["tol", "rtol"] if settings.step else []
    parts += [f"{key}={given[key]}" for key in named if given.get(key) is not None]
    return file_name(job.origin.name, parts + [Path(given["config"]).stem] if given["config"] else parts)
