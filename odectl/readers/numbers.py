"""Numbers that are written as expressions and belong to no problem."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from odectl.arithmetic import DOUBLES, Arithmetic
from odectl.expr.evaluate import evaluate
from odectl.kernel import Real, finite
from odectl.model.names import Key
from odectl.readers.definitions import Definitions, Entry, Rule
from odectl.readers.document import from_python
from odectl.readers.scope import Scope


def value_of(value: Any, names: Mapping[str, str | None], arithmetic: Arithmetic = DOUBLES) -> Real:
    """`names` are expressions that it may use."""

    rule, definitions = Rule.of(from_python(value, "number"), "number"), Definitions(time="")
    for name in sorted(rule.term.names() & names.keys()):
        definitions.named.add(Entry(Key(name), Rule.of(from_python(names[name], "number"), "number"), "parameters"))
    return evaluate([Scope(definitions).resolve(rule)], arithmetic=arithmetic)[0]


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
