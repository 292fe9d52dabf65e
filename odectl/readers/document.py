"""YAML as text with places. Of YAML's types there is only null: `no`, `010` and `1e-10` stay as written."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from odectl.errors import Place, ProblemError, unknown
from odectl.readers import limits, repairs

_VISIBLE = re.compile(r"\S")
_NULLS = ("null", "Null", "NULL", "~")
_MERGE = "<<"
TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass
class Item:
    """A scalar, a list or a mapping: `content` is a str, a list of items, or a tuple of pairs of items."""

    content: Any
    source: str
    lines: list[str] = field(default_factory=list, repr=False)
    line: int = 0
    column: int = 0
    style: str = ""
    is_null: bool = False  # its content is empty, and its key counts as not given
    parsed: dict[object, Any] = field(default_factory=dict, init=False, repr=False, compare=False)  # by way of reading

    def place(self, offset: int = 0) -> Place:
        """Of a character of the scalar, which may have been folded over several lines."""
        if self.line and not self.lines:  # it was made from that line of a foreign file
            return Place(self.source, self.line + 1, 1)
        if not self.lines:
            shown = self.content if isinstance(self.content, str) and offset else ""
            return Place(self.source, 0, offset + 1, shown)
        line, column = self.line, self.column
        if isinstance(self.content, str) and self.content:
            line, column = (line + 1, 0) if self.style in ("|", ">") else (line, column + bool(self.style))
            skip = len("".join(self.content[:offset].split()))
            for number in range(line, len(self.lines)):
                visible = _VISIBLE.finditer(self.lines[number], column if number == line else 0)
                marks = [mark.start() for mark in islice(visible, skip + 1)]
                if skip < len(marks) or (skip == len(marks) and offset >= len(self.content.rstrip())):
                    line, column = number, marks[skip] if skip < len(marks) else len(self.lines[number].rstrip())
                    break
                skip -= len(marks)
        line = min(line, len(self.lines) - 1)
        return Place(self.source, line + 1, column + 1, self.lines[line])

    def part(self, start: int, end: int | None = None) -> Item:
        """Of the scalar, with its own place."""
        text = self.content[start:end]
        place = self.place(start + len(text) - len(text.lstrip()))
        return Item(text.strip(), self.source, self.lines, max(place.line - 1, 0), place.column - 1)

    def error(self, message: str, offset: int = 0) -> ProblemError:
        return ProblemError(message, self.place(offset))

    @property
    def is_text(self) -> bool:
        return isinstance(self.content, str)

    @property
    def is_list(self) -> bool:
        return isinstance(self.content, list)

    def _expected(self, what: str, form: str) -> ProblemError:
        found = f"`{self.content[:60]}`" if self.is_text else "a list" if self.is_list else "a mapping"
        return self.error(f"{what}: expected {form}, got {found if self.content != '' else 'nothing'}.")

    def text(self, what: str) -> str:
        if not self.is_text or not self.content.strip():
            raise self._expected(what, "a single value")
        return self.content.strip()

    def word(self, what: str, choices: Iterable[str]) -> str:
        word = self.text(what).lower()
        if word not in choices:
            raise unknown(what, word, choices, self.place())
        return word

    def items(self, what: str) -> list[Item]:
        if not self.is_list:
            raise self._expected(what, "a list such as [0, 10]")
        gaps = [b.column - a.column - len(a.content) for a, b in zip(self.content, self.content[1:], strict=False)
                if a.line == b.line and a.is_text and b.is_text and self.lines]  # fmt: skip
        for i, gap in enumerate(gaps if len(gaps) == len(self.content) - 1 else []):
            lone = all(other > 1 for other in [*gaps[max(0, i - 1) : i], *gaps[i + 1 : i + 2]]) and len(gaps) > 1
            if (
                gap == 1
                and lone
                and self.content[i].content.lstrip("-").isdigit()
                and self.content[i + 1].content.isdigit()
            ):
                raise self.content[i].error(
                    f"{what}: is this a decimal comma? Write 1.5 for one number, or 1, 5 for two."
                )
        return self.content

    def pairs(self, what: str) -> list[tuple[Item, Item]]:
        if self.content == "":
            return []
        if self.is_list and all(isinstance(item.content, tuple) for item in self.content):
            return [pair for item in self.content for pair in item.content]
        if not isinstance(self.content, tuple):
            raise self._expected(what, "lines of the form `name: value`")
        return list(self.content)

    def fields(self, what: str, known: Iterable[str] | None) -> dict[str, Item]:
        """A mapping with fixed keys, in any letter case."""
        found: dict[str, Item] = {}
        for key, value in self.pairs(what):
            name = re.sub(r"[- ]", "_", key.text(what).lower())
            if known is not None and name not in known:
                raise unknown(f"{what} key", key.content, known, key.place())
            if name in found:
                raise key.error(f"duplicate key `{key.content}`: it is given twice.")
            found[name] = value
        return {name: value for name, value in found.items() if not value.is_null}

    def plain(self) -> Any:
        if self.is_text:
            return None if self.is_null else self.content
        if self.is_list:
            return [item.plain() for item in self.content]
        return {key.content: value.plain() for key, value in self.content}


def is_true(fields: Mapping[str, Item], key: str, default: bool) -> bool:
    return TRUTHS[fields[key].word(key, TRUTHS)] if key in fields and not fields[key].is_null else default


def from_python(value: Any, source: str, depth: int = 0) -> Item:
    """A flag's or a keyword's value."""
    if isinstance(value, Item):
        return value
    if depth > limits.YAML_DEPTH:
        raise ProblemError(f"nested deeper than the limit of {limits.YAML_DEPTH}.", Place(source))
    if hasattr(value, "columns") and hasattr(
        value, "to_numpy"
    ):  # a data frame: a matrix, or a list if it has one column
        value = value.to_numpy()[:, 0] if value.shape[1] == 1 else value.to_numpy()
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return Item(
            tuple((Item(str(key), source), from_python(x, source, depth + 1)) for key, x in value.items()), source
        )
    if isinstance(value, list | tuple | range):
        return Item([from_python(x, source, depth + 1) for x in value], source)
    if value is None:
        return Item("", source, is_null=True)
    return Item(str(value).replace("inf", ".inf") if isinstance(value, float) else str(value), source)


def from_flag(text: str, source: str) -> Item:
    """A flag's value, which may be a [list] or a {mapping}."""
    return from_python(parse(text, source).plain() if text.lstrip()[:1] in ("[", "{") else text, source)


def to_yaml(value: Any) -> str:
    import yaml

    return yaml.safe_dump(from_python(value, "problem").plain(), sort_keys=False, allow_unicode=True, width=2**30)


def parse(text: str, source: str) -> Item:
    import yaml

    lines = repairs.tidy(text)
    blank = Item("", source, lines)
    try:
        return _build(yaml.parse(repairs.for_yaml(lines), getattr(yaml, "CBaseLoader", yaml.BaseLoader)), blank)
    except yaml.MarkedYAMLError as error:
        unclosed = error.context_mark and re.search("flow|quoted|simple key", error.context or "")
        mark = error.context_mark if unclosed else error.problem_mark
        where = replace(blank, line=mark.line, column=mark.column) if mark else blank
        if "nesting depth" in str(error.problem):
            raise where.error(f"nested deeper than the limit of {limits.YAML_DEPTH}.") from None
        hint = "Check the indentation, the colons and the brackets; an expression may be put in double quotes."
        raise where.error(f"not valid YAML: {error.problem} {error.context or ''}".rstrip() + f". {hint}") from None
    except (yaml.YAMLError, UnicodeError):
        odd = re.compile("[^ -~\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
        line, found = next(((i, found) for i, row in enumerate(lines) if (found := odd.search(row))), (0, None))
        what = f"the control character U+{ord(found[0]):04X}" if found else "a character that YAML does not allow"
        raise replace(blank, line=line, column=found.start() if found else 0).error(f"remove {what}.") from None


def _build(events: Iterable[Any], blank: Item) -> Item:
    """From the parser's events, so that depth and aliases are bounded before they cost anything."""
    documents = replace(blank, content=[])
    open_items = [(documents, None, 0)]
    anchors: dict[str, tuple[Item, int]] = {}
    nulls: list[Item] = []
    keys: set[str] = set()
    size = 0
    for event in events:
        kind, anchor, start = type(event).__name__, getattr(event, "anchor", None), size
        if kind.startswith(("Stream", "Document")):
            continue
        item = Item("", blank.source, blank.lines, event.start_mark.line, event.start_mark.column)
        if kind.endswith("StartEvent"):
            if len(open_items) > limits.YAML_DEPTH:
                raise item.error(f"nested deeper than the limit of {limits.YAML_DEPTH}.")
            item.content = []
            open_items.append((item, anchor, size))
            size += 2
            continue
        if kind == "AliasEvent":
            if anchor not in anchors:
                raise item.error(f"the alias *{anchor} has no finished anchor before it.")
            size += anchors[anchor][1]
            if size > limits.EXPANDED_CHARACTERS:
                raise item.error(f"the aliases expand past the limit of {limits.EXPANDED_CHARACTERS} characters.")
            item, anchor = anchors[anchor][0], None
        elif kind == "ScalarEvent":
            item.content, item.style = event.value.translate(repairs.REVEAL), event.style or ""
            size += len(event.value) + 1
            if event.value in _NULLS and event.implicit[0]:
                nulls.append(item)
            if event.tag and not event.tag.startswith("tag:yaml.org"):
                raise item.error("YAML reads `!` as a tag here. Write `not` for negation.")
        else:
            item, anchor, start = open_items.pop()
            if kind == "MappingEndEvent":
                item.content = _merged(list(map(_pair, item.content[::2], item.content[1::2])))
                keys.update(key.content for key, _ in item.content)
        if anchor:
            anchors[anchor] = item, size - start
        open_items[-1][0].content.append(item)
    for item in nulls:
        if item.content not in keys:  # else it is a name of the user's
            item.content, item.is_null = "", True
    filled = [item for item in documents.content if item.content != ""]
    if len(filled) > 1:
        raise filled[1].error("a second YAML document starts here. Remove the `---` before it.")
    return filled[0] if filled else blank


def _merged(pairs: list[tuple[Item, Item]]) -> tuple[tuple[Item, Item], ...]:
    """`<<` stands for the pairs of other mappings. The mapping's own keys win, and then the earlier mapping's."""
    taken, merged = {key.content for key, _ in pairs}, []
    for key, value in pairs:
        if key.content != _MERGE or key.style:
            merged.append((key, value))
            continue
        for other in value.content if value.is_list else [value]:
            if not isinstance(other.content, tuple):
                raise key.error("`<<` takes a mapping, such as *name, or a list of them.")
            merged += [pair for pair in other.content if pair[0].content not in taken]
            taken.update(name.content for name, _ in other.content)
    return tuple(merged)


def _pair(key: Item, value: Item) -> tuple[Item, Item]:
    if not key.is_text:
        raise key.error("expected a name before the colon.")
    if key.content.count("(") != key.content.count(")") and value.content == "":
        raise key.error("unbalanced parentheses. Inside {...}, quote an expression that holds a comma.")
    if value.content == "" and (tight := re.fullmatch(r"([^:=]+?)( *[:=] *)(.+)", key.content)):  # {x:1} or {x = 1}
        return replace(key, content=tight[1]), replace(key, content=tight[3], column=key.column + tight.end(2))
    if value.content == "" and re.fullmatch(r"\d+([eE][-+]?\d+)?", key.content):
        raise key.error("this looks like a decimal comma. Write a point: 0.5, not 0,5.")
    return key, value if value.content != "" else replace(value, line=key.line, column=key.column)
