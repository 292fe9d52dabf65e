"""An SBML file as one flat model of libSBML's. It is foreign input, so it is looked over before libSBML sees it."""

from __future__ import annotations

import os
import re
import tempfile
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit
from xml.parsers import expat

import libsbml

from odectl.errors import Place, ProblemError
from odectl.readers import files, limits

_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d/(\w+)/version\d+ required")
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")
# Errors in notes, annotations, units and ontology terms, which change no number
HARMLESS = (range(10307, 10315), range(10401, 10405), range(10501, 10600), range(10701, 10900), range(20401, 20422))


def _look_over(text: str, source: str) -> list[str]:
    """Returns the packages that it requires."""
    parser, depth, counts, packages = expat.ParserCreate(namespace_separator=" "), 0, [0], list[str]()

    def refuse(message: str) -> ProblemError:
        return ProblemError(message, Place(source, parser.CurrentLineNumber, parser.CurrentColumnNumber + 1))

    def begin(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if not depth and tag.rpartition(" ")[2] != "sbml":
            raise refuse(f"this is XML, but no SBML: it begins with <{tag.rpartition(' ')[2][:40]}>.")
        for key, value in attributes.items() if not depth else ():
            packages.extend(_PACKAGE.findall(key) if value in ("true", "1") else ())
        depth, counts[-1] = depth + 1, counts[-1] + 1
        if depth > limits.XML_DEPTH:
            raise refuse(f"nested deeper than the limit of {limits.XML_DEPTH}.")
        if counts[-1] > limits.OPERANDS and tags[-1].endswith(" apply"):
            raise refuse(f"this operation has more operands than the limit of {limits.OPERANDS}.")
        counts.append(0)
        tags.append(tag)

    def end(_: str) -> None:
        nonlocal depth
        depth -= 1
        del counts[-1], tags[-1]

    def declare(*_: Any) -> None:
        raise refuse("SBML has no DOCTYPE and no entities, and they are not read. Remove this declaration.")

    tags = [""]
    parser.StartElementHandler, parser.EndElementHandler, parser.StartDoctypeDeclHandler = begin, end, declare
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        line = text.split("\n", error.lineno)[error.lineno - 1]
        place = Place(source, error.lineno, error.offset + 1, line)
        raise ProblemError(f"not valid XML: {expat.ErrorString(error.code)}.", place) from None
    return packages


def _require_sound(document: Any, source: str) -> None:
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not any(error.getErrorId() in x for x in HARMLESS):
            # Its text is the rule, a reference to the specification, and then the case in hand.
            rule, *rest = re.split(r"Reference:.*\n?", error.getMessage())
            cause = " ".join(("".join(rest).strip() or rule).split())
            place = Place(source, error.getLine(), error.getColumn() + 1)
            raise ProblemError(f"not valid SBML: {error.getShortMessage().rstrip('.')}. {cause[:400]}", place)


def _parsed(text: str, source: str) -> Any:
    lines = "\n" * (found[0].count("\n") if (found := _DECLARATION.match(text)) else 0)
    text = '<?xml version="1.0" encoding="UTF-8"?>' + lines + _DECLARATION.sub("", text)  # it has been decoded
    if others := [name for name in _look_over(text, source) if name != "comp"]:
        raise ProblemError(
            f"this model requires the SBML package `{others[0]}`, which odectl cannot simulate.", Place(source)
        )
    document = libsbml.readSBMLFromString(text)
    _require_sound(document, source)
    return document


def model_of(text: str, source: str, folder: Path | None) -> tuple[Any, bool]:
    """Its document, and whether that has kept the file's lines. Other files are read only from the `folder`."""
    document = _parsed(text, source)
    if document.getModel() is None:
        raise ProblemError("this SBML file holds no model.", Place(source))
    plugin = document.getModel().getPlugin("comp")
    if plugin is None or not plugin.getNumSubmodels():
        return document, True
    with tempfile.TemporaryDirectory() as copies:
        parts = _Parts(folder, Path(copies))
        parts.size_of(document, source, folder, None)
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        options.addOption("abortIfUnflattenable", "requiredOnly")
        if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
            _require_sound(document, source)
            raise ProblemError("its submodels could not be joined into one model.", Place(source))
    return document, False


class _Parts:
    """The files that a model draws on. libSBML gets checked copies of them, so it seeks nothing by itself."""

    def __init__(self, folder: Path | None, copies: Path) -> None:
        self.root, self.copies = folder and Path(os.path.realpath(folder)), copies
        self.documents, self.sizes = dict[Path, tuple[Any, Path]](), dict[tuple[int, str | None], int | None]()

    def _externals(self, document: Any, source: str, folder: Path | None) -> dict[str, tuple[Any, Path, str | None]]:
        """By id: the document, its path, and the model that is meant."""
        if not hasattr(document, "externals"):
            document.externals, plugin = {}, document.getPlugin("comp")
            for each in plugin.getListOfExternalModelDefinitions() if plugin else ():
                path = self._path(each.getSource(), folder, Place(source, each.getLine(), 1))
                other, copy = self._document(path, Place(source, each.getLine(), 1))
                document.externals[each.getId()] = other, path, each.getModelRef() or None
                each.setSource(copy.as_uri() if os.name == "nt" else str(copy))
                each.unsetMd5()
        return document.externals

    def _path(self, written: str, folder: Path | None, place: Place) -> Path:
        parts = urlsplit(written)
        if self.root and folder and parts.scheme in ("", "file") and not parts.netloc:
            path = Path(os.path.realpath(folder / unquote(parts.path)))
            if path.is_relative_to(self.root):
                if not path.is_file():
                    raise ProblemError(f"there is no file {written[:200]} beside this model.", place)
                return path
        raise ProblemError(
            f"{written[:200]} is not read: a source must be a file in the model's own folder, or below.", place
        )

    def _document(self, path: Path, place: Place) -> tuple[Any, Path]:
        if path not in self.documents:
            if len(self.documents) >= limits.SBML_FILES:
                raise ProblemError(f"this model draws on more files than the limit of {limits.SBML_FILES}.", place)
            document = _parsed(files.read_text(path, limits.SBML_BYTES, place), str(path))
            self.documents[path] = document, (copy := self.copies / f"{len(self.documents)}.xml")
            self._externals(document, str(path), path.parent)
            copy.write_text(libsbml.writeSBMLToString(document), encoding="utf-8")
        return self.documents[path]

    def size_of(self, document: Any, source: str, folder: Path | None, name: str | None, depth: int = 0) -> int:
        """The elements of one of its models, with all submodels written out."""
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
                submodels = model.getPlugin("comp").getListOfSubmodels() if model.getPlugin("comp") else ()
                size = 1 + model.getListOfAllElements().getSize()
                size += sum(self.size_of(document, source, folder, x.getModelRef(), depth + 1) for x in submodels)
            if size > limits.FLATTENED_ELEMENTS:
                raise ProblemError(
                    f"its submodels have more elements than the limit of {limits.FLATTENED_ELEMENTS}.", place
                )
            self.sizes[key] = size
        return self.sizes[key] or 0
