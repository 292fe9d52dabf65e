"""Methods as data. A file's entries are held against the order conditions, and become a class like any other."""

from __future__ import annotations

import json
from pathlib import Path

from odectl.methods._tabulated import tableau
from odectl.methods._tabulated.analysis import Analysis
from odectl.methods._tabulated.family import Tabulated
from odectl.methods._tabulated.reading import MULTISTEP, SPLITTING, MethodFile
from odectl.readers.document import Item

_known: dict[str, type[Tabulated]] = {}  # so that equal files are one class, and share their drivers


def method_of(root: Item) -> type[Tabulated]:
    file = MethodFile(root)
    name = file.text("name", Path(root.source).stem if root.lines else "method")
    definition = json.dumps({key: item.plain() for key, item in file.given.items()} | {"name": name})
    if definition not in _known:
        if name.lower() == "auto" or not name.isprintable():
            raise file.given.get("name", root).error(f"a method cannot be called `{name}`. Give it another `name`.")
        kind = _kind(file)
        described = {
            "name": name,
            "summary": file.text("description", kind.summary),
            "citation": file.text("citation", ""),
        }
        members = described | Analysis(file, kind, name).members() | {"definition": definition, "__module__": __name__}
        _known[definition] = type(kind.__name__, (kind,), members)
    return _known[definition]


def _kind(file: MethodFile) -> type[Tabulated]:
    if file.kind == MULTISTEP:
        from odectl.methods._tabulated.multistep import Multistep

        return Multistep
    if file.kind == SPLITTING:
        from odectl.methods._tabulated.splitting import Splitting

        return Splitting
    from odectl.methods._tabulated.runge_kutta import Explicit, Implicit

    return Explicit if tableau.is_explicit(file.entries["A"]) else Implicit
