"""The text of kernels: their syntax trees, and places in them."""

from __future__ import annotations

import ast
import linecache
from collections.abc import Collection
from functools import cache
from pathlib import Path
from types import FunctionType

from odectl import kernel
from odectl.backend.compiler.ir import Refusal
from odectl.errors import Place

_PACKAGE = Path(kernel.__file__).parent


@cache
def _definitions(filename: str) -> dict[int, ast.FunctionDef]:
    tree = ast.parse("".join(linecache.getlines(filename)))
    functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
    return {min([node.lineno, *(decorator.lineno for decorator in node.decorator_list)]): node for node in functions}


def body(function: FunctionType) -> list[ast.stmt]:
    code = function.__code__
    found = _definitions(code.co_filename).get(code.co_firstlineno)
    if found is None or found.name != code.co_name or found.args.kwarg:
        raise Refusal(f"{code.co_name} must be a `def` in a file, without `**`")
    return found.body


def place(function: FunctionType, node: ast.stmt) -> Place:
    filename = function.__code__.co_filename
    return Place(filename, node.lineno, node.col_offset + 1, linecache.getline(filename, node.lineno).rstrip())


@cache
def is_foreign(function: FunctionType) -> bool:
    """Our own kernels meet the checks in the tests. Those of others get them in every run."""
    return not Path(function.__code__.co_filename).is_relative_to(_PACKAGE)


def assigned(loop: ast.stmt, arrays: Collection[str]) -> list[str]:
    """The names that a loop may bind. `+=` and its like change `arrays` in place, and bind other names anew."""
    updated = {node.target for node in ast.walk(loop) if isinstance(node, ast.AugAssign)}
    stored = (node for node in ast.walk(loop) if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store))
    return list(dict.fromkeys(node.id for node in stored if not (node in updated and node.id in arrays)))


def only_reads(function: FunctionType) -> bool:
    statements = body(function)
    calls = [node for statement in statements for node in ast.walk(statement) if isinstance(node, ast.Call)]
    return all(isinstance(statement, ast.Expr | ast.Return) for statement in statements) and not calls
