"""A float32 vector as wide as the processor's registers, for use inside numba kernels.

Left to itself, LLVM keeps to 256 bits and spills the running minima to memory. With this type the
distance kernels read like scalar code and compile to the instructions one would write by hand.
"""

import math
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, models, overload, register_model


def _has_avx512() -> bool:
    chosen = config.CPU_FEATURES
    return "+avx512f" in (binding.get_host_cpu_features().flatten() if chosen is None else chosen)


LANES = 16 if _has_avx512() else 8
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_FUSED = ("contract",)


class _Lanes(types.Type):
    pass


_lanes = _Lanes("Lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def empty_aligned(shape: tuple[int, ...]) -> np.ndarray:
    """A contiguous float32 array in which no vector straddles two cache lines."""
    size = math.prod(shape)
    room = np.empty(size + LANES, np.float32)
    return room[-room.ctypes.data // 4 % LANES :][:size].reshape(shape)


def aligned(values: np.ndarray) -> np.ndarray:
    """A copy in such an array."""
    copy = empty_aligned(values.shape)
    copy[...] = values
    return copy


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _FLOATS.as_pointer())


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """The `LANES` values of a contiguous float32 array from flat index `start`, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4, typ=_FLOATS)

    return _lanes(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    """The inverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return types.void(array, types.intp, _lanes), emit


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_FLOATS(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS([0] * LANES))


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """One number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _spread(builder, args[0])

    return _lanes(types.float32), emit


@intrinsic
def load_spread(typing: Any, array: Any, index: Any) -> Any:
    """The value at a flat `index` of a contiguous float32 array in every lane, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return _spread(builder, builder.load(builder.gep(data, [args[1]]), typ=ir.FloatType()))

    return _lanes(array, types.intp), emit


def _call(builder: Any, name: str, result: Any, args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(get_or_insert_function(builder.module, kind, name), args)


def _each_lane(name: str) -> Any:
    @intrinsic
    def apply(typing: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _call(builder, f"llvm.{name}.v{LANES}f32", _FLOATS, args)

        return _lanes(_lanes), emit

    return apply


sqrt, absolute, floor = map(_each_lane, ("sqrt", "fabs", "floor"))


@intrinsic
def if_less(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """The lanes of `then` where `left` is less than `right`, and those of `otherwise` elsewhere."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args[:2]), *args[2:])

    return _lanes(_lanes, _lanes, _lanes, _lanes), emit


@intrinsic
def byte_pairs(typing: Any, array: Any, start: Any, offsets: Any) -> Any:
    """The byte at `start` plus each lane's whole number, and the next byte; unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        first, places = builder.gep(data, [args[1]]), builder.fptosi(args[2], _INTEGERS)
        pair = ir.IntType(16)
        pairs = ir.VectorType(pair, LANES)(ir.Undefined)
        for lane in map(ir.IntType(32), range(LANES)):
            address = builder.gep(first, [builder.extract_element(places, lane)])
            value = builder.load(builder.bitcast(address, pair.as_pointer()), align=1, typ=pair)
            pairs = builder.insert_element(pairs, value, lane)
        both = builder.zext(pairs, _INTEGERS)
        low = builder.and_(both, _INTEGERS([255] * LANES))
        high = builder.lshr(both, _INTEGERS([8] * LANES))
        halves = (low, high) if sys.byteorder == "little" else (high, low)
        floats = [builder.sitofp(half, _FLOATS) for half in halves]
        return context.make_tuple(builder, signature.return_type, floats)

    return types.UniTuple(_lanes, 2)(array, types.intp, _lanes), emit


@intrinsic
def least(typing: Any, value: Any) -> Any:
    """The smallest of the lanes, none of which may be negative."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = [builder.bitcast(args[0], _INTEGERS)]
        smallest = _call(builder, f"llvm.vector.reduce.smin.v{LANES}i32", ir.IntType(32), bits)
        return builder.bitcast(smallest, ir.FloatType())

    return types.float32(_lanes), emit


@intrinsic
def at_most(typing: Any, value: Any, limit: Any) -> Any:
    """An integer whose bit i says that lane i does not exceed the float32 `limit`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        passed = builder.fcmp_ordered("<=", args[0], _spread(builder, args[1]))
        return builder.zext(builder.bitcast(passed, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(_lanes, types.float32), emit


@intrinsic
def any_less(typing: Any, left: Any, right: Any) -> Any:
    """Whether any lane of `left` is less than that of `right`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_lanes, _lanes), emit


@intrinsic
def first_lane(typing: Any, bits: Any) -> Any:
    """The lowest lane that a result of `at_most` holds."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), emit


def _lanewise(operation: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        return _lanes(_lanes, _lanes), lambda _, builder, __, args: operation(builder, *args)

    return apply


def _choice(comparison: str) -> Any:
    # Non-negative floats sort as their bits do, and integer minima leave the multipliers free.
    def choose(builder: Any, left: Any, right: Any) -> Any:
        bits = [builder.bitcast(value, _INTEGERS) for value in (left, right)]
        chosen = builder.select(builder.icmp_signed(comparison, *bits), *bits)
        return builder.bitcast(chosen, _FLOATS)

    return _lanewise(choose)


smaller = _choice("<")
larger = _choice(">")


def _arithmetic(symbol: Any, instruction: str) -> None:
    apply = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSED))

    @overload(symbol)
    def implement(left, right):  # type: ignore[no-untyped-def]
        if left == right == _lanes:
            return lambda left, right: apply(left, right)


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")
_arithmetic(operator.truediv, "fdiv")
