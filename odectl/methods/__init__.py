"""The registry. A method is found by the name of its file or folder, and imported only when it is asked for."""

from __future__ import annotations

from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from odectl.errors import Place, ProblemError, unknown

if TYPE_CHECKING:
    from odectl.integrate.method import Method

AUTO = "auto"
SCIPY = ("scipy-rk45", "scipy-dop853", "scipy-radau", "scipy-bdf", "scipy-lsoda")


@cache
def own() -> tuple[str, ...]:
    files = (path.stem for path in Path(__file__).parent.glob("[a-z]*") if path.suffix == ".py" or path.is_dir())
    return tuple(sorted(stem.replace("_", "-") for stem in files if stem != "scipy"))


def _plugins() -> dict[str, object]:
    from importlib.metadata import entry_points

    return {entry.name.lower(): entry for entry in entry_points(group="odectl.methods")}


def names() -> list[str]:
    return [AUTO, *own(), *SCIPY, *_plugins()]


def find(name: str, place: Place | None = None) -> type[Method]:
    name = name.strip().lower()
    if name in SCIPY:
        return import_module("odectl.methods.scipy").METHODS[name]
    if name.replace("_", "-") in own():
        module = import_module(f"odectl.methods.{name.replace('-', '_')}")
        if not hasattr(module, "METHOD"):
            raise ProblemError("a method's file must end with METHOD = YourClass.", Place(str(module.__file__)))
        return module.METHOD
    if name in (plugins := _plugins()):
        try:
            return plugins[name].load()  # type: ignore[attr-defined]
        except Exception as error:
            raise ProblemError(
                f"the plug-in {name} cannot be loaded: {type(error).__name__}: {error}.", place
            ) from error
    raise unknown("method", name, names(), place)
