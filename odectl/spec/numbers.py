"""Numbers that are written as expressions and belong to no problem."""

from __future__ import annotations

from typing import Any

from odectl.arithmetic import DOUBLES, Arithmetic
from odectl.expr.evaluate import evaluate
from odectl.expr.graph import Graph
from odectl.kernel import Real, finite
from odectl.spec.document import from_python
from odectl.spec.scope import Definitions, Rule, Scope
from odectl.spec.syntax import parse_expression


def constant(value: Any, source: str, arithmetic: Arithmetic = DOUBLES) -> Real:
    item = from_python(value, source)
    node = Scope(Definitions(time=""), Graph(), {}).resolve(Rule(parse_expression(item, source), item))
    number = evaluate([node], arithmetic=arithmetic)[0]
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
