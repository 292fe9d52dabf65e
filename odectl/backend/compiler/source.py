"""The text of kernels: their syntax trees, and places in them."""

from __future__ import annotations
import __future__

import ast
import linecache
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cache
from types import CodeType, FunctionType

from odectl.backend import sources
from odectl.backend.compiler.ir import Refusal
from odectl.errors import Place


def _functions(node: ast.AST) -> Iterator[ast.FunctionDef]:
    """Unlike `ast.walk` it looks only at statements, which saves a tenth of a first run."""
    for part in ("body", "orelse", "finalbody", "handlers", "cases"):
        for inner in getattr(node, part, ()):
            yield from _functions(inner)
    if isinstance(node, ast.FunctionDef):
        yield node


@cache
def _definitions(text: bytes) -> dict[int, ast.FunctionDef]:
    functions = _functions(ast.parse(text.decode()))
    return {min([node.lineno, *(decorator.lineno for decorator in node.decorator_list)]): node for node in functions}


def _is_in(code: CodeType, outer: CodeType) -> bool:
    return code == outer or any(_is_in(code, inner) for inner in outer.co_consts if isinstance(inner, CodeType))


@cache
def _is_loaded_from(code: CodeType, text: bytes) -> bool:
    flags = code.co_flags & __future__.annotations.compiler_flag  # a notebook's cell inherits it
    with suppress(SyntaxError):
        return _is_in(code, compile(text.decode(), code.co_filename, "exec", flags, dont_inherit=True))
    return False


def body(function: FunctionType) -> list[ast.stmt]:
    code = function.__code__
    text = sources.text_of(code.co_filename)
    if text and is_foreign(function) and not _is_loaded_from(code, text):
        raise Refusal(f"{code.co_filename} has changed since {code.co_name} was imported from it. Import it again")
    found = _definitions(text).get(code.co_firstlineno)
    if found is None or found.name != code.co_name or found.args.kwarg:
        raise Refusal(f"{code.co_name} must be a `def` in a file, without `**`")
    return found.body


def place(function: FunctionType, node: ast.stmt) -> Place:
    filename = function.__code__.co_filename
    return Place(filename, node.lineno, node.col_offset + 1, linecache.getline(filename, node.lineno).rstrip())


def is_foreign(function: FunctionType) -> bool:
    """Our own kernels meet the checks in the tests. Those of others get them in every run."""
    return sources.is_foreign(function.__code__.co_filename)


def assigned(loop: ast.stmt, arrays: Collection[str]) -> list[str]:
    """The names that a loop may bind. `+=` and its like change `arrays` in place, and bind other names anew."""
    updated = {node.target for node in ast.walk(loop) if isinstance(node, ast.AugAssign)}
    stored = (node for node in ast.walk(loop) if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store))
    return list(dict.fromkeys(node.id for node in stored if not (node in updated and node.id in arrays)))


def only_reads(function: FunctionType) -> bool:
    statements = body(function)
    calls = [node for statement in statements for node in ast.walk(statement) if isinstance(node, ast.Call)]
    return all(isinstance(statement, ast.Expr | ast.Return) for statement in statements) and not calls


def promises_a_number(function: FunctionType, owner: object) -> bool:
    """By its own annotation, or that of a method which it overrides."""
    versions = [function, *(vars(base).get(function.__name__) for base in type(owner).__mro__)]
    return any(getattr(version, "__annotations__", {}).get("return") in ("Real", float) for version in versions)
