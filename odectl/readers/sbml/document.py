"""An SBML file as a document of libSBML's. It is foreign input, so it is looked over before libSBML sees it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any
from xml.parsers import expat

import libsbml

from odectl.errors import Place, ProblemError
from odectl.readers import limits

_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d/(\w+)/version\d+ required")
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")
# libSBML reads as much of a number as fits its type, and drops the rest in silence.
_WHOLE, _REAL = r"\s*[-+]?\d+(\.0*)?\s*", r"\s*[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?\s*"
_SEP = "<sep/>"
_NUMBERS = {"real": _REAL, "integer": _WHOLE, "e-notation": _REAL + _SEP + _WHOLE, "rational": _WHOLE + _SEP + _WHOLE}
HARMLESS = {  # libSBML's errors that change no number
    "metaids and ontology terms": range(10307, 10310),
    "names and units' ids": range(10311, 10315),
    "annotations": range(10401, 10405),
    "units": range(10501, 10600),
    "ontology terms and notes": range(10701, 10900),
    "definitions of units": range(20401, 20422),
}
LONGEST_CAUSE = 400  # letters, of libSBML's message


@dataclass
class _Open:
    """An element whose end is yet to come."""

    tag: str
    attributes: dict[str, str]
    children: int = 0
    operands: int = 0  # the most on any way down from a child


class _Inspection:
    def __init__(self, text: str, source: str) -> None:
        self.parser, self.source = expat.ParserCreate(namespace_separator=" "), source
        self.open, self.packages = [_Open("", {})], list[str]()  # those that it requires
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._begin, self._end
        self.parser.StartDoctypeDeclHandler = self._declare
        self.number = list[str]()  # the pieces of the <cn> that is open
        try:
            self.parser.Parse(text, True)
        except expat.ExpatError as error:
            line = text.split("\n", error.lineno)[error.lineno - 1]
            place = Place(source, error.lineno, error.offset + 1, line)
            raise ProblemError(f"not valid XML: {expat.ErrorString(error.code)}.", place) from None

    def _refusal(self, message: str) -> ProblemError:
        return ProblemError(
            message, Place(self.source, self.parser.CurrentLineNumber, self.parser.CurrentColumnNumber + 1)
        )

    def _begin(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(" ")[2]
        if len(self.open) == 1:
            if tag != "sbml":
                raise self._refusal(f"this is XML, but no SBML: it begins with <{tag[:40]}>.")
            self.packages = [
                x for key, value in attributes.items() if value in ("true", "1") for x in _PACKAGE.findall(key)
            ]
        if len(self.open) > limits.XML_DEPTH:
            raise self._refusal(f"nested deeper than the limit of {limits.XML_DEPTH}.")
        if self.open[-1].tag == "cn":
            self.number.append(f"<{tag}/>")
        elif tag == "cn":
            self.number.clear()
            self.parser.CharacterDataHandler = self.number.append
        self.open[-1].children += 1
        self.open.append(_Open(tag, attributes))

    def _end(self, _: str) -> None:
        done = self.open.pop()
        if (operands := done.operands + (done.children - 1 if done.tag == "apply" else 0)) > limits.OPERANDS:
            raise self._refusal(
                f"this operation, with those in it, has more operands than the limit of {limits.OPERANDS}."
            )
        self.open[-1].operands = max(self.open[-1].operands, operands)
        if done.tag == "cn":
            self.parser.CharacterDataHandler = None
            if not any(x.tag in ("notes", "annotation", "annotation-xml") for x in self.open):
                self._require_number("".join(self.number), done.attributes)

    def _require_number(self, text: str, attributes: dict[str, str]) -> None:
        kind = attributes.get("type", "real").strip()
        if not re.fullmatch(_NUMBERS.get(kind, ".*"), text, re.ASCII | re.DOTALL):
            raise self._refusal(f"`{' '.join(text.split())[:40]}` is no number of the type {kind}.")
        if attributes.get("base", "10").strip() != "10":
            raise self._refusal("SBML's numbers have the base 10.")

    def _declare(self, *_: Any) -> None:
        raise self._refusal("SBML has no DOCTYPE and no entities, and they are not read. Remove this declaration.")


def require_sound(document: Any, source: str) -> None:
    for error in map(document.getError, range(document.getNumErrors())):
        is_harmless = any(error.getErrorId() in numbers for numbers in HARMLESS.values())
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not is_harmless:
            # Its text is the rule, a reference to the specification, and then the case in hand.
            rule, *rest = re.split(r"Reference:.*\n?", error.getMessage())
            cause = " ".join(("".join(rest).strip() or rule).split())
            place = Place(source, error.getLine(), error.getColumn() + 1)
            raise ProblemError(f"not valid SBML: {error.getShortMessage().rstrip('.')}. {cause[:LONGEST_CAUSE]}", place)


def parsed(text: str, source: str) -> Any:
    lines = "\n" * (found[0].count("\n") if (found := _DECLARATION.match(text)) else 0)
    text = '<?xml version="1.0" encoding="UTF-8"?>' + lines + _DECLARATION.sub("", text)  # it has been decoded
    if others := [name for name in _Inspection(text, source).packages if name != "comp"]:
        raise ProblemError(
            f"this model requires the SBML package `{others[0]}`, which odectl cannot simulate.", Place(source)
        )
    document = libsbml.readSBMLFromString(text)
    require_sound(document, source)
    return document
