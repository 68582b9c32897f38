"""The Bloom filter."""

import math
from typing import Self

import numpy as np
from numpy import uint64

from dkmer.checks import check_alike, check_int, check_probability
from dkmer.errors import OptionError
from dkmer.kernels.bits import ONE
from dkmer.kernels.jit import Array, kernel
from dkmer.kernels.keys import Keys, as_keys, below, hash_key, nth_hash

_SEED = -2  # no other structure's


class BloomFilter:
    """A set that holds every key that was added, and others with the probability `fpr`.

    Keys are integers, rows of integers, or strings.
    """

    def __init__(self, items: int, fpr: float = 0.01) -> None:
        self.hashes, bits = bloom_shape(check_int("items", items, 0), check_probability("fpr", fpr))
        if bits >= 2**32 - 64:
            raise OptionError("one Bloom filter holds less than 2**32 bits; use several")
        self._words = np.zeros(int(bits) // 64 + 1, uint64)

    @property
    def bits(self) -> int:
        return 64 * len(self._words)

    def add(self, keys: Keys) -> None:
        _add(as_keys(keys), self.hashes, self._words)

    def query(self, keys: Keys) -> Array:
        """Whether each key may have been added."""
        rows = as_keys(keys)
        found = np.empty(len(rows), bool)
        _query(rows, self.hashes, self._words, found)
        return found

    def merge(self, other: Self) -> None:
        check_alike(self, other, "bits", "hashes")
        self._words |= other._words

    def _arrays(self) -> tuple[Array, Array]:
        return np.array([self.hashes]), self._words

    @classmethod
    def _from_arrays(cls, header: Array, words: Array) -> Self:
        filter = cls(0)
        filter.hashes, filter._words = int(header[0]), words
        return filter


def bloom_shape(items: float, fpr: float) -> tuple[int, float]:
    """The hashes, and the bits that give the rate with that whole number of them."""
    hashes = max(round(-math.log2(fpr)), 1)
    return hashes, -hashes * items / math.log1p(-(fpr ** (1 / hashes)))


@kernel
def _add(keys: Array, hashes: int, words: Array) -> None:
    for key in range(len(keys)):
        hashed = hash_key(keys, key, _SEED)
        for number in range(hashes):
            bit = below(nth_hash(hashed, number), 64 * len(words))
            words[uint64(bit >> 6)] |= ONE << (bit & 63)


@kernel
def _query(keys: Array, hashes: int, words: Array, found: Array) -> None:
    for key in range(len(keys)):
        hashed, present = hash_key(keys, key, _SEED), ONE
        for number in range(hashes):
            bit = below(nth_hash(hashed, number), 64 * len(words))
            present &= words[uint64(bit >> 6)] >> (bit & 63)
            if number & 3 == 3 and not present:  # a test after each bit would be mispredicted
                break
        found[key] = present
