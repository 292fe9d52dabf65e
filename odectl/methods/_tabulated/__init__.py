"""Methods as data. A file's entries are held against the order conditions, and become a class like any other."""

from __future__ import annotations

from odectl.integrate.policies import Adaptive, Fixed
from odectl.methods._tabulated import tableau
from odectl.methods._tabulated.analysis import Analysis
from odectl.methods._tabulated.family import Tabulated
from odectl.methods._tabulated.reading import MULTISTEP, SPLITTING, MethodFile
from odectl.readers.document import Item

_known: dict[str, type[Tabulated]] = {}  # so that equal files are one class, and share their drivers


def method_of(root: Item) -> type[Tabulated]:
    file = MethodFile(root)
    if file.definition not in _known:
        _known[file.definition] = _new(file)
    return _known[file.definition]


def _new(file: MethodFile) -> type[Tabulated]:
    kind = _kind(file)
    analysis = Analysis(file, kind)
    members = {
        "__module__": __name__,
        "name": file.name,
        "summary": file.text("description", kind.summary),
        "citation": file.text("citation", ""),
        "definition": file.definition,
        "entries": file.entries,
        "order": str(analysis.order.value),
        "policies": (Adaptive.name, Fixed.name) if analysis.embedded else (Fixed.name,),
        "most_digits": analysis.digits,
        "findings": analysis.findings(),
    }
    return type(kind.__name__, (kind,), members)


def _kind(file: MethodFile) -> type[Tabulated]:
    if file.kind == MULTISTEP:
        from odectl.methods._tabulated.multistep import Multistep

        return Multistep
    if file.kind == SPLITTING:
        from odectl.methods._tabulated.splitting import Splitting

        return Splitting
    from odectl.methods._tabulated.runge_kutta import Explicit, Implicit

    return Explicit if tableau.is_explicit(file.entries["A"]) else Implicit
