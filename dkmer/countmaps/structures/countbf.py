"""countBF, the counting filter of KmerCo, by Sabuzima Nayak and Ripon Patgiri."""

import math
from collections.abc import Iterator
from itertools import count as count_from
from typing import Any, Self

import numpy as np
from numpy import int64, uint64

from dkmer.checks import check_alike, check_int, check_probability
from dkmer.errors import InputError
from dkmer.kernels.bits import ZERO
from dkmer.kernels.intrinsics import multiply_high
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.keys import Keys, as_bytes, as_integers
from dkmer.kernels.murmur import murmur3


class CountBF:
    """A grid of 64-bit cells with prime sides, each holding counters that saturate.

    A key is a string, hashed as it is with MurmurHash3. Its estimate is never below its count,
    or below `largest` if the count is higher.

    Args:
        items: The insertions that it is sized for, repeats included.
        fpp: The false-positive probability of the Bloom filter that has twice its bits.
        hashes: Counters a key.
        counter_bits: The width of a counter, 1 to 32.
    """

    def __init__(self, items: int, fpp: float = 0.001, hashes: int = 2, counter_bits: int = 8):
        self.hashes = check_int("hashes", hashes, 1, 16)
        self.counter_bits = check_int("counter-bits", counter_bits, 1, 32)
        primes = _primes_above(math.sqrt(bits_for(items, fpp) / 64))
        sides = [next(primes) for _ in range(4)]
        self._cells = np.zeros((sides[0], sides[3]), uint64)

    @property
    def shape(self) -> tuple[int, int]:
        return self._cells.shape[0], self._cells.shape[1]

    @property
    def largest(self) -> int:
        """The count at which a counter stops."""
        return (1 << self.counter_bits) - 1

    def add(self, keys: Keys, counts: Any = 1) -> None:
        """Insert each key once, or so many times."""
        letters = as_bytes(keys)
        times = as_integers(counts, "counts", len(letters))
        if times.min(initial=0) < 0:
            raise InputError("counts cannot be negative")
        self._visit(letters, times, adding=True)

    def query(self, keys: Keys) -> Array:
        """Each key's estimate: the least of its counters."""
        letters = as_bytes(keys)
        estimates = np.full(len(letters), self.largest, int64)
        self._visit(letters, estimates, adding=False)
        return estimates

    def merge(self, other: Self) -> None:
        """Add another filter's counters, as if its keys had been inserted here."""
        check_alike(self, other, "shape", "hashes", "counter_bits")
        cells, most = np.zeros_like(self._cells), uint64(self.largest)
        for shift in np.arange(64 // self.counter_bits, dtype=uint64) * uint64(self.counter_bits):
            sums = ((self._cells >> shift) & most) + ((other._cells >> shift) & most)
            cells |= np.minimum(sums, most) << shift
        self._cells = cells

    def _visit(self, letters: Array, counts: Array, adding: bool) -> None:
        sides, places = (*self.shape, 64 // self.counter_bits), np.empty(len(letters), uint64)
        divisors = np.array([(side, (2**64 - 1) // side) for side in sides], uint64)
        text = np.append(letters, np.zeros(16, np.uint8))
        for seed in range(self.hashes):
            _locate(letters, text, seed, divisors, self.counter_bits, places)
            _visit(places, counts, adding, self.counter_bits, self._cells.reshape(-1))

    def _arrays(self) -> tuple[Array, Array]:
        return np.array([self.hashes, self.counter_bits, *self.shape]), self._cells.reshape(-1)

    @classmethod
    def _from_arrays(cls, header: Array, words: Array) -> Self:
        filter = cls(0, hashes=header[0], counter_bits=header[1])
        filter._cells = words.reshape(header[2:])
        return filter


def bits_for(items: int, fpp: float) -> float:
    """The paper's size: half of a Bloom filter's."""
    return -items * math.log(check_probability("fpp", fpp)) / math.log(2) ** 2 / 2


def _primes_above(least: float) -> Iterator[int]:
    candidates = count_from(max(int(least) + 1, 2))
    return (n for n in candidates if all(n % d for d in range(2, math.isqrt(n) + 1)))


@step
def _length(key: Array) -> int:
    length = len(key)
    while length and key[uint64(length - 1)] == 0:
        length -= 1
    return length


@step
def _modulo(value: Any, divisor: Any) -> Any:
    """Barrett's reduction, by a divisor and its reciprocal."""
    rest = value - multiply_high(value, divisor[1]) * divisor[0]
    return min(rest, rest - divisor[0])


@kernel
def _locate(
    letters: Array, text: Array, seed: int, divisors: Array, bits: int, places: Array
) -> None:
    """Each key's counter, as the number of its first bit. `text` is the letters, padded."""
    height, width = (divisors[0, 0], divisors[0, 1]), (divisors[1, 0], divisors[1, 1])
    counters = divisors[2, 0], divisors[2, 1]
    for key in range(uint64(len(letters))):
        hashed = murmur3(text, int64(key) * letters.shape[1], _length(letters[key]), seed)
        cell = _modulo(hashed, height) * width[0] + _modulo(hashed, width)
        places[key] = (cell << 6) + _modulo(hashed, counters) * uint64(bits)


@kernel
def _visit(places: Array, counts: Array, adding: bool, bits: int, cells: Array) -> None:
    """Add the counts to the counters, or else lower them to the counters.

    It does so little else that its cache misses overlap.
    """
    most = ~ZERO >> (64 - bits)
    for key in range(uint64(len(places))):
        cell, shift = places[key] >> 6, places[key] & uint64(63)
        counter = (cells[cell] >> shift) & most
        if adding:
            cells[cell] += min(uint64(counts[key]), most - counter) << shift
        else:
            counts[key] = min(counts[key], int64(counter))
