"""Locom (Shibuya, Belazzougui and Kucherov): k-mers with one minimizer tend to have one count.

A layer stores a value for each minimizer, and leaves a smaller problem to the next layer:

- AMB stores the bucket's count, or 0 if its counts differ. Only those k-mers go on.
- FIL stores the bucket's commonest value. Every k-mer goes on, with what it lacks of that.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.counts.parameters import Counting
from dkmer.kernels.bits import ZERO
from dkmer.kernels.jit import Array, as_kernel_array, kernel, step
from dkmer.kernels.keys import GOLDEN
from dkmer.kernels.kmers import mix_word, other_strand_of

MOST_M = 32
_SEED = uint64(0x6A09E667F3BCC908)  # part of the store format


class Settled(NamedTuple):
    """A layer's keys and values, and what it leaves: rows of k-mers' numbers and a value."""

    keys: Array
    values: Array
    rest: Array


def minimizer_keys(kmers: Array, counting: Counting, m: int) -> Array:
    """A column with a key for the minimizer of each number. No two m-mers have one key."""
    keys = np.empty((len(kmers), 1), uint64)
    _minimizers(as_kernel_array(kmers), counting.k, m, counting.forward, keys)
    return keys


def settle(rows: Array, method: str, delta: int) -> Settled:
    """From sorted rows of a minimizer's key, a value, and the k-mer's number."""
    keys, values = np.empty((len(rows), 1), uint64), np.empty(len(rows), int64)
    rest = np.empty((len(rows), rows.shape[1] - 1), uint64)
    buckets, left = _settle(rows, method == "fil", delta, keys, values, rest)
    return Settled(keys[:buckets], values[:buckets], rest[:left])


def coarsened(counts: Array, delta: int) -> Array:
    """Counts, each lowered by at most `delta` so that fewer values remain."""
    return counts - (counts - 1) % (delta + 1) if delta else counts


@step
def _least_mmer(high: Any, low: Any, k: Any, m: Any, forward: Any) -> Any:
    """One strand's m-mers leave at the bottom of 128 bits, and the other's at the top."""
    back_high, back_low = other_strand_of(high, low, k)
    if k <= 32:
        back_high, back_low = back_low << (64 - 2 * k), ZERO
    else:
        spare = 128 - 2 * k
        back_high = (back_high << spare) | ((back_low >> 1) >> (63 - spare))
        back_low <<= spare
    least, unused, one_strand = ~ZERO, 64 - 2 * m, ~ZERO if forward else ZERO
    for _ in range(k - m + 1):
        mmer = min(low & (~ZERO >> unused), (back_high >> unused) | one_strand)
        least = min(least, (mmer ^ _SEED) * GOLDEN)
        high, low = high >> 2, (low >> 2) | (high << 62)
        back_high, back_low = (back_high << 2) | (back_low >> 62), back_low << 2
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
    start, buckets, left, last = 0, 0, 0, rest.shape[1] - 1
    while start < len(rows):
        stop, streak, longest, value = start + 1, 1, 1, rows[start, 1]
        while stop < len(rows) and rows[stop, 0] == rows[start, 0]:
            streak = streak + 1 if rows[stop, 1] == rows[stop - 1, 1] else 1
            if fil and streak > longest:
                longest, value = streak, rows[stop, 1]
            stop += 1
        if not fil and rows[stop - 1, 1] - value > uint64(delta):
            value = ZERO
        keys[buckets, 0], values[buckets], buckets = rows[start, 0], value, buckets + 1
        for row in range(start, stop if fil or value == ZERO else start):
            rest[left, 0], rest[left, last - 1] = rows[row, 2], rows[row, last + 1]
            rest[left, last], left = rows[row, 1] - value, left + 1
        start = stop
    return buckets, left
