"""The statements of a kernel: one call of a Python function, inlined."""

from __future__ import annotations

import ast
import linecache
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from types import CodeType
from typing import TYPE_CHECKING, Any

from odectl.backend.arrays import View, assign, is_array
from odectl.backend.expressions import Expressions, is_static
from odectl.backend.ir import Value, kind_of
from odectl.kernel import unroll

if TYPE_CHECKING:
    from odectl.backend.compiler import Compiler


@cache
def _definitions(filename: str) -> dict[int, ast.FunctionDef]:
    tree = ast.parse("".join(linecache.getlines(filename)))
    functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
    return {min([node.lineno, *(decorator.lineno for decorator in node.decorator_list)]): node for node in functions}


@cache
def _analysed(code: CodeType) -> tuple[ast.FunctionDef, set[str], set[str]]:
    """The syntax tree, the names that are bound more than once, and the names that are updated in place."""
    tree = _definitions(code.co_filename)[code.co_firstlineno]
    bindings = Counter(arg.arg for arg in tree.args.args)
    updated = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Assign | ast.AnnAssign):
            names = ast.walk(node.targets[0] if isinstance(node, ast.Assign) else node.target)
            bindings.update(name.id for name in names if isinstance(name, ast.Name) and isinstance(name.ctx, ast.Store))
        elif isinstance(node, ast.AugAssign) and isinstance(node.target, ast.Name):
            updated.add(node.target.id)
    return tree, {name for name, count in bindings.items() if count > 1}, updated


class Frame(Expressions):
    def __init__(self, compiler: Compiler, function: Any, arguments: Mapping[str, Any]) -> None:
        super().__init__(compiler, function.__globals__)
        self.filename = function.__code__.co_filename
        self.tree, self.rebound, self.updated = _analysed(function.__code__)
        self.variables: dict[str, View] = {}
        self.loops: list[tuple[str, str]] = []
        self.depth = 0  # of branches and loops that are decided at run time
        self.exit: str | None = None
        self.result: Any = None
        self.returned = False
        for name, x in arguments.items():
            self._bind(name, x)

    def run(self) -> Any:
        self._block(self.tree.body)
        if self.exit is None:
            return self.result
        self.code.label(self.exit)
        return self.read(self.variables.get("return"))

    def _block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            if self.returned or not self.code.open:
                return
            try:
                self._statement(statement)
            except Exception as error:
                error.add_note(f"while compiling {self.filename}:{statement.lineno}")
                raise

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Expr(value=expression):
                self.value(expression)
            case ast.Assign(targets=[target], value=source) | ast.AnnAssign(target=target, value=source):
                self._assign(target, self.value(source))
            case ast.AugAssign(target=target, op=op, value=source):
                place = self._place(target)
                assign(place, self.binary(op, self.read(place), self.value(source)))
            case ast.Assert():
                pass
            case ast.If():
                self._if(node)
            case ast.While(orelse=[]):
                self._while(node)
            case ast.For(target=ast.Name(id=name), orelse=[]):
                self._for(name, node)
            case ast.Continue() | ast.Break():
                self.code.jump(self.loops[-1][isinstance(node, ast.Break)])
            case ast.Return(value=source):
                self._return(self.compiler.settled(self.value(source)))
            case _:
                raise SyntaxError(f"cannot compile `{ast.unparse(node)}`")

    # Names

    def _store(self, name: str, x: Any) -> View:
        if name not in self.variables:
            self.variables[name] = self.compiler.temporary(*((x.shape, x.kind) if is_array(x) else ((), kind_of(x))))
        assign(self.variables[name], x)
        return self.variables[name]

    def _bind(self, name: str, x: Any) -> None:
        is_number = isinstance(x, Value | bool | int | float)
        if (name in self.rebound and (is_number or is_array(x))) or (name in self.updated and is_number):
            self.names[name] = self._store(name, x)
        else:
            self.names[name] = self.compiler.settled(x)

    def _place(self, target: ast.expr) -> View:
        match target:
            case ast.Name(id=name):
                return self.names[name]
            case ast.Subscript(value=owner, slice=key):
                return self.value(owner)[self.value(key)]
            case ast.Attribute(value=owner, attr=name):
                place = self.compiler.field(self.value(owner), name) or self.value(target)
                if isinstance(place, View):
                    return place
        raise SyntaxError(f"`{ast.unparse(target)}` is a constant; annotate it in its class")

    def _assign(self, target: ast.expr, x: Any) -> None:
        if isinstance(target, ast.Name):
            self._bind(target.id, x)
        elif isinstance(target, ast.Tuple):
            for item, part in zip(target.elts, x, strict=True):
                self._assign(item, part)
        else:
            assign(self._place(target), x)

    # Control

    @contextmanager
    def _undecided(self, loop: tuple[str, str] | None = None) -> Iterator[None]:
        self.depth += 1
        self.loops += [loop] if loop else []
        yield
        self.loops = self.loops[:-1] if loop else self.loops
        self.depth -= 1

    def _if(self, node: ast.If) -> None:
        test, code = self.value(node.test), self.code
        if is_static(test):
            self._block(node.body if test else node.orelse)
            return
        yes, no, done = code.name(), code.name(), code.name()
        code.branch(test, yes, no)
        for label, body in ((yes, node.body), (no, node.orelse)):
            code.label(label)
            with self._undecided():
                self._block(body)
            code.jump(done)
        code.label(done)

    def _while(self, node: ast.While) -> None:
        code = self.code
        head, body, done = code.name(), code.name(), code.name()
        code.label(head)
        code.branch(self.value(node.test), body, done)
        code.label(body)
        with self._undecided((head, done)):
            self._block(node.body)
        code.jump(head)
        code.label(done)

    def _for(self, name: str, node: ast.For) -> None:
        if isinstance(node.iter, ast.Call):
            counter, bounds = self.value(node.iter.func), self.values(node.iter.args)
            if counter is range:
                with self.code.loop(*([0, *bounds] if len(bounds) == 1 else bounds)) as (index, again, done):
                    self.names[name] = index
                    with self._undecided((again, done)):
                        self._block(node.body)
                return
            assert counter is unroll, "a kernel loops over range(), unroll() or a constant sequence"
        outer, self.loops = self.loops, []  # an unrolled loop has no break or continue
        for item in range(*bounds) if isinstance(node.iter, ast.Call) else self.value(node.iter):
            self.names[name] = item
            self._block(node.body)
        self.loops = outer

    def _return(self, x: Any) -> None:
        if self.depth == 0 and self.exit is None:
            self.result, self.returned = x, True
            return
        if x is not None:
            self._store("return", x)
        self.exit = self.exit or self.code.name()
        self.code.jump(self.exit)
