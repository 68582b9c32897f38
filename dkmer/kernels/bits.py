"""Bit strings in arrays of uint64: bit i is bit i % 64 of word i // 64.

DNA takes two bits a base (A, C, G, T = 0, 1, 2, 3), the first base lowest.
"""

from typing import Any

from numpy import int64, uint64

from dkmer.kernels.intrinsics import bit_length, reverse_bytes, trailing_zeros
from dkmer.kernels.jit import Array, step

ZERO, ONE, THREE = uint64(0), uint64(1), uint64(3)
LOW_HALF = uint64(0xFFFFFFFF)
ODD_BITS = uint64(0x5555555555555555)
_PAIRS, _NIBBLES = uint64(0x3333333333333333), uint64(0x0F0F0F0F0F0F0F0F)


@step
def get_bits(words: Array, at: Any, count: Any) -> Any:
    """The `count` bits, 0 to 64, from bit `at`.

    Whether they reach into a second word cannot be predicted, so nothing branches on it: the word
    of their last bit is always read, and adds nothing if it is the same one.
    """
    if count <= 0:
        return ZERO
    first = words[uint64(at >> 6)]
    last = words[uint64((at + count - 1) >> 6)]
    shift = at & 63
    return ((first >> shift) | (last << 1 << (63 - shift))) & (~ZERO >> (64 - count))


@step
def put_bits(words: Array, at: Any, value: Any, count: Any) -> Any:
    """Set `count` bits that are still zero to the uint64 `value`. Returns the next position."""
    if count > 0:
        words[uint64(at >> 6)] |= value << (at & 63)
        words[uint64((at + count - 1) >> 6)] |= value >> 1 >> (63 - (at & 63))
    return at + count


@step
def copy_bits(target: Array, to: Any, source: Array, at: Any, count: Any) -> Any:
    """Copy any number of bits onto zeros. Returns the next position in `target`."""
    while count > 0:
        piece = 64 if count > 64 else count
        to = put_bits(target, to, get_bits(source, at, piece), piece)
        at += piece
        count -= piece
    return to


@step
def put_gamma(words: Array, at: Any, value: Any) -> Any:
    """Write Elias's gamma code of an int64 of n + 1 bits: n zeros, a one, its n low bits."""
    low = bit_length(value) - 1
    return put_bits(words, at + low, uint64(((value - (1 << low)) << 1) | 1), low + 1)


@step
def get_gamma(words: Array, at: Any) -> tuple[Any, Any]:
    """Read a gamma code, which a spare word must follow. Returns it and the next position."""
    low = trailing_zeros(get_bits(words, at, 64))
    return int64(get_bits(words, at + low + 1, low)) | (1 << low), at + 2 * low + 1


@step
def reverse_complement(bases: Any, count: Any) -> Any:
    """The other strand of the `count` bases, 1 to 32, in a word."""
    word = reverse_bytes(~bases)
    word = ((word >> 4) & _NIBBLES) | ((word & _NIBBLES) << 4)
    word = ((word >> 2) & _PAIRS) | ((word & _PAIRS) << 2)
    return word >> (64 - 2 * count)


@step
def copy_bases(target: Array, to: Any, bases: Array, at: Any, count: Any, flip: Any) -> None:
    """Copy `count` bases onto zeros, or with `flip` their reverse complement."""
    while count > 0:
        piece = 32 if count > 32 else count
        count -= piece
        if flip:
            word = reverse_complement(get_bits(bases, 2 * (at + count), 2 * piece), piece)
        else:
            word = get_bits(bases, 2 * at, 2 * piece)
            at += piece
        put_bits(target, 2 * to, word, 2 * piece)
        to += piece
