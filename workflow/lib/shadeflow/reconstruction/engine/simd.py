"""SIMD vectors of float32 for Numba kernels, and views that load and store them.

Automatic vectorization needs long, simple loops, and so one pass through memory for each term.
With explicit vectors, one loop evaluates all terms in registers and skips the nodes outside the
mask. LLVM maps the vectors to the instructions of any CPU.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from shadeflow.jit import kernel
from shadeflow.reconstruction.engine.alignment import LANES

# These kernels allocate no array, and compile 10% faster without reference counting.
simd_kernel = kernel(_nrt=False)
# For a function that only kernels call. It is typed once, and LLVM inlines each call.
inline_kernel: Any = extending.register_jitable(
    forceinline=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False
)
# Numba's annotations expect the typing context among a call's arguments.
_intrinsic: Any = extending.intrinsic

# These two exist only in compiled code. A `Vector` is `LANES` values, and its operators broadcast
# scalars. `view[row, i]` is the `Vector` that starts at that element, without a bounds check.
type Vector = Any
type View = Any

_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)
_POINTER_AND_LENGTH = ir.LiteralStructType([ir.FloatType().as_pointer(), ir.IntType(64)])


class _SimdType(types.Type):
    """The Numba type of a `Vector` or a `View`."""


_VECTOR, _VIEW = _SimdType("Vector"), _SimdType("View")
_LLVM_TYPES = {_VECTOR: _FLOATS, _VIEW: _POINTER_AND_LENGTH}
extending.register_model(_SimdType)(
    lambda manager, kind: extending.models.PrimitiveModel(manager, kind, _LLVM_TYPES[kind])
)


@_intrinsic
def view_rows(typing_context: Any, array: Any) -> Any:
    """Return a `View` of `array.reshape(-1, array.shape[-1])`."""
    if (array.dtype, array.layout) != (types.float32, "C"):
        raise TypeError(f"a view needs a C-contiguous float32 array, got {array}")

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        model = context.data_model_manager[array]
        data, shape = (model.get(builder, arguments[0], name) for name in ("data", "shape"))
        view = builder.insert_value(_POINTER_AND_LENGTH(None), data, 0)
        return builder.insert_value(view, builder.extract_value(shape, array.ndim - 1), 1)

    return _VIEW(array), lower


@_intrinsic
def offset_view(typing_context: Any, view: Any, offset: Any) -> Any:
    """Return the `View` whose element `[row, i]` is `view[row, i + offset]`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = builder.gep(builder.extract_value(arguments[0], 0), arguments[1:])
        return builder.insert_value(arguments[0], data, 0)

    return _VIEW(_VIEW, types.int64), lower


@_intrinsic
def prefetch(typing_context: Any, view: Any, row: Any, i: Any) -> Any:
    """Hint that `view[row, i]` will soon be read. It may be out of bounds."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # The flags select a read, all cache levels, and data.
        operands = _get_address(builder, *arguments), *map(ir.IntType(32), (0, 3, 1))
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, operands)

    return types.void(_VIEW, types.int64, types.int64), lower


def _get_address(builder: Any, view: Any, row: Any, i: Any) -> Any:
    data, length = cgutils.unpack_tuple(builder, view, 2)
    address = builder.gep(builder.gep(data, [builder.mul(row, length)]), [i])
    return builder.bitcast(address, _FLOATS.as_pointer())


@extending.type_callable(operator.getitem)
def _type_load(context: Any) -> Any:
    return lambda view, index: _VECTOR if view == _VIEW else None


@extending.type_callable(operator.setitem)
def _type_store(context: Any) -> Any:
    return lambda view, index, value: types.none if (view, value) == (_VIEW, _VECTOR) else None


@extending.lower_builtin(operator.getitem, _VIEW, types.BaseTuple)
@extending.lower_builtin(operator.setitem, _VIEW, types.BaseTuple, _VECTOR)
def _lower_access(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    view, index, *stored = arguments
    index = context.cast(builder, index, signature.args[1], types.UniTuple(types.int64, 2))
    address = _get_address(builder, view, *cgutils.unpack_tuple(builder, index, 2))
    return builder.store(*stored, address, align=4) if stored else builder.load(address, align=4)


def _lower_vectors(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Return a Numba lowering that calls `emit(builder, *vectors)`, after broadcasting scalars."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = []
        for value, value_type in zip(arguments, signature.args, strict=True):
            if value_type != _VECTOR:
                scalar = context.cast(builder, value, value_type, types.float32)
                first = builder.insert_element(_FLOATS(None), scalar, ir.IntType(32)(0))
                value = builder.shuffle_vector(first, first, _INTEGERS(None))
            vectors.append(value)
        return emit(builder, *vectors)

    return lower


def _define_operator(function: Callable[..., Any], emit: Callable[..., Any]) -> None:
    def infer_type(left: Any, right: Any) -> Any:
        return _VECTOR if _VECTOR in (left, right) else None

    # The flag allows fused multiply-adds, but no reordering that would cancel digits.
    lower = _lower_vectors(lambda *arguments: emit(*arguments, flags=["contract"]))
    extending.type_callable(function)(lambda context: infer_type)
    for operands in (_VECTOR, _VECTOR), (_VECTOR, types.Number), (types.Number, _VECTOR):
        extending.lower_builtin(function, *operands)(lower)


_define_operator(operator.add, ir.IRBuilder.fadd)
_define_operator(operator.iadd, ir.IRBuilder.fadd)
_define_operator(operator.sub, ir.IRBuilder.fsub)
_define_operator(operator.mul, ir.IRBuilder.fmul)
_define_operator(operator.truediv, ir.IRBuilder.fdiv)
extending.type_callable(operator.neg)(lambda _: lambda value: value if value == _VECTOR else None)
extending.lower_builtin(operator.neg, _VECTOR)(_lower_vectors(ir.IRBuilder.fneg))


@_intrinsic
def broadcast(typing_context: Any, scalar: Any) -> Any:
    """Return a vector with `scalar` in every lane."""
    return _VECTOR(scalar), _lower_vectors(lambda builder, vector: vector)


@_intrinsic
def select_greater(typing_context: Any, left: Any, right: Any, if_true: Any, if_false: Any) -> Any:
    """Return `np.where(left > right, if_true, if_false)`."""

    def emit(builder: Any, left: Any, right: Any, *values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", left, right), *values)

    return _VECTOR(left, right, if_true, if_false), _lower_vectors(emit)


@_intrinsic
def sum_lanes(typing_context: Any, vector: Any) -> Any:
    """Return the sum of the lanes as a float64."""

    def emit(builder: Any, vector: Any) -> Any:
        for level in range(LANES.bit_length() - 1):
            partners = _INTEGERS([lane ^ (LANES // 2 >> level) for lane in range(LANES)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, partners))
        return builder.fpext(builder.extract_element(vector, ir.IntType(32)(0)), ir.DoubleType())

    return types.float64(vector), _lower_vectors(emit)


@_intrinsic
def split_exponent(typing_context: Any, vector: Any) -> Any:
    """Return (m, e) with `vector` = m · 2ᵉ and √½ ≤ m < √2, for positive values."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        root_half = _INTEGERS(int(np.float32(0.5**0.5).view(np.int32)))
        bits, mantissa_bits = builder.bitcast(arguments[0], _INTEGERS), _INTEGERS(23)
        exponent = builder.ashr(builder.sub(bits, root_half), mantissa_bits)
        mantissa = builder.sub(bits, builder.shl(exponent, mantissa_bits))
        parts = builder.bitcast(mantissa, _FLOATS), builder.sitofp(exponent, _FLOATS)
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_VECTOR, 2)(vector), lower


def _define_shuffle(lanes: Iterable[int]) -> Any:
    """Return an intrinsic that takes these `lanes` from the concatenation of two vectors."""
    indices = _INTEGERS(list(lanes))
    lower = _lower_vectors(lambda builder, *vectors: builder.shuffle_vector(*vectors, indices))
    return _intrinsic(lambda typing_context, left, right: (_VECTOR(left, right), lower))


take_even = _define_shuffle(range(0, 2 * LANES, 2))
take_odd = _define_shuffle(range(1, 2 * LANES, 2))
# The last lane of the left vector, then all but the last lane of the right one.
shift_right = _define_shuffle(range(LANES - 1, 2 * LANES - 1))
# The two lanes of the left vector between which each lane of a twice finer grid lies.
take_west = _define_shuffle(lane // 2 for lane in range(LANES))
take_east = _define_shuffle((lane + 1) // 2 for lane in range(LANES))
