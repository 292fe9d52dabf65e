"""All that a piece of machine code depends on, so that the cache never serves a stale one.

The records' own constants are known before compiling, and go into the key. What else the compiler read (functions,
constants of modules and classes) is known only afterwards. It is stored with the code as a list of steps, each from
an earlier object to the next, with a description of what was found; the code is used only if they still find that.
"""

from __future__ import annotations

import builtins
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from odectl.arithmetic import is_precise
from odectl.backend.layout import Emitter, attributes, fields
from odectl.backend.sources import code_digest
from odectl.digests import digest
from odectl.kernel import Record

Step = tuple[int, str, Any, str]  # from which object; by which way; by which key; a description of what is there


_PLAIN = int | float | str | np.generic
_SEQUENCE = tuple | list
_IN_THE_LAYOUT = int | float | str | Record | np.ndarray


def _name(function: FunctionType, name: str) -> object:
    if name in function.__code__.co_freevars and function.__closure__:
        return function.__closure__[function.__code__.co_freevars.index(name)].cell_contents
    if name in function.__globals__ or name in vars(builtins):
        return function.__globals__.get(name, vars(builtins).get(name))
    raise NameError(f"name `{name}` is not defined")


_WAYS: dict[str, Callable[[Any, Any], Any]] = {
    "attribute": getattr,
    "getter": lambda record, name: getattr(type(record), name).fget,
    "item": lambda sequence, i: sequence[i],
    "name": _name,
    "module": lambda _, name: import_module(name),
}


class Dependencies:
    def __init__(self, records: Sequence[Record]) -> None:
        self.records = records
        self.steps: list[Step] = []
        self._objects: list[object] = list(records)
        self._position = {id(record): i for i, record in enumerate(records)}
        self._taken: dict[tuple[int, str, object], object] = {}

    def layout(self) -> str:
        """The records as far as machine code can tell, but for the source of their classes."""
        lines, blocks = [], dict[object, int]()
        for record in self.records:
            constants = [f"{name}={self.describe(x)}" for name, x in attributes(record)]
            constants += [record.fingerprint()] if isinstance(record, Emitter) else []
            block, offset = vars(record).get("_block"), vars(record).get("_offset")  # a mirror follows from the rest
            home = f"{blocks.setdefault(block, len(blocks))}:{offset}/{len(block.memory)}" if block else ""
            lines.append(" ".join([self.describe(type(record)), home, str(fields(record)), *constants]))
        return "\n".join(lines)

    def describe(self, x: object) -> str:
        """Raises TypeError for what cannot be described in full."""
        if x is None or isinstance(x, _PLAIN) or is_precise(x):
            return repr(x)
        if isinstance(x, Record) and id(x) in self._position:
            return f"#{self._position[id(x)]}"
        if isinstance(x, _SEQUENCE):
            return f"({','.join(map(self.describe, x))}){getattr(x, '_fields', '')}"
        if isinstance(x, np.ndarray):
            content = (
                "" if x.flags.writeable else digest(repr(x.tolist()).encode() if x.dtype == object else x.tobytes())
            )
            return f"{type(x).__name__}{x.dtype.char}{x.shape}{content}"
        if isinstance(x, MethodType):
            return f"{self.describe(x.__self__)}.{self.describe(x.__func__)}"
        if isinstance(x, FunctionType):
            defaults = [x.__defaults__, sorted((x.__kwdefaults__ or {}).items())]
            return f"{code_digest(x.__code__)}{self.describe(defaults)}{sorted(vars(x))}"
        if isinstance(x, type | BuiltinFunctionType):
            return f"{x.__module__}.{x.__qualname__}"
        if isinstance(x, ModuleType):
            return x.__name__
        raise TypeError(f"compiled code cannot depend on a {type(x).__name__}")

    def covers(self, x: object) -> bool:
        return isinstance(x, _PLAIN | np.ndarray) or id(x) in self._position or self._description(x) is not None

    def _description(self, x: object) -> str | None:
        with suppress(TypeError):
            return self.describe(x)
        return None

    def still_hold(self, steps: Sequence[Step]) -> bool:
        objects: list[object] = list(self.records)
        try:
            for start, way, key, description in steps:
                objects.append(_WAYS[way](objects[start], key))
                if self.describe(objects[-1]) != description:
                    return False
        except (AttributeError, ImportError, LookupError, NameError, TypeError, ValueError):
            return False
        return True

    # What the compiler reads

    def name(self, function: FunctionType, name: str) -> object:
        return self._take(function, "name", name)

    def attribute(self, owner: object, name: str) -> object:
        own = vars(owner).get(name, ()) if isinstance(owner, Record) else ()
        if own is None or isinstance(own, _IN_THE_LAYOUT):
            return own
        return self._take(owner, "attribute", name)

    def getter(self, record: Record, name: str) -> FunctionType:
        return self._take(record, "getter", name)

    def function(self, function: Callable[..., object]) -> object:
        """One that no kernel names, but an emitter calls."""
        return self.attribute(self._take(self.records[0], "module", function.__module__), function.__name__)

    def _take(self, start: object, way: str, key: object) -> Any:
        step = self._position[id(start)], way, key
        if step in self._taken:
            return self._taken[step]
        found = self._taken[step] = _WAYS[way](start, key)
        if (description := self._description(found)) is not None:
            self.steps.append((*step, description))
            self._position.setdefault(id(found), len(self._objects))
            self._objects.append(found)
            self._follow(found)
        return found

    def _follow(self, found: object) -> None:
        """Whatever the compiler may get out of it needs a way to it too."""
        if isinstance(found, MethodType):
            self._take(found, "attribute", "__func__")
            self._take(found, "attribute", "__self__")
        elif isinstance(found, FunctionType) and found.__defaults__:
            self._take(found, "attribute", "__defaults__")
        elif isinstance(found, tuple | list):
            for i, item in enumerate(found):
                if isinstance(item, FunctionType | MethodType | ModuleType | type | tuple | list):
                    self._take(found, "item", i)
