"""NumPy's array expressions as vector code. An expression is lazy until it is stored or reduced, so it is one loop."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from odectl.backend.compiler.ir import Builder, Kind, Operand, Refusal, Value, kind_of, widest
from odectl.backend.compiler.views import Index, View, fixed

UNROLLED_TERMS = 4  # of a matrix product, for each vector that a loop may have written out


@dataclass(eq=False, repr=False)
class Lazy:
    """`at(index, width)` gives `width` neighbours along the last axis."""

    shape: tuple[Operand, ...]
    kind: Kind
    at: Callable[[Index, int], Operand]
    in_step: tuple[View, ...] = ()  # what it reads only at the index that it is asked for
    anywhere: tuple[View, ...] = ()  # the rest of what it reads


AnyArray = View | Lazy
Numbers = AnyArray | Operand


def shape_of(x: object) -> tuple[Operand, ...]:
    return x.shape if isinstance(x, AnyArray) else ()


def element_kind(x: object) -> Kind:
    return x.kind if isinstance(x, AnyArray) else kind_of(x)


def _reads(*operands: Numbers) -> tuple[View, ...]:
    views = ((x,) if isinstance(x, View) else x.in_step + x.anywhere for x in operands if isinstance(x, AnyArray))
    return sum(views, ())


def _common_size(code: Builder, sizes: Sequence[Operand]) -> Operand:
    """Sizes that must be equal. One that is known only at run time never stands for a broadcast."""
    size = next((size for size in sizes if isinstance(size, int)), sizes[0])
    for other in sizes:
        if isinstance(other, Value) and other != size:
            code.check(lambda other=other: code.compare("==", other, size), "the lengths differ")  # type: ignore[misc]
        elif other != size:
            raise Refusal(f"the lengths {size} and {other} do not match")
    return size


def _broadcast(x: Numbers, index: Index, width: int) -> Operand:
    if not isinstance(x, AnyArray):
        return x
    own = tuple(0 if size == 1 else i for size, i in zip(x.shape, index[len(index) - len(x.shape) :], strict=True))
    return x.at(own, 1 if x.shape[-1] == 1 else width)


def elementwise(
    code: Builder, function: Callable[..., Operand], *operands: Numbers, kind: Kind | None = None
) -> Numbers:
    kind = kind or widest(*map(element_kind, operands))
    arrays = [x for x in operands if isinstance(x, AnyArray)]
    if not arrays:
        return function(*operands)
    shape = tuple(
        _common_size(code, [x.shape[axis] for x in arrays if len(x.shape) >= -axis and x.shape[axis] != 1] or [1])
        for axis in range(-max(len(x.shape) for x in arrays), 0)
    )
    in_step, anywhere = list[View](), list[View]()
    for x in arrays:
        own, rest = ((x,), ()) if isinstance(x, View) else (x.in_step, x.anywhere)
        (in_step if x.shape == shape else anywhere).extend(own)
        anywhere.extend(rest)

    def at(index: Index, width: int) -> Operand:
        return function(*(_broadcast(x, index, width) for x in operands))

    return Lazy(shape, kind, at, tuple(in_step), tuple(anywhere))


def count_to(code: Builder, stop: Operand, step: int = 1) -> Iterator[Operand]:
    if isinstance(stop, int) and stop <= code.unrolled * step:
        yield from range(0, stop, step)
    else:
        with code.loop(0, stop, step) as i:
            yield i


def chunks(code: Builder, size: Operand) -> Iterator[tuple[Operand, int]]:
    """The start and the width of each vector along an axis."""
    if not isinstance(size, int):
        yield from ((i, 1) for i in count_to(code, size))
        return
    rest = size % code.vector
    yield from ((i, code.vector) for i in count_to(code, size - rest, code.vector))
    if rest:
        yield size - rest, rest


def spoils(target: View, source: Numbers) -> bool:
    """Whether storing the first elements of the source could change what its later ones are made of."""
    if not isinstance(source, AnyArray) or not target.shape:
        return False
    if len(target.shape) == 1 and isinstance(target.shape[0], int) and target.shape[0] <= target.code.vector:
        return False
    in_step, anywhere = ((source,), ()) if isinstance(source, View) else (source.in_step, source.anywhere)
    moved = (view for view in in_step if not view.is_same(target))
    return any(view.storage.may_overlap(target.storage) and not _apart(view, target) for view in (*anywhere, *moved))


def _apart(a: View, b: View) -> bool:
    extents = []
    for view in (a, b):
        if a.storage is not b.storage or not all(isinstance(x, int) for x in (view.offset, *view.shape, *view.strides)):
            return False
        reaches = [(size - 1) * stride for size, stride in zip(view.fixed_shape(), fixed(view.strides), strict=True)]
        extents.append([view.code.add(view.offset, sum(pick(x, 0) for x in reaches)) for pick in (min, max)])
    return extents[0][1] < extents[1][0] or extents[1][1] < extents[0][0]  # type: ignore[operator]


def fill(target: View, source: Numbers) -> None:
    """`target[...] = source`, for a source that this does not spoil."""
    shape = shape_of(source)
    if len(shape) > len(target.shape):
        raise Refusal(f"an array of {len(shape)} axes does not fit in {len(target.shape)}")
    for size, given in zip(target.shape[::-1], shape[::-1], strict=False):
        if given != 1:
            _common_size(target.code, [size, given])
    _fill(target, source, ())


def _fill(target: View, source: Numbers, index: Index) -> None:
    if not target.shape:
        target.put(_broadcast(source, (), 1))
    elif len(index) < len(target.shape) - 1:
        for i in count_to(target.code, target.shape[len(index)]):
            _fill(target, source, (*index, i))
    else:
        for start, width in chunks(target.code, target.shape[-1]):
            target.put(_broadcast(source, (*index, start), width), (*index, start), width)


def _accumulate(
    code: Builder, count: Operand, width: int, more: Callable[[Operand, Operand | None], Operand | None], unrolled: int
) -> Operand:
    """Folds `more(i, so_far)` over i, starting from None, or in a loop from zero."""
    if isinstance(count, int) and count <= unrolled:
        so_far = None
        for j in range(count):
            so_far = more(j, so_far)
        return 0.0 if so_far is None else code.kept(so_far)
    cell = code.allocate(width)
    code.store(cell, code.empty_sum, "real", width)
    with code.loop(0, count) as i:
        code.store(cell, more(i, code.peek(cell, "real", width)) or 0.0, "real", width)
    return code.load(cell, "real", width)


def reals(x: object) -> AnyArray:
    if not isinstance(x, AnyArray) or x.kind != "real":
        raise Refusal("expected an array of reals")
    return x


def reduce(
    code: Builder, combine: Callable[[Operand, Operand], Operand], x: AnyArray, is_peak: bool = False
) -> Numbers:
    """Along the first axis. Zero must be neutral for `combine`. For a peak the order does not matter."""

    def more(index: Index, width: int, so_far: Operand | None) -> Operand:
        return x.at(index, width) if so_far is None else combine(so_far, x.at(index, width))

    def column(index: Index, width: int) -> Operand:
        result = _accumulate(code, x.shape[0], width, lambda i, so_far: more((i, *index), width, so_far), code.unrolled)
        return combine(0.0, result) if is_peak and code.is_wide else result  # with Python's own zero

    if len(x.shape) > 1:
        return Lazy(x.shape[1:], "real", column, anywhere=_reads(x))
    is_plain = is_peak and (isinstance(x.shape[0], Value) or code.is_wide)
    return column((), 1) if is_plain else _in_lanes(code, x.shape[0], more, combine)


def _in_lanes(
    code: Builder,
    size: Operand,
    more: Callable[[Index, int, Operand | None], Operand],
    combine: Callable[[Operand, Operand], Operand],
) -> Operand:
    """Folds the whole vectors, and the rest apart. The order is the same whether or not the size is known."""
    lanes = code.vector

    def of_whole(count: Operand) -> Operand:
        vector = lambda i, so_far: more((code.mul(i, lanes),), lanes, so_far)  # noqa: E731
        return _accumulate(code, count, lanes, vector, code.unrolled)

    if code.is_wide:
        return of_whole(size)
    if isinstance(size, int):
        whole, rest = divmod(size, lanes)
        parts = ([of_whole(whole)] if whole else []) + ([more((size - rest,), rest, None)] if rest else [])
    else:
        count, cells = code.binary("quotient", size, lanes), code.allocate(lanes)
        first, parts = code.mul(count, lanes), [of_whole(count)]
        code.store(cells, 0.0, "real", lanes)
        with code.loop(first, size) as i:
            code.store(code.address(cells, code.sub(i, first)), more((i,), 1, None), "real")
        parts.append(code.load(cells, "real", lanes))
    folded = [code.fold_lanes(combine, part) for part in parts] or [0.0]
    return combine(*folded) if len(folded) == 2 else folded[0]


def matmul(code: Builder, left: AnyArray, right: AnyArray, skips_zeros: bool = False) -> Numbers:
    """`left @ right`. As in NumPy, the order of the sum and its roundings are not laid down."""
    if max(len(left.shape), len(right.shape)) > 2:
        raise Refusal("`@` takes vectors and matrices")
    terms = _common_size(code, [left.shape[-1], right.shape[0]])
    if len(left.shape) == len(right.shape) == 1:
        product = lambda index, width, so_far: code.fma(left.at(index, width), right.at(index, width), so_far)  # noqa: E731
        return _in_lanes(code, terms, product, code.add)

    def by_rows(index: Index, width: int) -> Operand:
        def dot(i: Operand) -> Operand:
            row = Lazy(left.shape[1:], "real", lambda at, lanes: left.at((i, *at), lanes))
            return _broadcast(matmul(code, row, right), (), 1)

        return code.pack([dot(code.add(index[0], i)) for i in range(width)])

    def by_columns(index: Index, width: int) -> Operand:
        def more(j: Operand, so_far: Operand | None) -> Operand | None:
            if skips_zeros and isinstance(left, View) and left.known_at((j,)) == 0:
                return so_far
            return code.fma(left.at((*index[:-1], j), 1), right.at((j, index[-1]), width), so_far)

        return _accumulate(code, terms, width, more, 2**63 if skips_zeros else UNROLLED_TERMS * code.unrolled)

    at = by_rows if len(right.shape) == 1 else by_columns
    return Lazy((*left.shape[:-1], *right.shape[1:]), "real", at, anywhere=_reads(left, right))
