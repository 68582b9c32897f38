"""Austin Appleby's MurmurHash3, the x64 128-bit one."""

from typing import Any

from numpy import uint64

from dkmer.kernels.bits import ZERO
from dkmer.kernels.intrinsics import word_at
from dkmer.kernels.jit import Array, step

_C1, _C2 = uint64(0x87C37B91114253D5), uint64(0x4CF5AD432745937F)


@step
def _rotated(word: Any, bits: Any) -> Any:
    return (word << bits) | (word >> (64 - bits))


@step
def _finished(word: Any) -> Any:
    word = (word ^ (word >> 33)) * uint64(0xFF51AFD7ED558CCD)
    word = (word ^ (word >> 33)) * uint64(0xC4CEB9FE1A85EC53)
    return word ^ (word >> 33)


@step
def murmur3(data: Array, start: Any, length: Any, seed: Any) -> Any:
    """The first word of the hash of some bytes, which 16 more of any value must follow."""
    first = second = uint64(seed)
    rest = length & 15
    for at in range(start, start + length - rest, 16):
        first ^= _rotated(word_at(data, at) * _C1, 31) * _C2
        first = (_rotated(first, 27) + second) * uint64(5) + uint64(0x52DCE729)
        second ^= _rotated(word_at(data, at + 8) * _C2, 33) * _C1
        second = (_rotated(second, 31) + first) * uint64(5) + uint64(0x38495AB5)
    low_bytes = ~(~ZERO << 8 * (rest & 7))
    low = word_at(data, start + length - rest) & (low_bytes if rest < 8 else ~ZERO)
    high = word_at(data, start + length - rest + 8) & (ZERO if rest < 8 else low_bytes)
    first ^= _rotated(low * _C1, 31) * _C2
    second ^= _rotated(high * _C2, 33) * _C1
    first, second = first ^ uint64(length), second ^ uint64(length)
    first += second
    return _finished(first) + _finished(second + first)
