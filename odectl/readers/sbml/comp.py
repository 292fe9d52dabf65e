"""The package `comp`: submodels, and the files that they come from, as one flat model."""

from __future__ import annotations

import os
import re
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import libsbml

from odectl.errors import Place, ProblemError
from odectl.readers import files, limits
from odectl.readers.sbml.document import parsed, require_sound

LOCAL = "__local"  # after the id of a local parameter, while the model is flattened


def submodels(model: Any) -> list[Any]:
    return list(plugin.getListOfSubmodels()) if (plugin := model.getPlugin("comp")) else []


def flatten(document: Any, source: str, folder: Path | None) -> list[str]:
    """Returns warnings. Other files are read only from the `folder`."""
    with tempfile.TemporaryDirectory() as copies:
        (parts := _Parts(folder, Path(copies))).size_of(document, source, folder, None)
        parts.write_copies(document)
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        options.addOption("abortIfUnflattenable", "requiredOnly")
        if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
            require_sound(document, source)
            raise ProblemError("its submodels could not be joined into one model.", Place(source))
    doubt = "A submodel has a time of its own, but `rateOf` in a submodel is taken by the whole model's time."
    return [doubt] if parts.converts_time and parts.reads_rates else []


def _shield(document: Any, is_submodel: bool, referred: set[str]) -> None:
    """libSBML drops a submodel's conversion factor, and lets a local parameter hide the names that it puts in."""
    plugin, main = document.getPlugin("comp"), document.getModel()
    definitions = list(plugin.getListOfModelDefinitions()) if plugin else []
    for model in [*definitions, main] if main and is_submodel else definitions:
        for species in model.getListOfSpecies() if model.isSetConversionFactor() else ():
            species.setConversionFactor(species.getConversionFactor() or model.getConversionFactor())
    for model in [*definitions, main] if main else definitions:
        for law in (x.getKineticLaw() for x in model.getListOfReactions() if x.isSetKineticLaw()):
            for local in law.getListOfLocalParameters() if law.isSetMath() else ():
                if local.getMetaId() not in referred:  # one that is deleted must give way to its global namesake
                    law.getMath().renameSIdRefs(local.getId(), local.getId() + LOCAL)
                    local.setId(local.getId() + LOCAL)


class _Parts:
    """The files that a model draws on. libSBML gets checked copies of them, so it seeks nothing by itself."""

    def __init__(self, folder: Path | None, copies: Path) -> None:
        self.root, self.copies = folder and Path(os.path.realpath(folder)), copies
        self.documents, self.sizes = dict[Path, tuple[Any, Path]](), dict[tuple[int, str | None], int | None]()
        self.converts_time = self.reads_rates = False  # in any submodel
        self.externals = dict[int, dict[str, tuple[Any, Path, str | None]]]()  # by the id() of a document

    def _externals(self, document: Any, source: str, folder: Path | None) -> dict[str, tuple[Any, Path, str | None]]:
        """By id: the document, its path, and the model that is meant."""
        if id(document) not in self.externals:
            found, plugin = self.externals.setdefault(id(document), {}), document.getPlugin("comp")
            for each in plugin.getListOfExternalModelDefinitions() if plugin else ():
                path = self._path(each.getSource(), folder, Place(source, each.getLine(), 1))
                other, copy = self._document(path, Place(source, each.getLine(), 1))
                found[each.getId()] = other, path, each.getModelRef() or None
                each.setSource(copy.as_uri() if os.name == "nt" else str(copy))
                each.unsetMd5()
        return self.externals[id(document)]

    def _path(self, written: str, folder: Path | None, place: Place) -> Path:
        path, is_there = None, False
        with suppress(ValueError, OSError):  # it is no path at all
            parts = urlsplit(written)
            if self.root and folder and parts.scheme in ("", "file") and not parts.netloc:
                found = Path(os.path.realpath(folder / unquote(parts.path)))
                path, is_there = (found, found.is_file()) if found.is_relative_to(self.root) else (None, False)
        if path is None:
            rule = "a source must be a file in the model's own folder, or below"
            raise ProblemError(f"{written[:200]} is not read: {rule}.", place)
        if not is_there:
            raise ProblemError(f"there is no file {written[:200]} beside this model.", place)
        return path

    def _document(self, path: Path, place: Place) -> tuple[Any, Path]:
        if path not in self.documents:
            if len(self.documents) >= limits.SBML_FILES:
                raise ProblemError(f"this model draws on more files than the limit of {limits.SBML_FILES}.", place)
            document = parsed(files.read_text(path, limits.SBML_BYTES, place), str(path))
            self.documents[path] = document, self.copies / f"{len(self.documents)}.xml"
            self._externals(document, str(path), path.parent)
        return self.documents[path]

    def write_copies(self, main: Any) -> None:
        texts = [libsbml.writeSBMLToString(x) for x in (main, *(document for document, _ in self.documents.values()))]
        referred = {found for text in texts for found in re.findall(r'metaIdRef="([^"]+)"', text)}
        _shield(main, False, referred)
        for document, copy in self.documents.values():
            _shield(document, True, referred)
            copy.write_text(libsbml.writeSBMLToString(document), encoding="utf-8")

    def size_of(self, document: Any, source: str, folder: Path | None, name: str | None, depth: int = 0) -> int:
        """The XML elements of one of its models, with all submodels written out."""
        key, place = (id(document), name), Place(source)
        if self.sizes.get(key, 0) is None or depth > limits.SUBMODEL_DEPTH:
            raise ProblemError(f"a model contains itself, or they nest deeper than {limits.SUBMODEL_DEPTH}.", place)
        if key not in self.sizes:
            self.sizes[key], externals = None, self._externals(document, source, folder)
            if name in externals:
                other, path, inner = externals[name]
                size = self.size_of(other, str(path), path.parent, inner, depth + 1)
            else:
                model, plugin = document.getModel(), document.getPlugin("comp")
                model = (
                    model
                    if name is None or (model and model.getId() == name)
                    else plugin and plugin.getModelDefinition(name)
                )
                if model is None:
                    raise ProblemError(f"a submodel refers to `{name}`, and there is no such model.", place)
                text, inner_ones = model.toSBML(), submodels(model)
                self.converts_time |= any(x.isSetTimeConversionFactor() for x in inner_ones)
                self.reads_rates |= depth > 0 and "symbols/rateOf" in text
                size = text.count("</") + text.count("/>")
                size += sum(self.size_of(document, source, folder, x.getModelRef(), depth + 1) for x in inner_ones)
            if size > limits.FLATTENED_ELEMENTS:
                raise ProblemError(
                    f"its submodels have more elements than the limit of {limits.FLATTENED_ELEMENTS}.", place
                )
            self.sizes[key] = size
        return self.sizes[key] or 0
