"""Words of 256 bits, which kernels keep in vector registers.

LLVM maps them onto whatever the processor has: one register with AVX2, or two with NEON.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dkmer.kernels.compiler.intrinsics import VectorType, check_bounds, repeated
from dkmer.kernels.lanes import WIDE_WORDS

_VECTOR = ir.VectorType(ir.IntType(64), WIDE_WORDS)
_WIDE = VectorType("WideWord", WIDE_WORDS, 64)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, number: Any) -> Any:
    """A pointer to a wide word of an array of uint64, checked when bounds checking is on."""
    view = context.make_array(kind)(context, builder, array)
    first = builder.mul(number, number.type(WIDE_WORDS))
    check_bounds(context, builder, view, first, builder.add(first, first.type(WIDE_WORDS - 1)))
    return builder.bitcast(builder.gep(view.data, [first]), _VECTOR.as_pointer())


@intrinsic
def wide_zero(typing: Any) -> Any:
    """A wide word with no bit set."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return ir.Constant(_VECTOR, None)

    return _WIDE(), build


@intrinsic
def load_wide(typing: Any, words: Any, number: Any) -> Any:
    """The wide word of this number in a contiguous array of uint64, whatever its shape."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, words, args[0], args[1]), align=8)

    return _WIDE(words, types.int64), build


@intrinsic
def store_wide(typing: Any, words: Any, number: Any, value: Any) -> Any:
    """The opposite of `load_wide`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _pointer(context, builder, words, args[0], args[1]), align=8)

    return types.none(words, types.int64, _WIDE), build


@intrinsic
def add_bits(typing: Any, total: Any, first: Any, second: Any) -> Any:
    """Add three bits at each of the 256 places. Returns the low bits and the carries."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        either = builder.xor(args[1], args[2])
        carries = builder.or_(builder.and_(args[1], args[2]), builder.and_(args[0], either))
        low_bits = builder.xor(args[0], either)
        return context.make_tuple(builder, signature.return_type, [low_bits, carries])

    return types.UniTuple(_WIDE, 2)(_WIDE, _WIDE, _WIDE), build


@intrinsic
def append_bit(typing: Any, numbers: Any, source: Any, bit: Any) -> Any:
    """Double each 16-bit field of `numbers`, and add that `bit` of the same field of `source`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lowest_bits = ir.Constant(_VECTOR, [0x0001000100010001] * WIDE_WORDS)
        chosen = builder.and_(
            builder.lshr(args[1], repeated(builder, args[2], WIDE_WORDS)), lowest_bits
        )
        return builder.or_(builder.add(args[0], args[0]), chosen)

    return _WIDE(_WIDE, _WIDE, types.int64), build
