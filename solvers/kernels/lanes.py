"""`Lanes`: a run of float32 values that Numba code treats as one number.

LLVM maps them to the widest registers that the CPU has. Unlike automatic vectorisation, this
cannot silently fall back to scalar code, and it fixes the order of every sum.

A kernel reads WIDTH neighbouring entries with `load(array, index)`, computes with +, −, * and /
as on numbers, and writes with `store`. To read a kernel, take a `Lanes` for a single number: the
loops then do what they say, WIDTH entries at a time. The rest of this file teaches Numba the type.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

# What Numba compiles for: this CPU, unless NUMBA_CPU_FEATURES names other features.
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
# Two registers' worth: one leaves the CPU waiting on its own results, and four spill.
WIDTH = 32 if "+avx512f" in _FEATURES else 16
_INT = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTS = ir.VectorType(_INT, WIDTH)
_FUSE = ("contract",)  # LLVM's flag that lets a product and a sum become one instruction
CACHE_LINE_BYTES = 64
FLOAT32_BYTES = 4
MANTISSA_BITS = 23  # of a float32


def padded(length: int) -> int:
    """`length`, rounded up to whole `Lanes`."""
    return -(-length // WIDTH) * WIDTH


def padded_zeros(*shape: int) -> np.ndarray:
    """float32 zeros on a cache-line boundary, the last axis rounded up to whole `Lanes`."""
    return _aligned(np.zeros, shape)


def padded_empty(*shape: int) -> np.ndarray:
    """As `padded_zeros`, with any values: the part that is never used costs nothing."""
    return _aligned(np.empty, shape)


def _aligned(allocate: Callable[..., np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    shape = (*shape[:-1], padded(shape[-1]))
    block = allocate(math.prod(shape) + CACHE_LINE_BYTES // FLOAT32_BYTES, np.float32)
    address = ctypes.addressof(ctypes.c_char.from_buffer(block.data))  # `block.ctypes` is slow
    return np.ndarray(shape, np.float32, block, -address % CACHE_LINE_BYTES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


Lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """`value` itself if it is Lanes; a number in every lane otherwise."""
    if kind == Lanes:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_FLOATS(ir.Undefined), number, _INT(0))
    return builder.shuffle_vector(first, first, _INTS(0))


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's lowering of a function whose arguments are all widened to Lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_widen(context, builder, *pair) for pair in pairs))

    return lower


def _define(operation: Any, instruction: str) -> None:
    """Have a Python operator on Lanes, or on Lanes and a number, be this LLVM instruction."""
    type_callable(operation)(lambda _: lambda a, b: Lanes if Lanes in (a, b) else None)
    lower = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSE))
    for pair in [(Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)]:
        lower_builtin(operation, *pair)(lower)


for _operation in (operator.add, operator.iadd):
    _define(_operation, "fadd")
for _operation in (operator.sub, operator.isub):
    _define(_operation, "fsub")
for _operation in (operator.mul, operator.imul):
    _define(_operation, "fmul")
for _operation in (operator.truediv, operator.itruediv):
    _define(_operation, "fdiv")


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """A pointer to the Lanes at array[index], which are the first two of `values`."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    pairs = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    pointer = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
    return builder.bitcast(pointer, _FLOATS.as_pointer())


def _is_contiguous_float32(array: Any) -> bool:
    return array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The Lanes that start at `array[index]`; `index` is a tuple."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(
            _address(context, builder, signature.args, values), align=4, typ=_FLOATS
        )

    return (Lanes(array, index), lower) if _is_contiguous_float32(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write the Lanes `value` from `array[index]` on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature.args, values), align=4)

    return (types.void(array, index, Lanes), lower) if _is_contiguous_float32(array) else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to fetch the Lanes at `array[index]`. An index past the end is harmless."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        start = builder.bitcast(
            _address(context, builder, signature.args, values), cgutils.voidptr_t
        )
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, locality, of_data = _INT(0), _INT(2), _INT(1)
        for offset in range(0, FLOAT32_BYTES * WIDTH, CACHE_LINE_BYTES):
            line = builder.gep(start, [_INT(offset)])
            builder.call(function, [line, for_reading, locality, of_data])

    return types.void(array, index), lower


@intrinsic
def fill(_: Any, value: Any) -> Any:
    """A number in every lane."""
    return Lanes(value), _lanewise(lambda builder, x: x)


@intrinsic
def where_above(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where a > b, and `no` in the others."""

    def emit(builder: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b), yes, no)

    return Lanes(a, b, yes, no), _lanewise(emit)


@intrinsic
def any_above(_: Any, a: Any, b: Any) -> Any:
    """Whether a > b in any lane."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(a, b), _lanewise(emit)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    """The larger of a and b, in each lane."""
    return Lanes(a, b), _lanewise(_larger)


@intrinsic
def square_root(_: Any, value: Any) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        name = f"llvm.sqrt.v{WIDTH}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x])

    return Lanes(Lanes), _lanewise(emit)


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of all lanes, pairwise."""

    def emit(builder: Any, x: Any) -> Any:
        while x.type.count > 1:
            half = x.type.count // 2
            low = ir.VectorType(_INT, half)(list(range(half)))
            high = ir.VectorType(_INT, half)(list(range(half, 2 * half)))
            x = builder.fadd(builder.shuffle_vector(x, x, low), builder.shuffle_vector(x, x, high))
        return builder.extract_element(x, _INT(0))

    return types.float32(Lanes), _lanewise(emit)


EXP_LIMIT = 25.0  # of the argument of `clamped_exp`
# 2^f on [−0.5, 0.5], highest power first.
_POWER_OF_TWO = np.polynomial.Chebyshev.interpolate(np.exp2, 5, [-0.5, 0.5]).convert(
    kind=np.polynomial.Polynomial
)
_COEFFICIENTS = [float(np.float32(c)) for c in _POWER_OF_TWO.coef[::-1]]


@intrinsic
def clamped_exp(_: Any, value: Any) -> Any:
    """exp(x) to 3e-6, with x held within ±EXP_LIMIT so that no product turns denormal and slow."""

    def emit(builder: Any, x: Any) -> Any:
        limit = _FLOATS(EXP_LIMIT)
        x = _larger(builder, x, _FLOATS(-EXP_LIMIT))
        x = builder.select(builder.fcmp_ordered("<", x, limit), x, limit)
        # exp(x) = 2^n · 2^f, for a whole n and a fraction f. A polynomial gives 2^f.
        x = builder.fmul(x, _FLOATS(math.log2(math.e)))
        magic = _FLOATS(1.5 * 2**MANTISSA_BITS)  # adding it leaves round(x) in the low bits
        shifted = builder.fadd(x, magic)
        fraction = builder.fsub(x, builder.fsub(shifted, magic))
        power = _FLOATS(_COEFFICIENTS[0])
        for coefficient in _COEFFICIENTS[1:]:
            product = builder.fmul(power, fraction, flags=_FUSE)
            power = builder.fadd(product, _FLOATS(coefficient), flags=_FUSE)
        exponent = builder.shl(builder.bitcast(shifted, _INTS), _INTS(MANTISSA_BITS))
        return builder.bitcast(builder.add(builder.bitcast(power, _INTS), exponent), _FLOATS)

    return Lanes(Lanes), _lanewise(emit)
