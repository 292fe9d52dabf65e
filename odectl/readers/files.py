"""Finds text files, bundled ones too, and reads them however they were saved."""

from __future__ import annotations

import codecs
import os
import re
import sys
from pathlib import Path

from odectl.errors import Place, ProblemError

_PACKAGE = Path(__file__).parent.parent
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def bundled(kind: str) -> dict[str, Path]:
    """The `problems` or `configs` by name. They are inside an installed package, and beside a cloned one."""
    home = _PACKAGE / kind if (_PACKAGE / kind).is_dir() else _PACKAGE.parent / kind
    return {name.removesuffix(".yaml"): home / name for name in sorted(os.listdir(home)) if name.endswith(".yaml")}


def locate(name: str, kind: str) -> tuple[Path, bool]:
    """The file that a path or a bundled name means, and whether it is a bundled one."""
    path = Path(name)
    if name == "-" or (os.path.exists(name) and not os.path.isdir(name)):
        return path, False
    known = bundled(kind)
    stem = path.stem if path.suffix in (".yaml", ".yml") else name
    if path.name == name and stem in known:
        return known[stem], True
    if os.path.isdir(name):
        raise ProblemError("expected a file, got a folder.", Place(name))
    from odectl.errors import nearest

    beside = [str(other) for other in path.parent.glob("*.y*ml")] if os.path.isdir(path.parent) else []
    listing = "`odectl problems` lists them" if kind == "problems" else "they are " + ", ".join(known)
    hint = nearest(name, [*beside, *known])
    raise ProblemError(f"no such file, and none of the bundled {kind} ({listing}).{hint}", Place(name))


def decode(raw: bytes, source: str) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) // 3:
        encoding = "utf-16-be" if raw[:200:2].count(0) > raw[1:200:2].count(0) else "utf-16-le"
    for candidate in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = raw.decode(candidate)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return (
                text.replace("\ufeff", "")
                .replace("\r\r\n", "\n")
                .replace("\r\n", "\n")
                .replace("\r", "\n")
                .rstrip("\x1a")
            )
    raise ProblemError("this is not a text file. Save it as plain text in UTF-8.", Place(source))


def read_text(path: Path, limit: int, place: Place | None = None) -> str:
    try:
        if str(path) == "-":
            raw = sys.stdin.buffer.read(limit + 1)
        else:
            with open(path, "rb") as file:
                raw = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise ProblemError(f"cannot read {path}: {getattr(error, 'strerror', error)}.", place) from None
    if len(raw) > limit:
        raise ProblemError(f"{path} is larger than the limit of {limit // 2**20} MB.", place)
    return re.sub(r"(?m)^```\w* *$", "", decode(raw, str(path)))  # a fence that was pasted along
