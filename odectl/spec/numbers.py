"""Numbers that are written as expressions and belong to no problem."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from odectl.arithmetic import DOUBLES, Arithmetic
from odectl.expr.evaluate import evaluate
from odectl.expr.graph import Graph
from odectl.kernel import Real, finite
from odectl.spec.document import from_python
from odectl.spec.scope import Definitions, Key, Rule, Scope
from odectl.spec.syntax import parse_expression


def value_of(value: Any, names: Mapping[str, str | None], arithmetic: Arithmetic = DOUBLES) -> Real:
    """`names` are expressions that it may use."""

    def rule(written: Any) -> Rule:
        item = from_python(written, "number")
        return Rule(parse_expression(item, "number"), item)

    used = {term.value[0] for term in rule(value).term.walk() if term.kind == "name"}
    known = Definitions(time="", parameters={Key(name): rule(text) for name, text in names.items() if name in used})
    return evaluate([Scope(known, Graph(), {}).resolve(rule(value))], arithmetic=arithmetic)[0]


def constant(value: Any, source: str, arithmetic: Arithmetic = DOUBLES) -> Real:
    item = from_python(value, source)
    number = value_of(item, {}, arithmetic)
    if not finite(number):
        raise item.error(f"expected a finite number, got {item.content}.")
    return number


def split_list(text: str, separator: str = ",") -> list[str]:
    """At the separators outside brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == separator and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]
