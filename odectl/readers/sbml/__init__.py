"""Reads SBML, by way of the problem file that says the same."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from odectl.errors import Place, ProblemError

if TYPE_CHECKING:
    from odectl.readers.sbml.sections import Translation


def translated(text: str, source: str, folder: Path | None) -> Translation:
    try:
        from odectl.readers.sbml.document import parsed
    except ImportError:
        advice = "Install odectl with its extra: pip install '.[sbml]' in its folder; or pip install python-libsbml."
        raise ProblemError(
            f"SBML is read with python-libsbml, which is not installed. {advice}", Place(source)
        ) from None
    from odectl.readers.sbml.comp import flatten, submodels
    from odectl.readers.sbml.elements import Elements
    from odectl.readers.sbml.sections import Translation

    document = parsed(text, source)
    if document.getModel() is None:
        raise ProblemError("this SBML file holds no model.", Place(source))
    has_parts = bool(submodels(document.getModel()))
    warnings = flatten(document, source, folder) if has_parts else []
    try:
        network = Elements(document.getModel(), source, has_parts).network
        network.warnings += warnings
        return Translation(network)
    except RecursionError:
        raise ProblemError("its formulas or its algebraic rules nest too deeply.", Place(source)) from None
