"""The text of kernels' files. The compiler and the cache's digests read it here, so that they see the same."""

from __future__ import annotations
import __future__

import linecache
import os
from contextlib import suppress
from functools import cache
from types import CodeType

from odectl.digests import digest
from odectl.kernel import IMPORTED

PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
CLOCK_SLACK = 2  # seconds by which a file's time may be rounded


def is_foreign(path: str) -> bool:
    return not path.startswith(PACKAGE)


def text_of(code: CodeType) -> bytes | None:
    """Of its file or its notebook's cell; None if that has been edited since the code was loaded from it."""
    path = code.co_filename
    try:
        status = os.stat(path)
    except OSError:
        return "".join(linecache.getlines(path)).encode()
    changed = max(status.st_mtime, status.st_ctime)
    if changed < IMPORTED - CLOCK_SLACK:
        return _unchanged(path)
    with open(path, "rb") as file:
        text = file.read()
    return text if _is_loaded_from(code, text) else None


@cache
def _unchanged(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read()


def _is_in(code: CodeType, outer: CodeType) -> bool:
    return code == outer or any(_is_in(code, inner) for inner in outer.co_consts if isinstance(inner, CodeType))


@cache
def _compiled(text: bytes, flags: int) -> CodeType | None:
    with suppress(SyntaxError):
        return compile(text, "", "exec", flags, dont_inherit=True)
    return None


def _is_loaded_from(code: CodeType, text: bytes) -> bool:
    module = _compiled(text, code.co_flags & __future__.annotations.compiler_flag)
    return module is not None and _is_in(code, module)


def code_digest(code: CodeType) -> str:
    """Of the whole file, with the code's place in it."""
    text = text_of(code)
    return "edited" if text is None else f"{_digest(text)}:{code.co_firstlineno}"


def own_digest(path: str) -> str:
    return _digest(_unchanged(path))


@cache
def _digest(text: bytes) -> str:
    return digest(text)
