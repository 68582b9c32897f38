"""Arrays of small numbers, in as many bits each as they need."""

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.bits import get_bits, put_bits
from dkmer.kernels.jit import Array, as_kernel_array, kernel


def width_of(values: Array) -> int:
    return int(values.max(initial=0)).bit_length()


def words_for(count: int, width: int) -> int:
    return -(-count * width // 64)


def pack_numbers(values: Array, width: int) -> Array:
    """The low `width` bits of each value, end to end."""
    words = np.zeros(words_for(len(values), width), uint64)
    _pack(as_kernel_array(values, int64), width, words)
    return words


def unpack_numbers(words: Array, count: int, width: int) -> Array:
    """Raises ValueError if the words do not hold so many, as in a forged store."""
    if count < 0 or not 0 <= width < 64 or words_for(int(count), width) > len(words):
        raise ValueError("its numbers do not fit their words")
    values = np.empty(count, int64)
    _unpack(as_kernel_array(words), width, values)
    return values


@kernel
def _pack(values: Array, width: int, words: Array) -> None:
    for place in range(len(values)):
        put_bits(words, place * width, uint64(values[place]) << (64 - width) >> (64 - width), width)


@kernel
def _unpack(words: Array, width: int, values: Array) -> None:
    for place in range(len(values)):
        values[place] = get_bits(words, place * width, width)
