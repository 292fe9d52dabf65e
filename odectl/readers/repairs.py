"""Lets YAML's parser through the things that people type in equations and that it would refuse or split.

Characters that mean something to YAML are hidden from it behind private-use ones, so that columns stay put.
"""

from __future__ import annotations

import re

_SPECIAL = ",[]-:"
_STAND_INS = "\U000f0000\U000f0001\U000f0002\U000f0003\U000f0004"
_HIDE, REVEAL = str.maketrans(_SPECIAL, _STAND_INS), str.maketrans(_STAND_INS, _SPECIAL)
_SPACES = str.maketrans(
    dict.fromkeys("\t\xa0\u2002\u2003\u2007\u2009\u200a\u202f\u3000\x0c\x85\u2028\u2029", " ")
    | dict.fromkeys("\u200b\u200c\u200d\u2060\xad", "")
    | {"\uff1a": ":"}
)
_BRACKETS = re.compile(r"[(\[\])]")
_PROSE = re.compile(r"(description|name) *[:=]", re.IGNORECASE)
_HEAD = r"^( *(?:- )?[^\W\d][^:=#<>!{\"]{0,200}?)"
_EQUALS = re.compile(_HEAD + r"(?::=|=(?![=>]) ?)")
_TIGHT_COLON = re.compile(_HEAD + r":(?=[^\s=])")
_LEADING_MINUS = re.compile(r"(?<=: )( {0,40})-(?= )")
_NEXT_LOOP = re.compile(r",(?= {0,8}\w{1,40} in [^,:]{1,80}\.\.)")


def tidy(text: str) -> list[str]:
    """The lines, with plain spaces only. A tab is as wide as the file's first indent of spaces."""
    spaces = re.search(r"(?m)^ {1,8}(?=[^\s#])", text)
    tab = len(spaces[0]) if spaces else 4
    indented = (re.sub(r"^[ \t]+", lambda indent: indent[0].expandtabs(tab), line) for line in text.split("\n"))
    return [line.translate(_SPACES) for line in indented]


def _hide_brackets(line: str) -> str:
    """Hides the insides of calls and indices: within {...} and [...], YAML would split them at the commas."""
    opened: list[int] = []
    spans: list[tuple[int, int]] = []
    for found in _BRACKETS.finditer(line):
        if found[0] in "([":
            opened.append(found.start())
            if len(opened) > 1000:  # far past the limits, which will refuse it
                return line
        elif opened:
            start = opened.pop()
            pair, before = line[start] + found[0], line[start - 1 : start] if start else " "
            if pair == "()" or (pair == "[]" and (before.isalnum() or before in "_'′’")):
                while spans and spans[-1][0] > start:
                    spans.pop()
                spans.append((start, found.end()))
    pieces, done = [], 0
    for start, end in spans:
        if ": " not in line[start:end]:
            pieces += [line[done:start], line[start:end].translate(_HIDE)]
            done = end
    return "".join([*pieces, line[done:]])


def _mend(line: str) -> str:
    line = _EQUALS.sub(r"\1: ", line) if "=" in line else line
    line = _TIGHT_COLON.sub(r"\1: ", line)
    line = _LEADING_MINUS.sub(lambda found: found[0].translate(_HIDE), line)
    return _NEXT_LOOP.sub(",".translate(_HIDE), _hide_brackets(line))


def for_yaml(lines: list[str]) -> str:
    mended, in_prose, is_plain = [], False, False
    for line in lines:
        if heading := _PROSE.match(line):
            value = line[heading.end() :]
            in_prose, is_plain = True, value.lstrip()[:1] not in ("'", '"', "|", ">")
            gap = "" if value.startswith(" ") else " "
            line = f"{heading[0][:-1]}:{gap}{value.translate(_HIDE) if is_plain else value}"
        elif in_prose and line[:1] in ("", " "):
            line = line.translate(_HIDE) if is_plain else line
        else:
            in_prose, line = False, _mend(line)
        mended.append(line)
    return "\n".join(mended)
