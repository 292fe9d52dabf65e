"""Methods from other packages. A fault in one is told with its own file and line."""

from __future__ import annotations

import os
import sys
from functools import cache
from typing import TYPE_CHECKING, Any

from odectl.errors import KernelError, Place, ProblemError, SolveError

if TYPE_CHECKING:
    from odectl.integrate.method import Method

DESCRIPTION, KERNELS = ("name", "citation"), ("start", "attempt", "accept")
_OURS = os.path.dirname(os.path.dirname(__file__)) + os.sep
NOT_ITS_FAULT = (ProblemError, SolveError, OSError, MemoryError)


def installed() -> dict[str, Any]:
    return _entry_points(tuple(sys.path))


@cache
def _entry_points(path: tuple[str, ...]) -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {entry.name.lower(): entry for entry in entry_points(group="odectl.methods")}


def load(name: str) -> type[Method]:
    from odectl.integrate.method import Method

    entry = installed()[name]
    try:
        method = entry.load()
    except (Exception, SystemExit) as error:
        place = _place_in(error, entry.module) or Place(f"the entry point {entry.value}")
        raise KernelError(f"the plug-in {name} cannot be loaded: {_told(error)}", place) from error
    if not (isinstance(method, type) and issubclass(method, Method)):
        raise KernelError(f"the plug-in {name} is no subclass of Method.", _definition(method, entry.value))
    missing = [key for key in DESCRIPTION if not hasattr(method, key)]
    if missing := missing + [key for key in KERNELS if getattr(method, key) is getattr(Method, key)]:
        raise KernelError(f"the plug-in {name} lacks {', '.join(missing)}.", _definition(method, entry.value))
    for kernel in (method.attempt, method.interpolate):
        _check_output(name, kernel)
    return method


def _check_output(name: str, kernel: Any) -> None:
    """A kernel that binds the name of its last argument anew, and never fills it, would run and return nothing."""
    import ast
    import inspect
    import textwrap

    try:
        lines, first = inspect.getsourcelines(kernel)
        nodes = list(ast.walk(ast.parse(textwrap.dedent("".join(lines)))))
    except (OSError, TypeError, SyntaxError):
        return
    *_, out = inspect.signature(kernel).parameters
    targets = [target for node in nodes if isinstance(node, ast.Assign) for target in node.targets]
    bound = [each for each in targets if ast.unparse(each) == out]
    if bound and not any(ast.unparse(each).startswith(f"{out}[") for each in targets):
        place = _line(inspect.getfile(kernel), first + bound[0].lineno - 1)
        raise KernelError(f"the plug-in {name} cannot be loaded: this leaves `{out}` unfilled. Write {out}[:] =", place)


def blame(method: type[Method], error: Exception) -> None:
    """If the method is a plug-in, raises the error as a fault of its own."""
    if method.__module__.startswith("odectl."):
        return
    if not isinstance(error, NOT_ITS_FAULT):
        place = _place_in(error, method.__module__) or _definition(method, method.__module__)
        raise KernelError(f"the plug-in {method.name} failed: {_told(error)}", place) from error
    if isinstance(error, KernelError) and str(error).startswith(_OURS):  # as where it lacks `interpolate`
        cause = f"the plug-in {method.name} lacks or misuses what is needed at {error}"
        raise KernelError(cause, _definition(method, method.__module__)._replace(text="")) from error


def _told(error: BaseException) -> str:
    cause = str(error.msg if isinstance(error, SyntaxError) else error).rstrip(".")
    return f"{type(error).__name__}{': ' * bool(cause)}{cause}."


def _place_in(error: BaseException, module: str) -> Place | None:
    """The last that the error passed in the module's package."""
    import traceback

    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        return _line(error.filename, error.lineno)
    package = module.partition(".")[0]
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if frame.f_globals.get("__name__", "").partition(".")[0] == package:
            return _line(frame.f_code.co_filename, line)
    return None


def _definition(thing: Any, otherwise: str) -> Place:
    import inspect

    try:
        return _line(inspect.getfile(thing), inspect.getsourcelines(thing)[1])
    except (OSError, TypeError):
        return Place(getattr(sys.modules.get(otherwise.partition(":")[0]), "__file__", None) or otherwise)


def _line(path: str, number: int) -> Place:
    import linecache

    text = linecache.getline(path, number).rstrip()
    return Place(path, number, len(text) - len(text.lstrip()) + 1, text)
