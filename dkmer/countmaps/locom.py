"""Locom (Shibuya, Belazzougui and Kucherov): k-mers with one minimizer tend to have one count.

The k-mers with one minimizer are a *bucket*. A layer stores a value for each bucket, and leaves a
smaller problem to the next layer:

- AMB stores the bucket's count, or 0 if its counts differ. Only the k-mers of such buckets go on.
- FIL stores the bucket's commonest value. Every k-mer goes on, with its own value less that one.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.counts.parameters import Counting
from dkmer.kernels.bits import ZERO
from dkmer.kernels.jit import Array, as_kernel_array, kernel, step
from dkmer.kernels.keys import GOLDEN
from dkmer.kernels.kmers import mix_word, other_strand_of

MOST_M = 32
KEY, VALUE, NUMBER = range(3)
"""The columns that `settle` takes: a minimizer's key, a value, and then a k-mer's number."""

_SEED = uint64(0x6A09E667F3BCC908)  # This is part of the store format.


class Settled(NamedTuple):
    """A layer's key and value for each bucket, and what it leaves to the next layer."""

    keys: Array
    values: Array
    rest: Array
    """Rows of a k-mer's number and the value that is still to be stored."""


def minimizer_keys(kmers: Array, counting: Counting, m: int) -> Array:
    """A column with a key for the minimizer of each number. No two m-mers have the same key."""
    keys = np.empty((len(kmers), 1), uint64)
    _minimizers(as_kernel_array(kmers), counting.k, m, counting.forward, keys)
    return keys


def settle(rows: Array, method: str, delta: int) -> Settled:
    """Choose each bucket's value, from sorted rows of KEY, VALUE and NUMBER."""
    keys = np.empty((len(rows), 1), uint64)
    values = np.empty(len(rows), int64)
    rest = np.empty((len(rows), rows.shape[1] - 1), uint64)
    buckets, left = _settle(rows, method == "fil", delta, keys, values, rest)
    return Settled(keys[:buckets], values[:buckets], rest[:left])


def coarsened(counts: Array, delta: int) -> Array:
    """The counts, each lowered by at most `delta` so that fewer values remain."""
    return counts - (counts - 1) % (delta + 1) if delta else counts


@step
def _least_mmer(high: uint64, low: uint64, k: int, m: int, forward: bool) -> uint64:
    """The least hash of a k-mer's m-mers.

    One strand is shifted out at the bottom of 128 bits and the other at the top, so that the two
    ends always show the two strands of one m-mer.
    """
    back_high, back_low = other_strand_of(high, low, k)
    if k <= 32:
        back_high = back_low << (64 - 2 * k)
        back_low = ZERO
    else:
        spare = 128 - 2 * k
        back_high = (back_high << spare) | ((back_low >> 1) >> (63 - spare))
        back_low <<= spare
    unused_bits = 64 - 2 * m
    # All ones keep the other strand from ever being the lesser, without a branch in the loop.
    ignore_back = ~ZERO if forward else ZERO
    least = ~ZERO
    for _ in range(k - m + 1):
        mmer = min(low & (~ZERO >> unused_bits), (back_high >> unused_bits) | ignore_back)
        least = min(least, (mmer ^ _SEED) * GOLDEN)
        low = (low >> 2) | (high << 62)
        high >>= 2
        back_high = (back_high << 2) | (back_low >> 62)
        back_low <<= 2
    return least


@kernel
def _minimizers(kmers: Array, k: int, m: int, forward: bool, keys: Array) -> None:
    for row in range(uint64(len(kmers))):
        high = kmers[row, 1] if k > 32 else ZERO
        keys[row, 0] = mix_word(_least_mmer(high, kmers[row, 0], k, m, forward))


@kernel
def _settle(
    rows: Array, fil: bool, delta: int, keys: Array, values: Array, rest: Array
) -> tuple[int, int]:
    """Fill `keys`, `values` and `rest`. Returns the number of buckets, and of rows left."""
    words = rest.shape[1] - 1
    start = 0
    buckets = 0
    left = 0
    while start < len(rows):
        # A bucket's values are sorted, so AMB takes the first and FIL the longest streak.
        value = rows[start, VALUE]
        stop = start + 1
        streak = 1
        longest_streak = 1
        while stop < len(rows) and rows[stop, KEY] == rows[start, KEY]:
            streak = streak + 1 if rows[stop, VALUE] == rows[stop - 1, VALUE] else 1
            if fil and streak > longest_streak:
                longest_streak = streak
                value = rows[stop, VALUE]
            stop += 1
        if not fil and rows[stop - 1, VALUE] - value > uint64(delta):
            value = ZERO
        keys[buckets, 0] = rows[start, KEY]
        values[buckets] = value
        buckets += 1
        if fil or value == ZERO:
            for row in range(start, stop):
                # A number has one word or two, so its first and its last are all of it.
                rest[left, 0] = rows[row, NUMBER]
                rest[left, words - 1] = rows[row, NUMBER + words - 1]
                rest[left, words] = rows[row, VALUE] - value
                left += 1
        start = stop
    return buckets, left
