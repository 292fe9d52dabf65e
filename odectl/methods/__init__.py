"""The registry. A method is found by the name of its file or folder, and imported only when it is asked for."""

from __future__ import annotations

import os
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from odectl.errors import Place, ProblemError, unknown
from odectl.methods import _plugins
from odectl.methods._plugins import blame as blame

if TYPE_CHECKING:
    from odectl.integrate.method import Method
    from odectl.readers.document import Item

AUTO = "auto"
SCIPY = ("scipy-rk45", "scipy-dop853", "scipy-radau", "scipy-bdf", "scipy-lsoda")


@cache
def own() -> tuple[str, ...]:
    files = (path.stem for path in Path(__file__).parent.glob("[a-z]*") if path.suffix == ".py" or path.is_dir())
    return tuple(sorted(stem.replace("_", "-") for stem in files if stem != "scipy"))


@cache
def bundled() -> dict[str, Path]:
    """The methods that are data."""
    return {path.stem: path for path in sorted((Path(__file__).parent / "_tabulated" / "bundled").glob("*.yaml"))}


def names() -> list[str]:
    return list(dict.fromkeys([AUTO, *own(), *SCIPY, *bundled(), *_plugins.installed()]))


def is_file(name: str) -> bool:
    return name.strip().lower().endswith((".yaml", ".yml"))


def find(name: str, place: Place | None = None) -> type[Method]:
    """By a name, or a file's path. A plug-in goes before a method that is data, which may have come later."""
    if is_file(name):
        return _from_file(Path(name.strip()), place)
    name = (written := name.strip()).lower()
    if name in SCIPY:
        return import_module("odectl.methods.scipy").METHODS[name]
    if name.replace("_", "-") in own():
        module = import_module(f"odectl.methods.{name.replace('-', '_')}")
        if not hasattr(module, "METHOD"):
            raise ProblemError("a method's file must end with METHOD = YourClass.", Place(str(module.__file__)))
        return module.METHOD
    if name in _plugins.installed():
        return _plugins.load(name)
    if name in bundled():
        return _from_file(bundled()[name], place)
    raise unknown("method", name, [*names(), *filter(os.path.isfile, [f"{written}.yaml"])], place)


def named(item: Item) -> type[Method] | None:
    """None for auto. The item may be a method's content; and a path in a file starts from that file's folder."""
    if not (item.is_text or item.is_list):
        return import_module("odectl.methods._tabulated").method_of(item)
    if is_file(name := item.text("method")) and item.lines:
        name = str(Path(item.source).parent / os.path.expanduser(name))
    return None if name.lower() == AUTO else find(name, item.place())


def _from_file(path: Path, place: Place | None) -> type[Method]:
    from odectl.methods._tabulated import method_of
    from odectl.readers import document, files, limits

    path = Path(os.path.expanduser(path))
    return method_of(document.parse(files.read_text(path, limits.FILE_BYTES, place), str(path)))
