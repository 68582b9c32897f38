"""Compare sequences that are packed at two bits a base, in vector lanes."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dkmer.kernels.compiler.intrinsics import call_llvm, mask_of, pointer_to_lanes, repeated, splat
from dkmer.kernels.lanes import LANES

_WORD_COUNT = 8
_WORD = ir.IntType(64)
_WORDS = ir.VectorType(_WORD, _WORD_COUNT)


def _each(value: int) -> Any:
    return ir.Constant(_WORDS, [value] * _WORD_COUNT)


def _bases_at(context: Any, builder: Any, kind: Any, packed: Any, position: Any) -> Any:
    """The 32 bases of each lane, from any position."""
    first_byte = builder.ashr(position, _WORD(2))
    bits = repeated(builder, builder.shl(builder.and_(position, _WORD(3)), _WORD(1)), _WORD_COUNT)
    loaded = []
    for byte in (first_byte, builder.add(first_byte, _WORD(1))):
        place = pointer_to_lanes(context, builder, kind, packed, byte, 8 * _WORD_COUNT)
        loaded.append(builder.load(builder.bitcast(place, _WORDS.as_pointer()), align=1))
    rest = builder.shl(loaded[1], builder.sub(_each(8), bits))
    return builder.or_(builder.lshr(loaded[0], bits), rest)


def _unless_empty(context: Any, builder: Any, kind: Any, packed: Any, position: Any) -> Any:
    """As `_bases_at`, but zeros from an empty array."""
    size = context.make_array(kind)(context, builder, packed).nitems
    before = builder.block
    with builder.if_then(builder.icmp_signed("!=", size, _WORD(0)), likely=False):
        bases = _bases_at(context, builder, kind, packed, position)
        inside = builder.block
    result = builder.phi(_WORDS)
    result.add_incoming(_each(0), before)
    result.add_incoming(bases, inside)
    return result


def _first_bases(builder: Any, count: Any) -> Any:
    """The low bit of each of the first `count` bases."""
    starts = ir.Constant(_WORDS, [64 * lane for lane in range(_WORD_COUNT)])
    bits = builder.sub(repeated(builder, builder.shl(count, _WORD(1)), _WORD_COUNT), starts)
    bits = builder.select(builder.icmp_signed(">", bits, _each(0)), bits, _each(0))
    some = builder.sub(builder.shl(_each(1), builder.and_(bits, _each(63))), _each(1))
    kept = builder.select(builder.icmp_signed(">", bits, _each(63)), _each(-1), some)
    return builder.and_(kept, _each(0x5555555555555555))


def _counts_as_bytes(builder: Any, words: Any) -> Any:
    counts = builder.trunc(
        call_llvm(builder, "ctpop", words), ir.VectorType(ir.IntType(8), _WORD_COUNT)
    )
    return builder.bitcast(counts, _WORD)


@intrinsic
def compare_words(
    typing: Any,
    first: Any,
    first_unknown: Any,
    first_at: Any,
    second: Any,
    second_unknown: Any,
    second_at: Any,
    most: Any,
) -> Any:
    """Compare eight words of 32 bases, but no more than `most` bases.

    It gives two words. Byte n of the first counts the bases that differ in word n, and byte n of
    the second counts the places that either sequence marks as unknown. Those never differ.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        unknown = builder.or_(
            _unless_empty(context, builder, first_unknown, args[1], args[2]),
            _unless_empty(context, builder, second_unknown, args[4], args[5]),
        )
        changed = builder.xor(
            _bases_at(context, builder, first, args[0], args[2]),
            _bases_at(context, builder, second, args[3], args[5]),
        )
        differ = builder.or_(changed, builder.lshr(changed, _each(1)))
        differ = builder.and_(differ, builder.not_(unknown))
        wanted = _first_bases(builder, args[6])
        counts = [_counts_as_bytes(builder, builder.and_(one, wanted)) for one in (differ, unknown)]
        return context.make_tuple(builder, signature.return_type, counts)

    position = types.int64
    result = types.UniTuple(types.uint64, 2)
    return result(first, first_unknown, position, second, second_unknown, position, position), build


@intrinsic
def three_equal(typing: Any, data: Any, at: Any, word: Any) -> Any:
    """Bit i of the result: the three bytes from `at + i` equal the lowest three of `word`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, second, third = _equal_bytes(context, builder, data, args, 3)
        return mask_of(builder, builder.and_(builder.and_(first, second), third))

    return types.int64(data, types.int64, types.uint64), build


@intrinsic
def two_of_seven_equal(typing: Any, data: Any, at: Any, word: Any) -> Any:
    """Bit i of the result: two or more of the seven bytes from `at + i` equal those of `word`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        count = splat(0)
        for are_equal in _equal_bytes(context, builder, data, args, 7):
            count = builder.add(count, builder.zext(are_equal, count.type))
        return mask_of(builder, builder.icmp_signed(">", count, splat(1)))

    return types.int64(data, types.int64, types.uint64), build


def _equal_bytes(context: Any, builder: Any, kind: Any, args: Any, count: int) -> list[Any]:
    """Flag i of vector n: the byte at `at + i + n` equals byte n of the word."""
    data, at, word = args
    own = builder.bitcast(word, ir.VectorType(ir.IntType(8), 8))
    flags = []
    for byte in range(count):
        place = pointer_to_lanes(context, builder, kind, data, builder.add(at, _WORD(byte)))
        chosen = ir.Constant(ir.VectorType(ir.IntType(32), LANES), [byte] * LANES)
        wanted = builder.shuffle_vector(own, own, chosen)
        flags.append(builder.icmp_unsigned("==", builder.load(place, align=1), wanted))
    return flags
