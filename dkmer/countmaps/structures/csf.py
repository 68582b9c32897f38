"""Compressed static functions, plain and with a Bloom filter (Shibuya, Belazzougui, Kucherov)."""

import heapq
import math
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from numpy import int64, uint64

from dkmer.checks import check_int
from dkmer.countmaps.structures import ribbon
from dkmer.countmaps.structures.bloom import BloomFilter, bloom_shape
from dkmer.errors import DkmerError, InputError
from dkmer.kernels.jit import Array, as_kernel_array
from dkmer.kernels.keys import Keys, as_integers, as_keys, distinct_values
from dkmer.kernels.sorting import sort_rows

_ATTEMPTS = 64
_SUSPICIOUS_SEED = 2  # If this seed fails too, the keys are checked for a contradiction.
# The constants of equation 11.4 in Shibuya's thesis. A false positive has the commonest value,
# whose code is one bit, so here it costs that and the ribbon's slack.
_C_BLOOM, _C_CSF = 1.44, 1.04


class _FilterChoice(NamedTuple):
    """Whether a BCSF has a Bloom filter, and its predicted size."""

    fpr: float | None
    """The filter's false-positive rate, or None if the filter is better left out."""
    bits: float


class CSF:
    """A compressed static function: a fixed map from keys to integers.

    It takes little more than the Huffman code of its values. It stores no keys, so its answer for
    any other key is arbitrary.

    Args:
        keys: Integers, rows of integers, or strings. A key may repeat, with the same value.
        values: The integer for each key, which must fit int64.

    Raises:
        InputError: The keys are not all integers or all strings, the values are not as many
            64-bit integers, or a key comes twice with different values.
        DkmerError: None of 64 seeds gave a function, which is vanishingly unlikely.

    Example:
        >>> function = dkmer.CSF(["ACGT", "GGCA", "TTAC"], [5, 1, 5])
        >>> function.query(["GGCA", "ACGT"]).tolist()
        [1, 5]
    """

    def __init__(self, keys: Keys, values: Array | Iterable[int]) -> None:
        rows = as_keys(keys)
        # A symbol is a value's place among the distinct values.
        distinct, counts, symbols = distinct_values(as_integers(values, "values", len(rows)))
        lengths = code_lengths(counts)
        order = np.argsort(lengths, kind="stable")
        self._seed = 0
        self._words = np.empty(0, uint64)
        # With no keys, the function answers 0, which has a code of no bits.
        self._values = distinct[order] if len(rows) else np.zeros(1, int64)
        self._per_length = np.bincount(lengths if len(rows) else [0])
        if len(distinct) > 1:
            self._solve(rows, symbols, _canonical_codes(lengths, order), lengths)

    @property
    def bits(self) -> int:
        """The size of the function.

        Returns:
            The number of bits, without the list of distinct values.
        """
        return 64 * len(self._words)

    def query(self, keys: Keys) -> Array:
        """Look keys up.

        Args:
            keys: Integers, rows of integers, or strings.

        Returns:
            An int64 array with each key's value. For a key that was not given, it is arbitrary.

        Raises:
            InputError: The keys are not all integers or all strings.
        """
        rows = as_keys(keys)
        return ribbon.read_codes(rows, self._seed, self._words, self._per_length, self._values)

    def _solve(self, keys: Array, symbols: Array, codes: Array, lengths: Array) -> None:
        for seed in range(_ATTEMPTS):
            words = ribbon.solve(keys, symbols, codes, lengths, seed)
            if words is not None:
                self._seed = seed
                self._words = words
                return
            if seed == _SUSPICIOUS_SEED:
                check_one_value_each(keys, symbols)
        raise DkmerError(f"no static function was found with {_ATTEMPTS} seeds")

    def _arrays(self) -> tuple[Array, Array]:
        fixed = [self._seed, len(self._per_length)]
        return np.concatenate([fixed, self._per_length, self._values]), self._words

    @classmethod
    def _from_arrays(cls, header: Array, words: Array) -> Self:
        seed, length_count = header[:2].tolist()
        code = as_kernel_array(header[2:])
        function = cls.__new__(cls)
        function._seed = seed
        function._words = words
        function._per_length = code[:length_count]
        function._values = code[length_count:]
        ribbon.check_code(words, function._per_length, function._values)
        return function


class BCSF:
    """A `CSF` behind a Bloom filter, which can take less than one bit a key.

    It suits values of which one is much the commonest. The filter holds the keys with the other
    values, and the CSF only the keys that pass the filter. The filter is left out where it would
    not pay. No keys are stored, so the answer for any other key is arbitrary.

    Args:
        keys: Integers, rows of integers, or strings. A key may repeat, with the same value.
        values: The integer for each key, which must fit int64.

    Raises:
        InputError: The keys are not all integers or all strings, the values are not as many
            64-bit integers, or a key comes twice with different values.
        OptionError: The Bloom filter would need 2**32 bits or more.
        DkmerError: None of 64 seeds gave a function, which is vanishingly unlikely.

    Example:
        >>> keys = np.arange(10_000)
        >>> function = dkmer.BCSF(keys, np.where(keys < 100, 7, 1))
        >>> function.query([5, 5000]).tolist()
        [7, 1]
        >>> function.bits < len(keys)
        True
    """

    def __init__(self, keys: Keys, values: Array | Iterable[int]) -> None:
        rows = as_keys(keys)
        numbers = as_integers(values, "values", len(rows))
        distinct, counts, _ = distinct_values(numbers)
        self._commonest = int(distinct[counts.argmax()]) if len(rows) else 0
        self._filter = None
        if fpr := _best_filter(counts).fpr:
            other_keys = rows.compress(numbers != self._commonest, axis=0)
            self._filter = BloomFilter(len(other_keys), fpr)
            self._filter.add(other_keys)
            passed = self._filter.query(rows)
            rows = rows.compress(passed, axis=0)
            numbers = numbers[passed]
        self._function = CSF(rows, numbers)

    @property
    def bits(self) -> int:
        """The size of the filter and the function together.

        Returns:
            The number of bits, without the list of distinct values.
        """
        return self._function.bits + (self._filter.bits if self._filter else 0)

    def query(self, keys: Keys) -> Array:
        """Look keys up.

        Args:
            keys: Integers, rows of integers, or strings.

        Returns:
            An int64 array with each key's value. For a key that was not given, it is arbitrary.

        Raises:
            InputError: The keys are not all integers or all strings.
        """
        rows = as_keys(keys)
        if self._filter is None:
            return self._function.query(rows)
        passed = np.flatnonzero(self._filter.query(rows))
        values = np.full(len(rows), self._commonest)
        values[passed] = self._function.query(rows.take(passed, axis=0))
        return values

    def _arrays(self) -> tuple[Array, Array]:
        header, words = self._function._arrays()
        if self._filter is None:
            hashes = 0
            filter_words = np.empty(0, uint64)
        else:
            (hashes,), filter_words = self._filter._arrays()
        fixed = [self._commonest, hashes, len(filter_words)]
        return np.append(fixed, header), np.append(filter_words, words)

    @classmethod
    def _from_arrays(cls, header: Array, words: Array) -> Self:
        commonest, hashes, filter_size = header[:3].tolist()
        function = cls.__new__(cls)
        function._commonest = commonest
        function._filter = None
        if check_int("the filter's size", filter_size, 0, len(words)):
            function._filter = BloomFilter._from_arrays(np.array([hashes]), words[:filter_size])
        function._function = CSF._from_arrays(header[3:], words[filter_size:])
        return function


def code_lengths(counts: Array) -> Array:
    """The lengths of a Huffman code. One symbol alone needs no bits."""
    heap = [(count, symbol) for symbol, count in enumerate(counts.tolist())]
    heapq.heapify(heap)
    parents = list(range(len(heap)))
    while len(heap) > 1:
        left_count, left = heapq.heappop(heap)
        right_count, right = heapq.heappop(heap)
        parent = len(parents)
        parents[left] = parents[right] = parent
        parents.append(parent)
        heapq.heappush(heap, (left_count + right_count, parent))
    depths = [0] * len(parents)
    for node in reversed(range(len(parents) - 1)):
        depths[node] = depths[parents[node]] + 1
    return np.array(depths[: len(counts)], int64)


def predicted_bits(counts: Array) -> float:
    """The approximate size of a BCSF whose distinct values have these counts."""
    return _best_filter(counts).bits


def check_one_value_each(keys: Array, values: Array) -> None:
    """Raise InputError if a key comes twice with different values, which no seed can solve."""
    rows = np.column_stack([keys, values.view(uint64)])
    sort_rows(rows)
    same = rows[1:] == rows[:-1]
    if (same[:, :-1].all(axis=1) & ~same[:, -1]).any():
        raise InputError("a key comes twice, with different values")


def _canonical_codes(lengths: Array, order: Array) -> Array:
    """Codes count up in `order`, which is by length: each is the share of code space before it."""
    longest = lengths.max()
    shares = 1 << (longest - lengths[order])
    codes = np.empty_like(lengths)
    codes[order] = (np.cumsum(shares) - shares) // shares
    return codes


def _best_filter(counts: Array) -> _FilterChoice:
    """Choose the filter for a BCSF whose distinct values have these counts."""
    if len(counts) < 2:
        return _FilterChoice(None, 0)
    unfiltered = _FilterChoice(None, _function_bits(counts))
    commonest = counts.max()
    others = counts.sum() - commonest
    fpr = _C_BLOOM / _C_CSF * others / commonest * math.log2(math.e)
    if fpr >= 1:
        return unfiltered
    passed = counts.astype(float)
    passed[counts.argmax()] *= fpr
    _, filter_bits = bloom_shape(others, fpr)
    filtered = _FilterChoice(fpr, filter_bits + _function_bits(passed))
    return filtered if filtered.bits < unfiltered.bits else unfiltered


def _function_bits(counts: Array) -> float:
    return ribbon.slots_for(float((counts * code_lengths(counts)).sum()))
