"""Turn the keys by which two samples differ into the k-mers by which they differ."""

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.bits import ZERO, get_bits
from dkmer.kernels.intrinsics import bit_length
from dkmer.kernels.jit import Array, kernel
from dkmer.kernels.kmers import key_words, lesser, other_strand_of
from dkmer.kernels.sorting import compare_rows, copy_row, sort_rows
from dkmer.sketches.iblt.peeling import Peeled
from dkmer.sketches.iblt.scheme import IbltScheme
from dkmer.sketches.iblt.syncmers import SUFFIX_BITS

_PAIR, _SIDE = 0, -1  # These are the first and the last column of `differing_kmers`.


def differing_kmers(scheme: IbltScheme, peeled: Peeled) -> Array:
    """Rows of a pair's number, a k-mer's number, and 0 if the first has it or 1 if the second.

    Extended syncmers that differ share most of their k-mers, which cancel. A repeated k-mer can
    also be in an extended syncmer that does not differ, so a few that both samples have can remain.
    """
    kmers, key_of_kmer = _kmers_of(scheme, peeled.keys)
    rows = np.empty((len(kmers), kmers.shape[1] + 2), uint64)
    rows[:, _PAIR] = _pair_of_each_key(peeled)[key_of_kmer]
    rows[:, _PAIR + 1 : _SIDE] = kmers
    rows[:, _SIDE] = (peeled.signs < 0)[key_of_kmer]
    sort_rows(rows)
    return rows[: _keep_one_sided(rows)]


def difference_sizes(scheme: IbltScheme, peeled: Peeled) -> Array:
    """For each pair, how many k-mers only the first has, and how many only the second has."""
    if scheme.keys == "syncmers":
        sides = 2 * _pair_of_each_key(peeled) + (peeled.signs < 0)
    else:
        rows = differing_kmers(scheme, peeled).view(int64)
        sides = 2 * rows[:, _PAIR] + rows[:, _SIDE]
    return np.bincount(sides, minlength=2 * len(peeled.pairs)).reshape(-1, 2)


def _pair_of_each_key(peeled: Peeled) -> Array:
    return np.repeat(np.arange(len(peeled.pairs)), np.diff(peeled.offsets))


def _kmers_of(scheme: IbltScheme, keys: Array) -> tuple[Array, Array]:
    """The canonical numbers of the keys' k-mers, and the key that each comes from."""
    most = len(keys) * (scheme.key_bits // 2 - scheme.k + 1)
    kmers = np.empty((most, key_words(scheme.k)), uint64)
    key_of_kmer = np.empty(most, int64)
    count = _list_kmers(keys, scheme.k, scheme.keys == "kmers", kmers, key_of_kmer)
    return kmers[:count], key_of_kmer[:count]


@kernel
def _list_kmers(keys: Array, k: int, is_extended: bool, kmers: Array, key_of_kmer: Array) -> int:
    low_bits = min(2 * k, 64)
    count = 0
    for key in range(len(keys)):
        length = k
        if is_extended:  # The highest set bit of an extended syncmer gives its length.
            for word in range(keys.shape[1]):
                if keys[key, word]:
                    length = (64 * word + bit_length(keys[key, word]) - SUFFIX_BITS) // 2
        for start in range(length - k + 1):
            # A key has its first base lowest, and a k-mer's number has it highest. So the key's
            # complement is the number of the other strand.
            low = get_bits(keys[key], 2 * start, low_bits) ^ (~ZERO >> (64 - low_bits))
            high = get_bits(keys[key], 2 * start + 64, 2 * k - 64)
            high ^= ~ZERO >> (128 - 2 * k) if k > 32 else ZERO
            other_high, other_low = other_strand_of(high, low, k)
            high, low = lesser(high, low, other_high, other_low)
            # If a k-mer has only one word, the low word overwrites the high one.
            kmers[count, kmers.shape[1] - 1] = high
            kmers[count, 0] = low
            key_of_kmer[count] = key
            count += 1
    return count


@kernel
def _keep_one_sided(rows: Array) -> int:
    """Keep one sorted row for each k-mer that only one side of a pair has. Returns how many."""
    side = rows.shape[1] - 1
    row = kept = 0
    while row < len(rows):
        first = row
        row += 1
        while row < len(rows) and compare_rows(rows, first, rows, row, side) == 0:
            row += 1
        is_one_sided = rows[first, side] == rows[row - 1, side]
        copy_row(rows, kept, rows, first)  # The next row overwrites one that is not kept.
        kept += is_one_sided
    return kept
