"""Austin Appleby's MurmurHash3, the x64 128-bit one."""

from typing import Any

from numpy import uint64

from dkmer.kernels.bits import ZERO
from dkmer.kernels.jit import Array, step

_C1, _C2 = uint64(0x87C37B91114253D5), uint64(0x4CF5AD432745937F)


@step
def _rotated(word: Any, bits: Any) -> Any:
    return (word << bits) | (word >> (64 - bits))


@step
def _word_at(data: Array, at: Any) -> Any:
    """Eight bytes, the first lowest; zeros past the end."""
    word, start = ZERO, min(at, len(data) - 8)
    if start < 0:
        for place in range(len(data) - 1, at - 1, -1):
            word = (word << 8) | uint64(data[uint64(place)])
    elif at < len(data):
        for place in range(8):
            word |= uint64(data[uint64(start) + uint64(place)]) << (8 * place)
        word >>= 8 * (at - start)
    return word


@step
def _finished(word: Any) -> Any:
    word = (word ^ (word >> 33)) * uint64(0xFF51AFD7ED558CCD)
    word = (word ^ (word >> 33)) * uint64(0xC4CEB9FE1A85EC53)
    return word ^ (word >> 33)


@step
def murmur3(data: Array, seed: Any) -> Any:
    """The first word of the hash of an array of bytes."""
    first = second = uint64(seed)
    for at in range(0, len(data), 16):
        whole = at + 16 <= len(data)
        first ^= _rotated(_word_at(data, at) * _C1, 31) * _C2
        if whole:
            first = (_rotated(first, 27) + second) * uint64(5) + uint64(0x52DCE729)
        second ^= _rotated(_word_at(data, at + 8) * _C2, 33) * _C1
        if whole:
            second = (_rotated(second, 31) + first) * uint64(5) + uint64(0x38495AB5)
    first, second = first ^ uint64(len(data)), second ^ uint64(len(data))
    first += second
    return _finished(first) + _finished(second + first)
