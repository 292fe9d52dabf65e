"""Names a result after what was run, so that a shell sweep keeps every one."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

LONGEST = 180  # bytes, which leaves room for a checkpoint's ending
_SPELLED = {"/": "_over_", "*": "x", " ": ""}


def file_name(problem: str, parts: Iterable[str]) -> Path:
    """In the current folder, whatever the problem calls itself."""
    written = "_".join(parts)
    spelled = "".join(_SPELLED.get(c, c) for c in written)
    tail = re.sub(r"[^\w.,=+'^()\[\]-]", "_", spelled)
    name = (re.sub(r"[^\w.+-]", "_", problem).strip("._-") or "problem") + "_" + tail
    if len(name.encode()) > LONGEST or tail != spelled:
        digest = hashlib.sha256(f"{problem}{written}".encode(errors="replace")).hexdigest()[:8]
        name = name.encode()[: LONGEST - 9].decode(errors="ignore") + "_" + digest
    return Path(name + ".h5")
