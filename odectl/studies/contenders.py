"""Lists of methods, as in `rk4,mine.yaml,NAME:OPTION=VALUE`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from odectl import methods
from odectl.integrate.method import Method, Written
from odectl.readers import layers
from odectl.readers.document import Item
from odectl.readers.numbers import split_list


class Contender(NamedTuple):
    label: str
    item: Item  # as the setting `method` takes it
    method: type[Method] | None  # None for auto
    options: dict[str, Item]

    def known(self, shared: Mapping[str, Item]) -> dict[str, Item]:
        """Its own options, over those of the shared ones that it has."""
        return {key: item for key, item in shared.items() if self.method and key in self.method.options} | self.options


def entries(item: Item, what: str) -> list[Item]:
    if item.is_list and not item.content:
        raise item.error(f"{what}: the list is empty.")
    return item.content if item.is_list else [item]


def contenders(item: Item) -> list[Contender]:
    """A file goes by the name in it, unless another has that name too."""
    found = [_contender(each) for each in _separated(entries(item, "method"))]
    short = list(map(_short_label, found))
    labels = [name if short.count(name) == 1 else each.label for each, name in zip(found, short, strict=True)]
    # Mappings have no path to go by
    labels = [f"{x} #{labels[: i + 1].count(x)}" if labels.count(x) > 1 else x for i, x in enumerate(labels)]
    return [each._replace(label=label) for each, label in zip(found, labels, strict=True)]


def check_shared(shared: Mapping[str, Item], listed: Sequence[Contender]) -> None:
    for name, item in shared.items():
        if not any(each.method and name in each.method.options for each in listed):
            raise item.error(f"none of these methods has an option `{name}`.")


def _short_label(contender: Contender) -> str:
    is_file = contender.item.is_text and methods.is_file(contender.item.content)
    return contender.method.name + _after_name(contender.label) if contender.method and is_file else contender.label


def _after_name(label: str) -> str:
    """From the colon on. A path may hold colons of its own."""
    found = re.match(r"(?is).*?\.ya?ml(?=:|$)", label) or re.match(r"[^:]*", label)
    return label[found.end() :] if found else ""


def _is_a_listed_word(label: str, part: str) -> bool:
    """Of an option that takes a list, as the second of `fit=trig,exp`."""
    name, keys = label.removesuffix(_after_name(label)), re.findall(r"(\w+)=", label)
    option = methods.find(name).options.get(keys[-1]) if keys and name.lower() != methods.AUTO else None
    return bool(option and option.kind is Written.TEXT) and part.split(":")[0].lower() not in methods.names()


def _separated(listed: list[Item]) -> list[Item]:
    """A comma starts another method, unless what follows goes on with the last one's options."""
    found: list[Item] = []
    for entry in listed:
        if not (entry.is_text or entry.is_list):
            found.append(entry)
            continue
        for part in split_list(entry.text("method")):
            is_open = found and found[-1].is_text and _after_name(found[-1].content) and not methods.is_file(part)
            if is_open and (re.match(r"[-+.\d]|\w+=", part) or _is_a_listed_word(found[-1].content, part)):
                found[-1] = replace(found[-1], content=f"{found[-1].content},{part}")
            else:
                found.append(replace(entry, content=part))
    return found


def _contender(item: Item) -> Contender:
    if not item.is_text:
        method = methods.named(item)
        return Contender(method.name if method else "", item, method, {})
    after = _after_name(item.content)
    name = replace(item, content=item.content.removesuffix(after))
    written = re.split(r"[:,;](?=\s*\w+=)", after[1:]) if after else []
    return Contender(item.content, name, methods.named(name), layers.flag_layer({"options": written})["options"])
