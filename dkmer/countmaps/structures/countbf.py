"""countBF, the counting filter of KmerCo, by Sabuzima Nayak and Ripon Patgiri."""

import math
from collections.abc import Iterable, Iterator
from itertools import count as count_from
from itertools import islice
from typing import NamedTuple, Self

import numpy as np
from numpy import int64, uint64

from dkmer.checks import check_alike, check_int, check_probability
from dkmer.errors import InputError
from dkmer.kernels.bits import ZERO
from dkmer.kernels.intrinsics import multiply_high
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.keys import Keys, as_bytes, as_integers
from dkmer.kernels.murmur import murmur3


class _Divisor(NamedTuple):
    """A divisor with its reciprocal, scaled by 2**64, so that a kernel need not divide."""

    value: uint64
    reciprocal: uint64

    @classmethod
    def of(cls, value: int) -> "_Divisor":
        return cls(uint64(value), uint64((2**64 - 1) // value))


class _CounterGrid(NamedTuple):
    """The remainders of a key's hash by these three choose its counter."""

    height: _Divisor
    width: _Divisor
    counters_per_cell: _Divisor


class CountBF:
    """KmerCo's counting filter: a grid of 64-bit cells, each holding counters that saturate.

    A key is a string, hashed as it is with MurmurHash3. Its estimate is never below its count,
    or below `largest` if the count is higher.

    Args:
        items: The number of insertions that the filter is sized for, repeats included.
        fpp: The false-positive probability of a Bloom filter with twice as many bits, above 0
            and below 1. A lower one makes the filter larger.
        hashes: The number of counters for each key, 1 to 16.
        counter_bits: The width of a counter, 1 to 32.

    Attributes:
        hashes: The number of counters for each key.
        counter_bits: The width of a counter.

    Raises:
        OptionError: `fpp`, `hashes` or `counter_bits` is out of range.

    Example:
        >>> counters = dkmer.CountBF(1000)
        >>> counters.add(["ACGT", "GGCA"], [3, 500])
        >>> counters.query(["ACGT", "GGCA", "TTTT"]).tolist()
        [3, 255, 0]
    """

    def __init__(self, items: int, fpp: float = 0.001, hashes: int = 2, counter_bits: int = 8):
        self.hashes = check_int("hashes", hashes, 1, 16)
        self.counter_bits = check_int("counter-bits", counter_bits, 1, 32)
        check_int("items", math.floor(items), 0)  # An estimate, such as 1e6, need not be an int.
        # As in the paper, the sides are the first and the fourth prime above those of a square.
        primes = _primes_above(math.sqrt(bits_for(items, fpp) / 64))
        height, _, _, width = islice(primes, 4)
        self._cells = np.zeros((height, width), uint64)

    @property
    def shape(self) -> tuple[int, int]:
        """The sides of the grid.

        Returns:
            The numbers of rows and of columns of 64-bit cells. Both are prime.
        """
        height, width = self._cells.shape
        return height, width

    @property
    def largest(self) -> int:
        """The count at which a counter stops.

        Returns:
            ``2**counter_bits - 1``.
        """
        return (1 << self.counter_bits) - 1

    def add(self, keys: Keys, counts: int | Array | Iterable[int] = 1) -> None:
        """Insert each key once, or a given number of times.

        Args:
            keys: Strings, as str or bytes.
            counts: How often to insert each key: one number for all, or one for each.

        Raises:
            InputError: The keys are not strings, or the counts are negative, are not 64-bit
                integers, or are not as many as the keys.
        """
        letters = as_bytes(keys)
        times = as_integers(counts, "counts", len(letters))
        if times.min(initial=0) < 0:
            raise InputError("counts cannot be negative")
        self._visit(letters, times, adding=True)

    def query(self, keys: Keys) -> Array:
        """Estimate how often each key was inserted.

        Args:
            keys: Strings, as str or bytes.

        Returns:
            An int64 array with the least of each key's counters.

        Raises:
            InputError: The keys are not strings.
        """
        letters = as_bytes(keys)
        estimates = np.full(len(letters), self.largest, int64)
        self._visit(letters, estimates, adding=False)
        return estimates

    def merge(self, other: Self) -> None:
        """Add another filter's counters, as if its keys had been inserted here.

        Args:
            other: A filter that was made with the same arguments. It is not changed.

        Raises:
            OptionError: `other` is not a CountBF with the same `shape`, `hashes` and
                `counter_bits`.
        """
        check_alike(self, other, "shape", "hashes", "counter_bits")
        cells = np.zeros_like(self._cells)
        largest = uint64(self.largest)
        for counter in range(64 // self.counter_bits):
            shift = uint64(counter * self.counter_bits)
            sums = ((self._cells >> shift) & largest) + ((other._cells >> shift) & largest)
            cells |= np.minimum(sums, largest) << shift
        self._cells = cells

    def _visit(self, letters: Array, counts: Array, adding: bool) -> None:
        """Add the counts to each key's counters, or else lower them to the least of those."""
        height, width = self.shape
        grid = _CounterGrid(
            _Divisor.of(height), _Divisor.of(width), _Divisor.of(64 // self.counter_bits)
        )
        places = np.empty(len(letters), uint64)
        text = np.append(letters, np.zeros(16, np.uint8))  # The hash reads past a key's end.
        for seed in range(self.hashes):
            _locate(letters, text, seed, grid, self.counter_bits, places)
            _visit(places, counts, adding, self.counter_bits, self._cells.reshape(-1))

    def _arrays(self) -> tuple[Array, Array]:
        return np.array([self.hashes, self.counter_bits, *self.shape]), self._cells.reshape(-1)

    @classmethod
    def _from_arrays(cls, header: Array, words: Array) -> Self:
        hashes, counter_bits, height, width = header.tolist()
        filter = cls(0, hashes=hashes, counter_bits=counter_bits)
        filter._cells = words.reshape(check_int("height", height, 2), check_int("width", width, 2))
        return filter


def bits_for(items: int, fpp: float) -> float:
    """The paper's size for a filter, which is half that of a Bloom filter."""
    return -items * math.log(check_probability("fpp", fpp)) / math.log(2) ** 2 / 2


def _primes_above(least: float) -> Iterator[int]:
    candidates = count_from(max(int(least) + 1, 2))
    return (n for n in candidates if all(n % d for d in range(2, math.isqrt(n) + 1)))


@step
def _length(key: Array) -> int:
    """The length of a key without the zeros that pad it."""
    length = len(key)
    while length and key[uint64(length - 1)] == 0:
        length -= 1
    return length


@step
def _modulo(value: uint64, divisor: _Divisor) -> uint64:
    """Barrett's reduction. Its quotient can be one too low, which `min` mends without a branch."""
    rest = value - multiply_high(value, divisor.reciprocal) * divisor.value
    return min(rest, rest - divisor.value)


@kernel
def _locate(
    letters: Array, text: Array, seed: int, grid: _CounterGrid, bits: int, places: Array
) -> None:
    """Find each key's counter, as the number of its first bit. `text` is the letters, padded."""
    for key in range(uint64(len(letters))):
        hashed = murmur3(text, int64(key) * letters.shape[1], _length(letters[key]), seed)
        cell = _modulo(hashed, grid.height) * grid.width.value + _modulo(hashed, grid.width)
        places[key] = (cell << 6) + _modulo(hashed, grid.counters_per_cell) * uint64(bits)


@kernel
def _visit(places: Array, counts: Array, adding: bool, bits: int, cells: Array) -> None:
    """Add the counts to the counters, or else lower them to the counters.

    The hashing is left to `_locate`, so that this loop is short and its cache misses overlap.
    """
    largest = ~ZERO >> (64 - bits)
    for key in range(uint64(len(places))):
        cell = places[key] >> 6
        shift = places[key] & uint64(63)
        counter = (cells[cell] >> shift) & largest
        if adding:
            cells[cell] += min(uint64(counts[key]), largest - counter) << shift
        else:
            counts[key] = min(counts[key], int64(counter))
