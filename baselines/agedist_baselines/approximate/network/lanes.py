"""A SIMD vector for kernels: 16 single-precision numbers, called lanes, that are computed at once.

numba vectorises only simple innermost loops. With this type a kernel states the vectors itself, so
code that reads as if it handled one number handles sixteen, in registers. The operators + − * /
work on lanes, and a plain number on either side stands for the same number in every lane. LLVM
splits a vector that is wider than the processor's, so the code runs everywhere.

Each function here is written for NumPy, which is what it means and what runs when numba is turned
off. The second half of the file gives the compiler the same functions as LLVM instructions.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16

Lanes = Any
"""One vector. Outside a kernel it is an array of `LANES` numbers."""
LaneRows = np.ndarray[Any, np.dtype[np.float32]]
"""A C-contiguous array of shape (rows, `LANES`), such as `lane_rows` makes."""

ROW_BYTES = 64  # of one vector, which is also a line of the cache


class _Vector(np.ndarray[Any, np.dtype[np.float32]]):
    """As in compiled code, `a += b` makes a new vector; other names for `a` keep the old one."""

    def __iadd__(self, other: Any) -> Any:  # type: ignore[misc]
        return self + other

    def __isub__(self, other: Any) -> Any:  # type: ignore[misc]
        return self - other

    def __imul__(self, other: Any) -> Any:  # type: ignore[misc]
        return self * other


def lane_rows(rows: int) -> LaneRows:
    """Zeros, placed so that reading a row touches one cache line and not two."""
    memory = np.zeros((rows + 1) * LANES, np.float32)
    first = -memory.ctypes.data % ROW_BYTES // memory.itemsize
    return memory[first : first + rows * LANES].reshape(rows, LANES)


def load(array: LaneRows, row: int) -> Lanes:
    return array[row].copy().view(_Vector)


def store(array: LaneRows, row: int, vector: Lanes) -> None:
    array[row] = vector


def in_every_lane(number: float) -> Lanes:
    return np.full(LANES, number, np.float32).view(_Vector)


def maximum(first: Lanes, second: Lanes) -> Lanes:
    return np.maximum(first, second)


def minimum(first: Lanes, second: Lanes) -> Lanes:
    return np.minimum(first, second)


def is_less(first: Lanes, second: Lanes) -> Lanes:
    """1 in the lanes where `first` < `second`, and 0 in the others."""
    return np.less(first, second).astype(np.float32)


def is_equal(first: Lanes, second: Lanes) -> Lanes:
    """1 in the lanes where the two are equal, and 0 in the others."""
    return np.equal(first, second).astype(np.float32)


def sqrt(vector: Lanes) -> Lanes:
    return np.sqrt(vector)


def sum_of_lanes(vector: Lanes) -> Any:
    return np.asarray(vector).sum()


# The same for the compiler


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES_TYPE = _LanesType()
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)
_ROWS_TYPE = types.Array(types.float32, 2, "C")
_FUSED = ("contract",)  # a product and a sum may become one instruction


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES_TYPE:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first_lane = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first_lane, first_lane, _INDICES(None))


def _define(function: Any, instructions: Callable[..., Any], *signatures: Any) -> None:
    """Compile `function` as `instructions(builder, *vectors)`.

    A signature lists the classes of the arguments' types, and ends with the type of the result.
    """

    def result_type(*given: Any) -> Any:
        for *wanted, result in signatures:
            if len(given) == len(wanted) and all(map(isinstance, given, wanted)):
                return result
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return instructions(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

    unary = len(signatures[0]) == 2  # numba reads the number of arguments from the typer
    typer = (lambda a: result_type(a)) if unary else (lambda a, b: result_type(a, b))
    type_callable(function)(lambda context: typer)
    for *wanted, _ in signatures:
        lower_builtin(function, *wanted)(lower)


def _compared(relation: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(relation, a, b), _VECTOR)


def _chosen(relation: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(relation, a, b), a, b)


def _square_root(builder: Any, vector: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32")
    return builder.call(function, [vector])


def _sum(builder: Any, vector: Any) -> Any:
    """Add the upper half to the lower half, until one lane is left."""
    for halving in range(1, int(math.log2(LANES)) + 1):
        turned = _INDICES([(lane + (LANES >> halving)) % LANES for lane in range(LANES)])
        vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, turned), flags=_FUSED)
    return builder.extract_element(vector, ir.IntType(32)(0))


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSED)


for _function, _instructions in {
    operator.add: _arithmetic("fadd"),
    operator.iadd: _arithmetic("fadd"),
    operator.sub: _arithmetic("fsub"),
    operator.isub: _arithmetic("fsub"),
    operator.mul: _arithmetic("fmul"),
    operator.imul: _arithmetic("fmul"),
    operator.truediv: _arithmetic("fdiv"),
    maximum: _chosen(">"),
    minimum: _chosen("<"),
    is_less: _compared("<"),
    is_equal: _compared("=="),
}.items():
    _define(
        _function,
        _instructions,
        (_LanesType, _LanesType, _LANES_TYPE),
        (_LanesType, types.Number, _LANES_TYPE),
        (types.Number, _LanesType, _LANES_TYPE),
    )
_define(in_every_lane, lambda builder, vector: vector, (types.Number, _LANES_TYPE))
_define(sqrt, _square_root, (_LanesType, _LANES_TYPE))
_define(sum_of_lanes, _sum, (_LanesType, types.float32))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Of the row that the first two arguments name."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    first = builder.gep(array.data, [builder.mul(row, row.type(LANES))])
    return builder.bitcast(first, _VECTOR.as_pointer())


def _lower_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=4)


def _lower_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature, values), align=4)
    return context.get_dummy_value()


type_callable(load)(lambda _: lambda array, row: _LANES_TYPE if array == _ROWS_TYPE else None)
type_callable(store)(lambda _: lambda array, row, x: types.none if array == _ROWS_TYPE else None)
lower_builtin(load, types.Array, types.Integer)(_lower_load)
lower_builtin(store, types.Array, types.Integer, _LanesType)(_lower_store)
