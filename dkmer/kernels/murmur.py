"""Austin Appleby's MurmurHash3, the x64 128-bit one."""

from typing import Any

from numpy import uint64

from dkmer.kernels.bits import ZERO
from dkmer.kernels.intrinsics import rotate_left, word_at
from dkmer.kernels.jit import Array, step

SOURMASH_SEED = 42
_C1, _C2 = uint64(0x87C37B91114253D5), uint64(0x4CF5AD432745937F)
ESTIMATE_ERROR = 1 << 32
"""An estimate differs from its hash by less than this, modulo 2**64."""
_LAST_FACTOR = uint64(0xC4CEB9FE1A85EC53)


@step
def _half_finished(word: Any) -> Any:
    word = (word ^ (word >> 33)) * uint64(0xFF51AFD7ED558CCD)
    return word ^ (word >> 33)


@step
def _finished(word: Any) -> Any:
    word = _half_finished(word) * _LAST_FACTOR
    return word ^ (word >> 33)


@step
def add_block(first: Any, second: Any, low: Any, high: Any) -> tuple[Any, Any]:
    """The state, which starts as the seed twice, after 16 more bytes."""
    first ^= rotate_left(low * _C1, 31) * _C2
    first = (rotate_left(first, 27) + second) * uint64(5) + uint64(0x52DCE729)
    second ^= rotate_left(high * _C2, 33) * _C1
    return first, (rotate_left(second, 31) + first) * uint64(5) + uint64(0x38495AB5)


@step
def add_tail(first: Any, second: Any, low: Any, high: Any, length: Any) -> tuple[Any, Any]:
    """The last state, given the 16 bytes that start with the last `length` % 16."""
    rest = length & 15
    low_bytes = ~(~ZERO << 8 * (rest & 7))
    if rest >= 8:
        second ^= rotate_left((high & low_bytes) * _C2, 33) * _C1
    else:
        low = low & low_bytes
    first ^= (rotate_left(low * _C1, 31) * _C2) ^ uint64(length)
    second ^= uint64(length)
    first += second
    return first, second + first


@step
def finish(first: Any, second: Any) -> Any:
    """The first word of the hash, from the last state."""
    return _finished(first) + _finished(second)


@step
def estimate(first: Any, second: Any) -> Any:
    """Nearly `finish`, for one product less. The step left out changes 31 low bits of each word."""
    return (_half_finished(first) + _half_finished(second)) * _LAST_FACTOR


@step
def murmur3(data: Array, start: Any, length: Any, seed: Any) -> Any:
    """The first word of the hash of some bytes, which 16 more of any value must follow."""
    first = uint64(seed)
    second = uint64(seed)
    tail = start + (length & -16)
    for at in range(start, tail, 16):
        first, second = add_block(first, second, word_at(data, at), word_at(data, at + 8))
    first, second = add_tail(first, second, word_at(data, tail), word_at(data, tail + 8), length)
    return finish(first, second)
