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

_SEED = -2  # No other structure hashes with this seed.
_MOST_HASHES = 1074  # The smallest rate that a float can hold takes this many.


class BloomFilter:
    """A set that holds every key that was added, and any other key with the probability `fpr`.

    Keys are integers, rows of integers, or strings.

    Args:
        items: The number of distinct keys that the filter is sized for.
        fpr: The false-positive rate once that many keys are in, above 0 and below 1.

    Attributes:
        hashes: The number of bits that each key sets.

    Raises:
        OptionError: An argument is out of range, or the filter would need 2**32 bits or more.

    Example:
        >>> bloom = dkmer.BloomFilter(1000, fpr=0.001)
        >>> bloom.add(["ACGT", "GGCA"])
        >>> bloom.query(["ACGT", "TTTT"]).tolist()
        [True, False]
    """

    def __init__(self, items: int, fpr: float = 0.01) -> None:
        items = check_int("items", items, 0)
        fpr = check_probability("fpr", fpr)
        self.hashes, bits = bloom_shape(items, fpr)
        if bits >= 2**32 - 64:
            raise OptionError("one Bloom filter holds less than 2**32 bits; use several")
        self._words = np.zeros(int(bits) // 64 + 1, uint64)

    @property
    def bits(self) -> int:
        """The size of the filter.

        Returns:
            The number of bits, which is a multiple of 64.
        """
        return 64 * len(self._words)

    def add(self, keys: Keys) -> None:
        """Add keys. Adding one again changes nothing.

        Args:
            keys: Integers, rows of integers, or strings.

        Raises:
            InputError: The keys are not all integers or all strings.
        """
        _add(as_keys(keys), self.hashes, self._words)

    def query(self, keys: Keys) -> Array:
        """Ask whether each key may have been added.

        Args:
            keys: Integers, rows of integers, or strings.

        Returns:
            An array with a bool for each key. False is certain, and True may be a false positive.

        Raises:
            InputError: The keys are not all integers or all strings.
        """
        rows = as_keys(keys)
        answers = np.empty(len(rows), bool)
        _query(rows, self.hashes, self._words, answers)
        return answers

    def merge(self, other: Self) -> None:
        """Add all the keys of another filter to this one.

        Args:
            other: A filter that was made with the same arguments. It is not changed.

        Raises:
            OptionError: `other` is not a BloomFilter with the same `bits` and `hashes`.
        """
        check_alike(self, other, "bits", "hashes")
        self._words |= other._words

    def _arrays(self) -> tuple[Array, Array]:
        return np.array([self.hashes]), self._words

    @classmethod
    def _from_arrays(cls, header: Array, words: Array) -> Self:
        filter = cls(0)
        filter.hashes = check_int("hashes", header[0], 1, _MOST_HASHES)
        check_int("words", len(words), 1, 2**26)
        filter._words = words
        return filter


def bloom_shape(items: float, fpr: float) -> tuple[int, float]:
    """The best whole number of hashes, and the bits that give the rate with so many."""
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
def _query(keys: Array, hashes: int, words: Array, answers: Array) -> None:
    for key in range(len(keys)):
        hashed = hash_key(keys, key, _SEED)
        present = ONE
        for number in range(hashes):
            bit = below(nth_hash(hashed, number), 64 * len(words))
            present &= words[uint64(bit >> 6)] >> (bit & 63)
            # A test after each bit would be mispredicted, so only every fourth has one.
            if number & 3 == 3 and not present:
                break
        answers[key] = present
