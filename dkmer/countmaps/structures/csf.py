"""Compressed static functions, plain and with a Bloom filter (Shibuya, Belazzougui, Kucherov)."""

import heapq
import math
from collections.abc import Iterable
from typing import Self

import numpy as np
from numpy import int64, uint64

from dkmer.countmaps.structures import ribbon
from dkmer.countmaps.structures.bloom import BloomFilter, bloom_shape
from dkmer.errors import DkmerError, InputError
from dkmer.kernels.jit import Array, as_kernel_array
from dkmer.kernels.keys import Keys, as_integers, as_keys, distinct_values
from dkmer.kernels.sorting import sort_rows

_ATTEMPTS = 64
# The constants of equation 11.4 in Shibuya's thesis. A false positive has the commonest value,
# whose code is one bit, so here it costs that and the ribbon's slack.
_C_BLOOM, _C_CSF = 1.44, 1.04


class CSF:
    """A fixed map from keys to integers, in little more than the Huffman code of its values.

    It stores no keys, so the answer for any other key is arbitrary. Keys are integers, rows of
    integers, or strings.
    """

    def __init__(self, keys: Keys, values: Array | Iterable[int]) -> None:
        rows = as_keys(keys)
        labels, counts, places = distinct_values(as_integers(values, "values", len(rows)))
        lengths = code_lengths(counts)
        order = np.argsort(lengths, kind="stable")
        self._seed, self._words = 0, np.empty(0, uint64)
        self._values = labels[order] if len(rows) else np.zeros(1, int64)
        self._per_length = np.bincount(lengths if len(rows) else [0])
        if len(labels) > 1:
            self._solve(rows, places, _canonical_codes(lengths, order), lengths)

    @property
    def bits(self) -> int:
        """Its size, less the list of distinct values."""
        return 64 * len(self._words)

    def query(self, keys: Keys) -> Array:
        rows = as_keys(keys)
        return ribbon.read_codes(rows, self._seed, self._words, self._per_length, self._values)

    def _solve(self, keys: Array, places: Array, codes: Array, lengths: Array) -> None:
        for self._seed in range(_ATTEMPTS):
            words = ribbon.solve(keys, places, codes, lengths, self._seed)
            if words is not None:
                self._words = words
                return
            if self._seed == 2:
                check_one_value_each(keys, places)
        raise DkmerError(f"no static function was found with {_ATTEMPTS} seeds")

    def _arrays(self) -> tuple[Array, Array]:
        sizes = [self._seed, len(self._per_length)]
        return np.concatenate([sizes, self._per_length, self._values]), self._words

    @classmethod
    def _from_arrays(cls, header: Array, words: Array) -> Self:
        function = cls.__new__(cls)
        function._seed, function._words = int(header[0]), words
        function._per_length, function._values = np.split(as_kernel_array(header[2:]), [header[1]])
        return function


class BCSF:
    """As `CSF`, but below one bit a key when one value is much the commonest.

    A Bloom filter holds the keys with other values, and a CSF only those that pass it. The filter
    is left out where it would not pay.
    """

    def __init__(self, keys: Keys, values: Array | Iterable[int]) -> None:
        rows = as_keys(keys)
        numbers = as_integers(values, "values", len(rows))
        labels, counts, _ = distinct_values(numbers)
        self._commonest = int(labels[counts.argmax()]) if len(rows) else 0
        self._filter = None
        if fpr := _best_filter(counts)[0]:
            others = rows.compress(numbers != self._commonest, axis=0)
            self._filter = BloomFilter(len(others), fpr)
            self._filter.add(others)
            passed = self._filter.query(rows)
            rows, numbers = rows.compress(passed, axis=0), numbers[passed]
        self._function = CSF(rows, numbers)

    @property
    def bits(self) -> int:
        """Its size, less the list of distinct values."""
        return self._function.bits + (self._filter.bits if self._filter else 0)

    def query(self, keys: Keys) -> Array:
        rows = as_keys(keys)
        if self._filter is None:
            return self._function.query(rows)
        passed, values = (
            np.flatnonzero(self._filter.query(rows)),
            np.full(len(rows), self._commonest),
        )
        values[passed] = self._function.query(rows.take(passed, axis=0))
        return values

    def _arrays(self) -> tuple[Array, Array]:
        header, words = self._function._arrays()
        (hashes,), bits = self._filter._arrays() if self._filter else ((0,), words[:0])
        return np.append([self._commonest, hashes, len(bits)], header), np.append(bits, words)

    @classmethod
    def _from_arrays(cls, header: Array, words: Array) -> Self:
        both, split = cls.__new__(cls), header[2]
        both._commonest = int(header[0])
        both._filter = BloomFilter._from_arrays(header[1:2], words[:split]) if split else None
        both._function = CSF._from_arrays(header[3:], words[split:])
        return both


def code_lengths(counts: Array) -> Array:
    """The lengths of a Huffman code. One symbol alone needs no bits."""
    heap = [(count, symbol) for symbol, count in enumerate(counts.tolist())]
    heapq.heapify(heap)
    parents = list(range(len(heap)))
    while len(heap) > 1:
        (first, left), (second, right) = heapq.heappop(heap), heapq.heappop(heap)
        parents[left] = parents[right] = len(parents)
        heapq.heappush(heap, (first + second, len(parents)))
        parents.append(len(parents))
    depths = [0] * len(parents)
    for node in reversed(range(len(parents) - 1)):
        depths[node] = depths[parents[node]] + 1
    return np.array(depths[: len(counts)], int64)


def predicted_bits(counts: Array) -> float:
    """About the size of a BCSF of values that come so often."""
    return _best_filter(counts)[1]


def check_one_value_each(keys: Array, values: Array) -> None:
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


def _best_filter(counts: Array) -> tuple[float | None, float]:
    """The filter's false-positive rate, or None if it is better left out; and the size."""
    if len(counts) < 2:
        return None, 0
    alone = ribbon.slots_for(float(counts @ code_lengths(counts)))
    commonest, others = counts.max(), counts.sum() - counts.max()
    fpr = _C_BLOOM / _C_CSF * others / commonest * math.log2(math.e)
    if fpr >= 1:
        return None, alone
    passed = counts.astype(float)
    passed[counts.argmax()] *= fpr
    both = bloom_shape(others, fpr)[1] + ribbon.slots_for(float(passed @ code_lengths(passed)))
    return (fpr, both) if both < alone else (None, alone)
