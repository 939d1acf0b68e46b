"""Sixteen numbers that move as one: the vector type that kernels compute with.

`lanes(array)` views an array whose last axis has length 16. Indexing the other axes then loads or stores a whole
vector, and arithmetic on vectors is elementwise, just as NumPy would have it. A kernel therefore reads as the scalar
algorithm for one mixture component, and runs it for sixteen. LLVM maps a vector to the processor's registers.

A vector has the four arithmetic operations, with another vector or a scalar, and the functions of this module. It has
no comparisons and no unary minus. Only this module writes LLVM code, and a kernel's reader needs none of it.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from gmdi.models.arrays import Floats
from gmdi.models.kernels.compiler import Function, inlined

WIDTH = 16
CACHE_LINE = 64  # bytes
LEAST_EXPONENT = -60.0  # `exp` goes no lower, which keeps products clear of slow subnormal numbers

# For annotations. These types exist only inside compiled code.
Vector = Any
Lanes = Any  # an array of vectors


def aligned_empty(shape: tuple[int, ...], dtype: type = np.float32) -> Floats:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + CACHE_LINE, np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % CACHE_LINE  # `raw.ctypes` is far slower
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned(shape: tuple[int, ...], value: Floats | float, dtype: type = np.float64) -> Floats:
    """`aligned_empty`, filled with a value."""
    array = aligned_empty(shape, dtype)
    array[...] = value
    return array


def to_blocks(components: Floats) -> Floats:
    """From (components, entries) to (blocks, entries, 16). Copies of the last one fill the last block."""
    count, entries = components.shape
    full_blocks, left_over = divmod(count, WIDTH)
    blocks = aligned_empty((math.ceil(count / WIDTH), entries, WIDTH))
    blocks[:full_blocks] = components[: full_blocks * WIDTH].reshape(full_blocks, WIDTH, entries).transpose(0, 2, 1)
    if left_over:
        blocks[-1] = components[-1, :, None]
        blocks[-1, :, :left_over] = components[full_blocks * WIDTH :].T
    return blocks


# Numba needs a type for each new kind of value, and a model that says how LLVM holds it.


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, array: Any) -> None:
        self.array = array
        super().__init__(f"Lanes({array})")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), WIDTH))


class _LanesModel(models.ArrayModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind.array)


register_model(_VectorType)(_VectorModel)
register_model(_LanesType)(_LanesModel)

# A number in single precision, and the same as bits: its exponent, plus a bias, lies above its mantissa.
_SINGLE = _VectorType(types.float32)
_BITS = ir.VectorType(ir.IntType(32), WIDTH)
_MANTISSA_BITS = _BITS([23] * WIDTH)
_EXPONENT_BIAS = _BITS([127] * WIDTH)


def _primitive(typer: Function) -> Any:
    """An operation written in LLVM: `typer` gives its signature, and the function that emits it."""
    return intrinsic(typer)


def _convert(context: Any, builder: Any, value: Any, source: Any, target: Any) -> Any:
    """A scalar or a vector, as a vector of the target's precision."""
    llvm_type = context.get_value_type(target)
    if not isinstance(source, _VectorType):
        scalar = context.cast(builder, value, source, target.dtype)
        in_first_lane = builder.insert_element(llvm_type(None), scalar, _BITS.element(0))
        return builder.shuffle_vector(in_first_lane, in_first_lane, _BITS(None))  # every lane takes lane 0
    if source == target:
        return value
    return builder.fptrunc(value, llvm_type) if target == _SINGLE else builder.fpext(value, llvm_type)


def _address(context: Any, builder: Any, view: Any, view_type: Any, index: Any, index_type: Any) -> Any:
    """A pointer to one vector of a view. A single index counts vectors from the array's start, whatever its shape."""
    array = context.make_array(view_type.array)(context, builder, view)
    indices = [(index, index_type)]
    if isinstance(index_type, types.BaseTuple):
        indices = list(zip(cgutils.unpack_tuple(builder, index), index_type, strict=True))
    offset = context.get_constant(types.intp, 0)
    for length, (position, position_type) in zip(cgutils.unpack_tuple(builder, array.shape), indices, strict=False):
        offset = builder.add(builder.mul(offset, length), context.cast(builder, position, position_type, types.intp))
    llvm_type = context.get_value_type(_VectorType(view_type.array.dtype))
    return builder.gep(builder.bitcast(array.data, llvm_type.as_pointer()), [offset])


@_primitive
def lanes(_: Any, array: Any) -> Any:
    """View a C-contiguous array, whose last axis has length 16, as an array of vectors."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        if context.enable_nrt:
            context.nrt.incref(builder, array, args[0])
        return args[0]

    return (_LanesType(array)(array), emit) if array.layout == "C" else None


# Operators are typed and emitted in place. As overloads, each pair of types would be a function to compile.


def _type_of_load(_: Any) -> Any:
    return lambda view, index: _VectorType(view.array.dtype) if isinstance(view, _LanesType) else None


def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    view, index = signature.args
    return builder.load(_address(context, builder, args[0], view, args[1], index), align=4)


def _type_of_store(_: Any) -> Any:
    return lambda view, index, value: types.void if isinstance(view, _LanesType) else None


def _store(context: Any, builder: Any, signature: Any, args: Any) -> None:
    view, index, value = signature.args
    vector = _convert(context, builder, args[2], value, _VectorType(view.array.dtype))
    builder.store(vector, _address(context, builder, args[0], view, args[1], index), align=4)


type_callable(operator.getitem)(_type_of_load)
lower_builtin(operator.getitem, _LanesType, types.Any)(_load)
type_callable(operator.setitem)(_type_of_store)
lower_builtin(operator.setitem, _LanesType, types.Any, types.Any)(_store)


def _binary(instruction: Callable[[Any, Any, Any], Any], *operators: Any) -> Any:
    """An elementwise operation, which the operators then stand for. It has its first vector operand's precision."""

    def result_type(a: Any, b: Any) -> Any:
        return next((operand for operand in (a, b) if isinstance(operand, _VectorType)), None)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left = _convert(context, builder, args[0], signature.args[0], signature.return_type)
        right = _convert(context, builder, args[1], signature.args[1], signature.return_type)
        return instruction(builder, left, right)

    for python_operator in operators:
        type_callable(python_operator)(lambda _: result_type)
        for other in _VectorType, types.Number, types.Boolean:
            lower_builtin(python_operator, _VectorType, other)(emit)
        for scalar in types.Number, types.Boolean:
            lower_builtin(python_operator, scalar, _VectorType)(emit)
    return _primitive(lambda _, a, b: (result_type(a, b)(a, b), emit))


# "contract" lets a product and a sum become one instruction.
_binary(lambda builder, a, b: builder.fadd(a, b, flags=["contract"]), operator.add, operator.iadd)
_binary(lambda builder, a, b: builder.fsub(a, b, flags=["contract"]), operator.sub, operator.isub)
_binary(lambda builder, a, b: builder.fmul(a, b, flags=["contract"]), operator.mul, operator.imul)
_binary(lambda builder, a, b: builder.fdiv(a, b), operator.truediv, operator.itruediv)
maximum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
is_above = _binary(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">", a, b), a.type))  # 1 or 0


def _call(builder: Any, name: str, result_type: Any, *args: Any) -> Any:
    """Call one of LLVM's own functions, in its version for the vector that is the last argument."""
    bits = 32 if args[-1].type.element == ir.FloatType() else 64
    signature = ir.FunctionType(result_type, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, signature, f"{name}.v{WIDTH}f{bits}")
    return builder.call(function, args, fastmath=["reassoc", "nnan"])


@_primitive
def zeros_like(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return args[0].type(None)

    return vector(vector), emit


@_primitive
def sqrt(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _call(builder, "llvm.sqrt", args[0].type, args[0])

    return vector(vector), emit


@_primitive
def total(_: Any, vector: Any) -> Any:
    """The sum of a vector's lanes."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        scalar = args[0].type.element
        return _call(builder, "llvm.vector.reduce.fadd", scalar, scalar(0), args[0])

    return vector.dtype(vector), emit


@_primitive
def largest(_: Any, vector: Any) -> Any:
    """The largest of a vector's lanes."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _call(builder, "llvm.vector.reduce.fmax", args[0].type.element, args[0])

    return vector.dtype(vector), emit


@_primitive
def _exponent(_: Any, vector: Any) -> Any:
    """floor(log2(x)) of positive numbers, read from their bits."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        single = _convert(context, builder, args[0], vector, _SINGLE)
        biased = builder.lshr(builder.bitcast(single, _BITS), _MANTISSA_BITS)
        return builder.sitofp(builder.sub(biased, _EXPONENT_BIAS), args[0].type)

    return vector(vector), emit


@_primitive
def _power_of_two(_: Any, vector: Any) -> Any:
    """2 ** x of whole numbers from -126 to 127, written as bits."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        biased = builder.add(builder.fptosi(args[0], _BITS), _EXPONENT_BIAS)
        single = builder.bitcast(builder.shl(biased, _MANTISSA_BITS), context.get_value_type(_SINGLE))
        return _convert(context, builder, single, _SINGLE, vector)

    return vector(vector), emit


@_primitive
def _nearest(_: Any, vector: Any) -> Any:
    """The nearest whole numbers."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _call(builder, "llvm.rint", args[0].type, args[0])

    return vector(vector), emit


@inlined
def exp(x: Vector) -> Vector:
    """e ** x for x up to 88, to single precision: a power of two, times Taylor's series for the remainder r."""
    x = maximum(x, LEAST_EXPONENT)
    twos = _nearest(x * (1 / math.log(2)))
    r = x - twos * math.log(2)
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return _power_of_two(twos) * series


@inlined
def log(x: Vector) -> Vector:
    """The logarithm of numbers from 1e-37 to 1e37, to single precision.

    A power of two is taken out, which leaves a mantissa near 1. Its logarithm is the series for 2 artanh(s).
    """
    twos = _exponent(x * math.sqrt(2))
    mantissa = x * _power_of_two(0 - twos)
    s = (mantissa - 1) / (mantissa + 1)
    square = s * s
    return twos * math.log(2) + s * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))
