"""The text of kernels' files. The compiler and the cache's digests read it here, so that they see the same."""

from __future__ import annotations

import linecache
import os
from functools import cache

from odectl.digests import digest

PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def is_foreign(path: str) -> bool:
    return not path.startswith(PACKAGE)


def text_of(path: str) -> bytes:
    """Another's file may be edited and loaded again, or be a notebook's cell."""
    if not is_foreign(path):
        return _own(path)
    linecache.checkcache(path)
    return "".join(linecache.getlines(path)).encode()


@cache
def _own(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read()


def file_digest(path: str) -> str:
    return _digest(text_of(path))


@cache
def _digest(text: bytes) -> str:
    return digest(text)
