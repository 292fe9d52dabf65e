"""The studies' data files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from odectl.readers import document


def read(name: str = "catalogue") -> dict[str, Any]:
    path = Path(__file__).parent / f"{name}.yaml"
    return document.parse(path.read_text(encoding="utf-8"), path.name).plain()
