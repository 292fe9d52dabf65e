"""The text of kernels: their syntax trees, and places in them."""

from __future__ import annotations

import ast
import linecache
from collections.abc import Collection, Iterator
from functools import cache
from types import FunctionType

from odectl.backend import sources
from odectl.backend.compiler.ir import Refusal
from odectl.backend.layout import annotations_of
from odectl.errors import Place


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Unlike `ast.walk` it does not look into expressions, which saves a tenth of a first run."""
    yield node
    for part in ("body", "orelse", "finalbody", "handlers", "cases"):
        for inner in getattr(node, part, ()):
            yield from _statements(inner)


@cache
def _definitions(text: bytes) -> dict[int, ast.FunctionDef]:
    functions = [node for node in _statements(ast.parse(text)) if isinstance(node, ast.FunctionDef)]
    return {min([node.lineno, *(decorator.lineno for decorator in node.decorator_list)]): node for node in functions}


def body(function: FunctionType) -> list[ast.stmt]:
    code = function.__code__
    if (text := sources.text_of(code)) is None:
        raise Refusal(f"{code.co_filename} has changed since {code.co_name} was imported from it. Import it again")
    found = _definitions(text).get(code.co_firstlineno)
    if found is None or found.name != code.co_name or found.args.kwarg:
        raise Refusal(f"{code.co_name} must be a `def` in a file, without `**`")
    return found.body


@cache
def place(function: FunctionType, node: ast.stmt) -> Place:
    filename = function.__code__.co_filename
    return Place(filename, node.lineno, node.col_offset + 1, linecache.getline(filename, node.lineno).rstrip())


def is_foreign(function: FunctionType) -> bool:
    """Our own kernels meet the checks in the tests. Those of others get them in every run."""
    return sources.is_foreign(function.__code__.co_filename)


def assigned(loop: ast.stmt, arrays: Collection[str]) -> list[str]:
    """The names that a loop may bind. `+=` and its like change `arrays` in place, and bind other names anew."""
    return list(dict.fromkeys(name for statement in _statements(loop) for name in _bound_by(statement, arrays)))


def _bound_by(node: ast.AST, arrays: Collection[str]) -> Iterator[str]:
    match node:
        case ast.Name(id=name):
            yield name
        case ast.AugAssign(target=ast.Name(id=name)) if name in arrays:
            pass
        case ast.AugAssign(target=target) | ast.AnnAssign(target=target) | ast.For(target=target):
            yield from _bound_by(target, arrays)
        case ast.Assign(targets=targets) | ast.Tuple(elts=targets):
            yield from (name for target in targets for name in _bound_by(target, arrays))


@cache
def callees(root: ast.AST) -> list[ast.expr]:
    return [node.func for node in ast.walk(root) if isinstance(node, ast.Call)]


def only_reads(function: FunctionType) -> bool:
    return all(isinstance(statement, ast.Expr | ast.Return) and not callees(statement) for statement in body(function))


def promises_a_number(function: FunctionType, owner: object) -> bool:
    """By its own annotation, or that of a method which it overrides."""
    versions = [function, *(vars(base).get(function.__name__) for base in type(owner).__mro__)]
    return any(annotations_of(each).get("return") in ("Real", float) for each in versions if callable(each))
