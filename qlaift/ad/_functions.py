"""NumPy's functions in terms of the tape's nodes."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from qlaift import _tape
from qlaift._base.errors import InputError, UnsupportedError
from qlaift._base.types import Floats, Ints
from qlaift.ad._array import FUNCTIONS, Array, Operand, Shape, emit, operand, rearrange, sparse_product
from qlaift.ad._sparse import Sparse

Axes = int | tuple[int, ...] | None


def broadcast_to(array: Any, shape: Shape) -> Any:
    if not isinstance(array, Array):
        return np.ascontiguousarray(np.broadcast_to(array, shape))
    return array if array.shape == shape else rearrange(array, lambda positions: np.broadcast_to(positions, shape))


def elementwise(name: str, *values: Any) -> Array:
    """Records the elementwise operation `name`, broadcasting as NumPy does."""
    operands = [operand(value) for value in values]
    try:
        shape = np.broadcast_shapes(*(a.shape for a in operands))
    except ValueError:
        raise InputError(f"{name}: the shapes {[a.shape for a in operands]} do not broadcast.") from None
    size = math.prod(shape)
    operands = [a if a.size in (1, size) else broadcast_to(a, shape) for a in operands]
    return emit(lambda slots: _tape.Elementwise(_tape.OPCODES[name], slots, size), operands, shape)


def spline(table: Any, pieces: Ints, x: Floats) -> Any:
    """A cubic spline whose knots may move. It is fastest where the points of one piece stand together.

    The table has a column for each piece: the coefficients of 1, x, x² and x³, four heights and four rates. These add
    height · max(1 − rate · d, 0)³, where d is x and 1 − x in turn.
    """
    if isinstance(table, Array):
        pieces = pieces.copy()
        points = np.array(x, np.float64)
        return emit(lambda slots: _tape.Spline(slots[0], pieces, points), [table], pieces.shape)
    cubic, heights, rates = table[:, pieces].reshape(3, 4, len(pieces))
    ramps = heights * np.maximum(1 - rates * [x, 1 - x, x, 1 - x], 0.0) ** 3
    return ((cubic[3] * x + cubic[2]) * x + cubic[1]) * x + cubic[0] + ramps.sum(axis=0)


def _mask(array: Array) -> Array:
    """The array marked as truth values, which the tape holds as 0 and 1."""
    return Array(array._value, array.shape, True)


def _is_mask(value: Any) -> bool:
    return value._is_mask if isinstance(value, Array) else getattr(value, "dtype", type(value)) == np.dtype(bool)


def _add(a: Any, b: Any) -> Array:
    # As in NumPy, the sum of two truth values is their "or".
    return _logical("maximum", a, b) if _is_mask(a) and _is_mask(b) else elementwise("add", a, b)


def _multiply(a: Any, b: Any) -> Array:
    return _logical("minimum", a, b) if _is_mask(a) and _is_mask(b) else elementwise("multiply", a, b)


def _compare(name: str, swapped: bool, a: Any, b: Any) -> Array:
    return _mask(elementwise(name, b, a) if swapped else elementwise(name, a, b))


def _logical(name: str, a: Any, b: Any) -> Array:
    return _mask(elementwise(name, *(x if _is_mask(x) else operand(x) != 0 for x in (a, b))))


def _power(base: Any, exponent: Any) -> Array:
    if isinstance(exponent, int | float) and exponent in (2, 0.5):
        return elementwise("square" if exponent == 2 else "sqrt", base)
    return elementwise("power", base, exponent)


def _is_zero(value: Any) -> bool:
    return isinstance(value, float) and value == 0.0


def where(condition: Any, chosen: Any, otherwise: Any) -> Array:
    """np.where, as the sum of two sides that are each zero where the other is chosen."""

    def side(name: str, value: Any) -> Any:
        if isinstance(value, Array) or isinstance(condition, Array):
            return elementwise(name, value, condition)
        return np.where(condition, value, 0.0) if name == "keep" else np.where(condition, 0.0, value)

    condition = operand(condition)
    if _is_zero(otherwise):
        return elementwise("keep", chosen, condition)
    if _is_zero(chosen):
        return elementwise("drop", otherwise, condition)
    result = elementwise("add", side("keep", operand(chosen)), side("drop", operand(otherwise)))
    return _mask(result) if _is_mask(chosen) and _is_mask(otherwise) else result


def _clip(array: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = a_min if min is None else min, a_max if max is None else max
    raised = array if low is None else np.maximum(array, low)
    return raised if high is None else np.minimum(raised, high)


def _axis(axis: int, ndim: int) -> int:
    if not -ndim <= axis < ndim:
        raise InputError(f"axis {axis} is out of range for an array of {ndim} dimensions.")
    return axis % ndim


def _around(shape: Shape, axis: int) -> tuple[int, int, int]:
    """The number of entries before, along and after an axis."""
    return math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :])


def _along(array: Any, axis: int, part: slice) -> Any:
    return array[part] if axis == 0 else array[(slice(None),) * axis + (part,)]


def _reduce(step: Callable[[Array, int], Array], array: Array, axis: Axes = None, *, keepdims: bool = False) -> Array:
    """Applies `step`, which shrinks one axis to length 1, to each axis asked for."""
    if axis is None:
        return step(array.ravel(), 0).reshape((1,) * array.ndim if keepdims else ())
    axes = [_axis(a, array.ndim) for a in (axis if isinstance(axis, tuple) else (axis,))]
    for number in axes:
        array = step(array, number)
    return array if keepdims else array.reshape([n for number, n in enumerate(array.shape) if number not in axes])


def _sum_axis(array: Array, axis: int) -> Array:
    shape = (*array.shape[:axis], 1, *array.shape[axis + 1 :])
    return emit(lambda slots: _tape.Sum(slots[0], _around(array.shape, axis)), [array], shape)


def _mean_axis(array: Array, axis: int) -> Array:
    return _sum_axis(array, axis) / array.shape[axis]


def _fold_axis(combine: Callable[..., Any], array: Array, axis: int) -> Array:
    """Combines halves until one entry is left. Unlike dividing a product by a factor, this allows zeros."""
    if array.shape[axis] == 0:
        if combine is not operator.mul:
            raise InputError("an empty array has no largest or smallest entry.")
        return _sum_axis(array, axis) + 1.0
    while (length := array.shape[axis]) > 1:
        half = length // 2
        folded = combine(_along(array, axis, slice(half)), _along(array, axis, slice(half, 2 * half)))
        array = concatenate([folded, _along(array, axis, slice(-1, None))], axis) if length % 2 else folded
    return array


def cumsum(array: Array, axis: int | None = None) -> Array:
    shape, axis = ((array.size,), 0) if axis is None else (array.shape, _axis(axis, array.ndim))
    outer, length, inner = _around(shape, axis)
    return emit(lambda slots: _tape.Cumsum(slots[0], np.arange(outer + 1) * length, inner), [array], shape)


def running_sums(values: Any, edges: Ints) -> Any:
    """The cumulative sums of a plain or taped vector, which start afresh at each of `edges`. The last is its length."""
    if isinstance(values, Array):
        return emit(lambda slots: _tape.Cumsum(slots[0], edges, 1), [values], values.shape)
    sums = np.array(values)
    for run in np.flatnonzero(np.diff(edges) > 1).tolist():
        rows = slice(edges[run], edges[run + 1])
        sums[rows] = values[rows].cumsum()
    return sums


def diff(array: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    array = operand(array)
    axis = _axis(axis, array.ndim)
    if prepend is not None or append is not None:
        edge = (*array.shape[:axis], 1, *array.shape[axis + 1 :])
        parts = [operand(part) for part in (prepend, array, append) if part is not None]
        array = concatenate([part if part.ndim else broadcast_to(part, edge) for part in parts], axis)
    for _ in range(n):
        later, earlier = _along(array, axis, slice(1, None)), _along(array, axis, slice(-1))
        array = later != earlier if _is_mask(array) else later - earlier
    return array


def _join(join: Callable[..., Any], values: Sequence[Any], **options: Any) -> Array:
    """Lays the parts end to end, then arranges them as NumPy's `join` arranges their positions."""
    parts = [operand(value) for value in values]
    ends = list(accumulate(part.size for part in parts))
    joined = emit(_tape.Concatenate, parts, (ends[-1],))
    if all(map(_is_mask, values)):
        joined = _mask(joined)
    if join is np.concatenate and options["axis"] == 0 and all(part.ndim == 1 for part in parts):
        return joined
    positions = [np.arange(end - part.size, end).reshape(part.shape) for part, end in zip(parts, ends, strict=True)]
    return rearrange(joined, lambda _: join(positions, **options))


def concatenate(values: Sequence[Any], axis: int | None = 0) -> Array:
    return _join(np.concatenate, values, axis=axis)


def stack(values: Sequence[Any], axis: int = 0) -> Array:
    return _join(np.stack, values, axis=axis)


def _as_sparse(matrix: Any) -> Sparse | None:
    if isinstance(matrix, Sparse):
        return matrix
    if not hasattr(matrix, "tocoo"):
        return None
    entries = matrix.tocoo()
    return Sparse.of(entries.row, entries.col, operand(entries.data), entries.shape)


def _sparse_matmul(matrix: Sparse, array: Array) -> Array:
    if array.ndim == 1:
        return sparse_product(matrix, array)
    if array.ndim != 2 or len(array) != matrix.width:
        raise InputError(f"a sparse matrix of {matrix.width} columns cannot multiply the shape {array.shape}.")
    width = array.shape[1]
    column = np.arange(array.shape[1])
    repeated = Sparse.of(
        matrix.rows[:, None] * width + column,
        matrix.columns[:, None].astype(np.int64) * width + column,
        matrix.weights[:, None],
        (matrix.height * width, array.size),
    )
    return sparse_product(repeated, array).reshape(matrix.height, width)


def matmul(left: Any, right: Any) -> Array:
    if (matrix := _as_sparse(left)) is not None:
        return _sparse_matmul(matrix, right)
    if (matrix := _as_sparse(right)) is not None:
        return _sparse_matmul(matrix.transposed(), left.T).T
    a, b = operand(left), operand(right)
    if a.ndim not in (1, 2) or b.ndim not in (1, 2):
        raise UnsupportedError(f"matmul on the tape takes vectors and matrices, not {a.shape} and {b.shape}.")
    if a.shape[-1] != b.shape[0]:
        raise InputError(f"matmul: the shapes {a.shape} and {b.shape} do not fit.")
    sizes = math.prod(a.shape[:-1]), b.shape[0], math.prod(b.shape[1:])
    return emit(lambda slots: _tape.MatMul(slots[0], slots[1], sizes), [a, b], a.shape[:-1] + b.shape[1:])


def _dot(left: Any, right: Any) -> Array:
    a: Operand = operand(left)
    b: Operand = operand(right)
    return matmul(a, b) if a.ndim and b.ndim else elementwise("multiply", a, b)


def _moved_by(function: Callable[..., Any]) -> Callable[..., Array]:
    """The taped form of a NumPy function that only rearranges entries."""

    def move(array: Array, *arguments: Any, **options: Any) -> Array:
        return rearrange(array, lambda positions: function(positions, *arguments, **options))

    return move


def register() -> None:
    """Fills `FUNCTIONS` with the taped form of each NumPy function."""
    for name in _tape.OPCODES.keys() - {"keep", "drop", "norm_cdf"}:
        FUNCTIONS[getattr(np, name)] = partial(elementwise, name)
    for name in ("less", "less_equal", "equal", "not_equal"):
        FUNCTIONS[getattr(np, name)] = partial(_compare, name, False)
    for mover in (np.transpose, np.broadcast_to, np.squeeze, np.expand_dims, np.flip, np.roll, np.tile, np.repeat):
        FUNCTIONS[mover] = _moved_by(mover)
    for joiner in (np.hstack, np.vstack, np.column_stack):
        FUNCTIONS[joiner] = partial(_join, joiner)
    FUNCTIONS.update(
        {
            np.add: _add,
            np.multiply: _multiply,
            np.power: _power,
            np.positive: Array.copy,
            np.greater: partial(_compare, "less", True),
            np.greater_equal: partial(_compare, "less_equal", True),
            np.logical_and: partial(_logical, "minimum"),
            np.bitwise_and: partial(_logical, "minimum"),
            np.logical_or: partial(_logical, "maximum"),
            np.bitwise_or: partial(_logical, "maximum"),
            np.logical_not: lambda array: array == 0,
            np.invert: lambda array: array == 0,
            np.where: where,
            np.clip: _clip,
            np.sum: partial(_reduce, _sum_axis),
            np.mean: partial(_reduce, _mean_axis),
            np.prod: partial(_reduce, partial(_fold_axis, operator.mul)),
            np.max: partial(_reduce, partial(_fold_axis, np.maximum)),
            np.min: partial(_reduce, partial(_fold_axis, np.minimum)),
            np.any: lambda array, axis=None: np.sum(array != 0, axis) > 0,
            np.all: lambda array, axis=None: np.sum(array == 0, axis) == 0,
            np.copy: Array.copy,
            np.cumsum: cumsum,
            np.diff: diff,
            np.concatenate: concatenate,
            np.stack: stack,
            np.matmul: matmul,
            np.dot: _dot,
            np.outer: lambda a, b: operand(a).reshape(-1, 1) * operand(b).reshape(1, -1),
            np.reshape: lambda array, shape: array.reshape(shape),
            np.ravel: Array.ravel,
            np.shape: lambda array: array.shape,
            np.ndim: lambda array: array.ndim,
            np.size: lambda array: array.size,
            np.zeros_like: lambda array: np.zeros(array.shape),
            np.ones_like: lambda array: np.ones(array.shape),
        }
    )
