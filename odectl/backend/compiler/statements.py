"""The statements of a kernel: one call of a Python function, inlined."""

from __future__ import annotations

import ast
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from types import FunctionType, MethodType

from odectl import kernel
from odectl.backend.compiler import source
from odectl.backend.compiler.expressions import RESULT, Evaluator, is_static, not_a_word, numbers, sure
from odectl.backend.compiler.flow import Names, Path, views_in
from odectl.backend.compiler.ir import Operand, Refusal, is_natural, kind_of, natural
from odectl.backend.compiler.primitives import PRIMITIVES
from odectl.backend.compiler.unit import Unit, Unknown, UnknownList
from odectl.backend.compiler.views import View
from odectl.backend.layout import Emitter
from odectl.errors import KernelError, Place

# What Python itself raises while it works out the part that is known at compile time.
_RAISED = (ArithmeticError, AttributeError, LookupError, NameError, TypeError, ValueError)


@dataclass(eq=False, repr=False)
class _Exits:
    breaks: list[Path] = field(default_factory=list)
    continues: list[Path] = field(default_factory=list)


def call(unit: Unit, function: object, /, *args: object, **keywords: object) -> object:
    """Only the words of the language take lazy arrays."""
    if isinstance(function, Emitter):
        return function.emit(unit, *args, **keywords)
    if isinstance(function, kernel.Record):
        function = unit.dependencies.attribute(function, "__call__")
    if isinstance(function, Unknown):
        function = unit.attribute_of(function, "__call__")
    if isinstance(function, MethodType):
        args = (function.__self__, *args)
        function = function.__func__
    is_pure = function in PRIMITIVES or getattr(function, "__module__", "") == "math"
    if is_pure and callable(function) and is_static(*args, *keywords.values()):
        return unit.adopt(function(*args, **keywords))
    if function in PRIMITIVES and not keywords:
        return PRIMITIVES[function](unit.code, *args)
    if function in PRIMITIVES:
        raise Refusal("this function takes no keywords in a kernel")
    if not isinstance(function, FunctionType):
        raise Refusal(not_a_word(getattr(function, "__name__", function)))
    arguments = _bound(function, args, keywords)
    given = list(map(unit.adopt, arguments.values()))

    def inline(*values: object) -> object:
        return Frame(unit, function, dict(zip(arguments, values, strict=True))).run()

    return unit.outline(function, inline, given) if getattr(function, "outlined", False) else inline(*given)


def _bound(function: FunctionType, args: Sequence[object], keywords: Names) -> Names:
    code = function.__code__
    if len(args) == code.co_argcount and not (keywords or code.co_kwonlyargcount or code.co_flags & inspect.CO_VARARGS):
        return dict(zip(code.co_varnames, args, strict=False))  # as in nearly all calls, and far quicker
    bound = inspect.signature(function, follow_wrapped=False).bind(*args, **keywords)
    bound.apply_defaults()
    return bound.arguments


def call_entry(unit: Unit, method: object) -> object:
    assert isinstance(method, MethodType)
    try:
        return call(unit, method)
    except Refusal as error:
        code = method.__func__.__code__
        raise KernelError(f"cannot compile this: {error}.", Place(code.co_filename, code.co_firstlineno, 1)) from None


class Frame(Evaluator):
    def __init__(self, unit: Unit, function: FunctionType, arguments: Names) -> None:
        super().__init__(unit, function)
        self.names = arguments
        self._loops: list[_Exits] = []
        self._returns: list[Path] = []

    def call(self, function: object, /, *args: object, **keywords: object) -> object:
        if function not in PRIMITIVES:
            args, keywords = tuple(map(self.settled, args)), {name: self.settled(x) for name, x in keywords.items()}
        return call(self.unit, function, *args, **keywords)

    def run(self) -> object:
        unit, code = self.unit, self.code
        identity = self.function, next((x for x in self.names.values() if isinstance(x, kernel.Record | Unknown)), None)
        if identity in unit.calling:
            raise Refusal(f"{self.function.__name__} calls itself, and a kernel cannot")
        unit.calling.append(identity)
        place, checking, result = code.place, code.checking, None
        code.checking = checking or unit.checks or source.is_foreign(self.function)
        with unit.passing_temporaries(are_kept=lambda: any(views_in(result))):
            self._block(source.body(self.function))
            self._returns += self.flow.leave({RESULT: None})
            if not self._returns:
                raise Refusal(f"{self.function.__name__} never returns")
            result = sure(self.flow.join(self._returns)[RESULT], f"what {self.function.__name__} returns")
        if result is None and source.promises_a_number(self.function, identity[1]):
            raise KernelError(f"{self.function.__name__} must return a number.", code.place)
        unit.calling.pop()
        code.place, code.checking = place, checking
        return result

    def _block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            if not self.code.open:
                return
            place = self.code.place = source.place(self.function, statement)
            try:
                self._statement(statement)
            except KernelError:
                raise
            except (Refusal, *_RAISED) as error:
                cause = error if isinstance(error, Refusal) else f"{type(error).__name__}: {error}"
                raise KernelError(f"cannot compile this: {cause}.", place) from error

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Pass() | ast.AnnAssign(value=None):
                pass
            case ast.Expr(value=expression):
                self.value(expression)
            case ast.Assign(targets=[target], value=given) | ast.AnnAssign(target=target, value=given):
                self._assign(target, self.before(self.value(given), [target]))
            case ast.Assign(targets=targets, value=given):
                x = self.settled(self.value(given))
                for target in targets:
                    self._assign(target, x)
            case ast.AugAssign():
                self._update(node)
            case ast.Assert(test=test):
                self._assert(test)
            case ast.If():
                self._if(node)
            case ast.While(orelse=[]):
                self._loop(node, lambda: self.truth(node.test))
            case ast.For(orelse=[]):
                self._for(node)
            case ast.Break():
                self._loops[-1].breaks += self.flow.leave(self.names)
            case ast.Continue():
                self._loops[-1].continues += self.flow.leave(self.names)
            case ast.Return(value=given):
                x = self.settled(self.value(given))
                self._returns += self.flow.leave({RESULT: x})
            case _:
                raise Refusal("this statement is not in the kernel language")

    def _assert(self, test: ast.expr) -> None:
        if any(isinstance(node, ast.Call) for node in ast.walk(test)) or self.code.checking:  # a call may have effects
            holds = self.truth(test)
            self.code.check(lambda: holds, "the assertion fails")

    # Assignments

    def _place(self, target: ast.expr, rebinding: bool) -> View:
        if isinstance(target, ast.Subscript):
            owner = self.value(target.value)
            if not isinstance(owner, View):
                raise Refusal("only the elements of an array can be assigned")
            return owner[self.value(target.slice)]
        if isinstance(target, ast.Attribute):
            owner = self.value(target.value)
            place = self.unit.field(owner, target.attr) or self.attribute(owner, target.attr)
            if isinstance(place, View) and not (rebinding and place.shape):
                return place
            if isinstance(place, View):
                raise Refusal(f"an array stays where it is. Write {ast.unparse(target)}[:] = ... to fill it")
            raise Refusal(f"`{ast.unparse(target)}` is a constant. To change it, annotate it in its class")
        raise Refusal(f"`{ast.unparse(target)}` cannot be assigned in a kernel")

    def _assign(self, target: ast.expr, x: object) -> None:
        if isinstance(target, ast.Name):
            self.names[target.id] = self.settled(x)
        elif isinstance(target, ast.Tuple):
            for item, part in zip(target.elts, self.items(x), strict=True):
                self._assign(item, part)
        else:
            self.unit.assign(self._place(target, rebinding=True), numbers(x))

    def _update(self, node: ast.AugAssign) -> None:
        """An array is changed in place; a name that holds a number is bound anew."""
        target = node.target
        place = self.value(target) if isinstance(target, ast.Name) else self._place(target, rebinding=False)
        if not isinstance(place, View | Operand):
            raise Refusal("only a number or an array can be updated")
        old, given = self.read(place), node.value
        if self.fuses(node.op) and isinstance(given, ast.BinOp) and isinstance(given.op, ast.Mult):
            a, b = self.values([given.left, given.right])
            result = self.fused(node.op, a, b, old, is_product_first=False)
        else:
            result = self.binary(node.op, old, self.value(given))
        if isinstance(place, View):
            self.unit.assign(place, numbers(result))
        else:
            self._assign(target, result)

    # Control

    def _if(self, node: ast.If) -> None:
        test, code = self.truth(node.test), self.code
        if isinstance(test, bool):
            self._block(node.body if test else node.orelse)
            return
        starts, names, paths = (code.name(), code.name()), self.names, []
        code.branch(test, *starts)
        for start, body in zip(starts, (node.body, node.orelse), strict=True):
            code.label(start)
            self.names = dict(names)
            self._block(body)
            paths += self.flow.leave(self.names)
        self.names = self.flow.join(paths)

    def _pass(self, body: list[ast.stmt], loop: _Exits) -> None:
        """Once through a loop's body, to where the next pass would begin."""
        self._loops.append(loop)
        self._block(body)
        self._loops.pop()
        if loop.continues:
            self.names, loop.continues = self.flow.join([*loop.continues, *self.flow.leave(self.names)]), []

    def _loop(
        self, node: ast.While | ast.For, goes_on: Callable[[], Operand], begin: Callable[[], None] = lambda: None
    ) -> None:
        code, loop, place = self.code, _Exits(), self.code.place
        arrays = [name for name, x in self.names.items() if isinstance(x, View)]
        carried = self.flow.enter_loop(self.names, source.assigned(node, arrays))
        head, body, done = code.name(), code.name(), code.name()
        code.label(head)
        self.names = self.flow.at_head(self.names, carried)
        test = goes_on()
        if test is not True:
            code.branch(test, body, done)
            loop.breaks.append(Path(done, dict(self.names)))
            code.label(body)
        begin()
        self._pass(node.body, loop)
        if code.open:
            code.place = place
            self.flow.go_round(self.names, carried)
            code.jump(head)
        self.names = self.flow.join(loop.breaks)

    def _for(self, node: ast.For) -> None:
        counter = self.value(node.iter.func) if isinstance(node.iter, ast.Call) else None
        if not isinstance(node.iter, ast.Call) or counter not in (range, kernel.unroll) or node.iter.keywords:
            if isinstance(items := self.value(node.iter), UnknownList):
                self._counted(node, 0, items.length, 1, lambda i: Unknown(items.role, i, self.code.head()))
            else:
                self._unrolled(node, self.items(items))
            return
        bounds = self.values(node.iter.args)
        if counter is kernel.unroll and not is_static(*bounds):
            raise Refusal("unroll needs bounds that are known at compile time")
        known = range(*bounds) if is_static(*bounds) else None  # type: ignore[call-overload]
        if counter is kernel.unroll or (known is not None and len(known) == 0):
            self._unrolled(node, list(known or ()))
        else:
            self._counted(node, *_range(bounds))

    def _unrolled(self, node: ast.For, items: list[object]) -> None:
        loop, held = _Exits(), f"items of line {node.lineno}"
        self.names[held] = tuple(items)  # so that their arrays count as referred to
        for item in items:
            if self.code.open:
                self._assign(node.target, item)
                self._pass(node.body, loop)
        if loop.breaks:
            self.names = self.flow.join([*loop.breaks, *self.flow.leave(self.names)])
        self.names.pop(held, None)

    def _counted(
        self, node: ast.For, start: Operand, stop: Operand, step: int, item: Callable[[Operand], object] = lambda i: i
    ) -> None:
        code, counter = self.code, self.code.allocate(1)
        code.store(counter, start, "int")
        stays_natural = is_natural(start) if step > 0 else is_natural(stop) or stop == -1

        def begin() -> None:
            index = code.load(counter, "int")
            code.store(counter, code.add(index, step), "int")
            self._assign(node.target, item(natural(index) if stays_natural else index))

        self._loop(node, lambda: code.compare("<" if step > 0 else ">", code.load(counter, "int"), stop), begin)


def _range(bounds: list[object]) -> tuple[Operand, Operand, int]:
    start, stop, step = {1: [0, *bounds, 1], 2: [*bounds, 1]}.get(len(bounds), bounds)
    if not (isinstance(start, Operand) and isinstance(stop, Operand)) or "real" in (kind_of(start), kind_of(stop)):
        raise Refusal("range takes whole numbers")
    if not isinstance(step, int) or step == 0:
        raise Refusal("the step of a range must be known at compile time, and not zero")
    return start, stop, step
