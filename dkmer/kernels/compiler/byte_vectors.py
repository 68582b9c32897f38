"""Vectors of LANES unsigned bytes, which kernels keep in registers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dkmer.kernels.compiler.intrinsics import (
    VectorType,
    call_llvm,
    pointer_to_lanes,
    repeated,
    splat,
)
from dkmer.kernels.lanes import LANES

_IR_TYPE = splat(0).type
_BYTES = VectorType("Bytes", LANES, 8)


def _shuffled(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    choice = ir.Constant(ir.VectorType(ir.IntType(32), LANES), list(lanes))
    return builder.shuffle_vector(first, second, choice)


@intrinsic
def bytes_of(typing: Any, value: Any) -> Any:
    """A vector with this value in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return repeated(builder, args[0], LANES)

    return _BYTES(types.uint8), build


@intrinsic
def store_bytes(typing: Any, data: Any, at: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], pointer_to_lanes(context, builder, data, args[0], args[1]), align=1)

    return types.none(data, types.int64, _BYTES), build


@intrinsic
def add_bytes(typing: Any, first: Any, second: Any) -> Any:
    """The sum in each lane, or 255 if that is less."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call_llvm(builder, "uadd.sat", *args)

    return _BYTES(_BYTES, _BYTES), build


@intrinsic
def least_bytes(typing: Any, first: Any, second: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call_llvm(builder, "umin", *args)

    return _BYTES(_BYTES, _BYTES), build


@intrinsic
def lanes_up(typing: Any, vector: Any) -> Any:
    """Each lane takes the value of the one before it, and the first takes 255."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _shuffled(builder, splat(255), args[0], range(LANES - 1, 2 * LANES - 1))

    return _BYTES(_BYTES), build


@intrinsic
def lanes_down(typing: Any, vector: Any) -> Any:
    """Each lane takes the value of the one after it, and the last takes 255."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _shuffled(builder, args[0], splat(255), range(1, LANES + 1))

    return _BYTES(_BYTES), build


@intrinsic
def where_bases(typing: Any, word: Any, vector: Any) -> Any:
    """The vector, with 0 in each lane n for which bits 2 n and 2 n + 1 of the word are both 0."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        everywhere = builder.bitcast(repeated(builder, args[0], LANES // 8), _IR_TYPE)
        # Each half of the vector reads its own copy of the word, which is quicker.
        places = (lane // 4 + (lane & LANES // 2) for lane in range(LANES))
        own_bits = ir.Constant(_IR_TYPE, [3 << 2 * (lane % 4) for lane in range(LANES)])
        bits = builder.and_(_shuffled(builder, everywhere, everywhere, places), own_bits)
        return builder.select(builder.icmp_unsigned("!=", bits, splat(0)), args[1], splat(0))

    return _BYTES(types.uint64, _BYTES), build
