"""A float32 vector as wide as the processor's registers, for use inside numba kernels.

Each of its `LANES` numbers is a "lane", and belongs to another streamline. One instruction works on
all lanes at once (SIMD). Left to itself, LLVM keeps to 256 bits and spills the running minima to
memory. With this type, the distance kernels read like scalar code and compile to the instructions
that one would write by hand.
"""

import math
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.extending import intrinsic, models, overload, register_model


def _has_avx512() -> bool:
    chosen = config.CPU_FEATURES
    return "+avx512f" in (binding.get_host_cpu_features().flatten() if chosen is None else chosen)


# The numbers in a vector. Derived: a register of 512 or 256 bits holds that many float32.
LANES = 16 if _has_avx512() else 8
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_FUSED = ("contract",)  # lets LLVM fuse a multiplication and an addition


class _Lanes(types.Type):
    pass


_lanes = _Lanes("Lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def empty_aligned(shape: tuple[int, ...]) -> np.ndarray:
    """Return an empty float32 array that is aligned so that no vector straddles two cache lines."""
    size = math.prod(shape)
    buffer = np.empty(size + LANES, np.float32)
    return buffer[-buffer.ctypes.data // 4 % LANES :][:size].reshape(shape)


def aligned(values: np.ndarray) -> np.ndarray:
    """Return a copy of `values` that is aligned like `empty_aligned`."""
    copy = empty_aligned(values.shape)
    copy[...] = values
    return copy


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _FLOATS.as_pointer())


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """Read `LANES` values of a contiguous float32 array from flat index `start`, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4, typ=_FLOATS)

    return _lanes(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    """Write a vector into a contiguous float32 array at flat index `start`, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return types.void(array, types.intp, _lanes), emit


@intrinsic
def prefetch(typing: Any, array: Any, start: Any) -> Any:
    """Begin to bring a contiguous array's value at flat index `start` into the cache."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = _address(context, builder, signature, args)
        address = builder.bitcast(vector, ir.IntType(8).as_pointer())
        how = map(ir.IntType(32), (0, 3, 1))  # to be read, in the nearest cache, as data
        _call(builder, "llvm.prefetch.p0i8", ir.VoidType(), [address, *how])

    return types.void(array, types.intp), emit


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_FLOATS(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS([0] * LANES))


@intrinsic
def broadcast(typing: Any, value: Any) -> Any:
    """Broadcast one number to every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _spread(builder, args[0])

    return _lanes(types.float32), emit


@intrinsic
def load_broadcast(typing: Any, array: Any, index: Any) -> Any:
    """Broadcast the value at a flat `index` of a contiguous float32 array, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return _spread(builder, builder.load(builder.gep(data, [args[1]]), typ=ir.FloatType()))

    return _lanes(array, types.intp), emit


def _call(builder: Any, name: str, result: Any, args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(builder.module.declare_intrinsic(name, fnty=kind), args)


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
    """Return the vector `np.where(left < right, then, otherwise)`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args[:2]), *args[2:])

    return _lanes(_lanes, _lanes, _lanes, _lanes), emit


@intrinsic
def byte_pairs(typing: Any, array: Any, start: Any, offsets: Any) -> Any:
    """Return the vectors `array[start + offsets]` and `array[start + offsets + 1]`, unchecked.

    `array` holds bytes, and `offsets` is a vector of whole numbers.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        first, indices = builder.gep(data, [args[1]]), builder.fptosi(args[2], _INTEGERS)
        pair = ir.IntType(16)
        pairs = ir.VectorType(pair, LANES)(ir.Undefined)
        for lane in map(ir.IntType(32), range(LANES)):
            address = builder.gep(first, [builder.extract_element(indices, lane)])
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
    """Return the smallest of the lanes, none of which may be negative."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = [builder.bitcast(args[0], _INTEGERS)]
        smallest = _call(builder, f"llvm.vector.reduce.smin.v{LANES}i32", ir.IntType(32), bits)
        return builder.bitcast(smallest, ir.FloatType())

    return types.float32(_lanes), emit


@intrinsic
def at_most(typing: Any, value: Any, limit: Any) -> Any:
    """Return a bit mask, whose bit i is set if lane i does not exceed the float32 `limit`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        passed = builder.fcmp_ordered("<=", args[0], _spread(builder, args[1]))
        return builder.zext(builder.bitcast(passed, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(_lanes, types.float32), emit


@intrinsic
def any_less(typing: Any, left: Any, right: Any) -> Any:
    """Return whether any lane of `left` is less than the same lane of `right`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_lanes, _lanes), emit


@intrinsic
def first_lane(typing: Any, bits: Any) -> Any:
    """Return the number of the lowest lane that is set in a mask from `at_most`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), emit


def _lanewise(operation: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        return _lanes(_lanes, _lanes), lambda _, builder, __, args: operation(builder, *args)

    return apply


def _choice(comparison: str) -> Any:
    # The floats are compared as integers, which leaves the processor's multipliers free. That gives
    # the right order unless both are negative.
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
