"""The cells of a Set-Min sketch, each a set of labels' ranks, in the form that is asked and stored.

Many cells hold the same set, so each distinct set is kept once and a cell holds its number.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.bits import ONE
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.kmers import mix_word
from dkmer.kernels.packing import pack_numbers
from dkmer.kernels.sorting import sort_rows

RANK_BITS = 24
"""An *entry* says that a cell holds a rank. It is ``cell << RANK_BITS | rank``."""

_RANK_MASK = (1 << RANK_BITS) - 1
# The columns of the table of digests: the two words of a set's digest, and the set's index.
_DIGEST_LOW, _DIGEST_HIGH, _INDEX = range(3)


class LabelSets(NamedTuple):
    """The distinct sets of ranks, and which of them each cell holds. Set 0 is empty."""

    cells: Array
    """The number of each cell's set, packed in `width` bits."""
    width: int
    offsets: Array
    """Set s is the sorted `ranks` from ``offsets[s]`` to ``offsets[s + 1]``."""
    ranks: Array
    signatures: Array
    """For each set, a word in which each of its ranks r sets bit r % 64."""

    @classmethod
    def of(cls, cells: Array, lengths: Array, ranks: Array) -> "LabelSets":
        offsets = np.append(0, np.cumsum(lengths))
        rank_bits = ONE << (ranks & 63).astype(uint64)
        signatures = np.zeros(len(lengths), uint64)
        signatures[1:] = np.bitwise_or.reduceat(rank_bits, offsets[1:-1])
        return cls(cells, (len(lengths) - 1).bit_length(), offsets, ranks, signatures)


def run_starts(values: Array) -> Array:
    """Where each run of equal values, or of equal rows, starts."""
    changed = values[1:] != values[:-1]
    if changed.ndim > 1:
        changed = changed.any(axis=1)
    return np.flatnonzero(np.append(len(values) > 0, changed))


def distinct_sets(entries: Array, cell_count: int) -> LabelSets:
    """The sets of distinct, sorted entries. Equal sets are found by sorting 128-bit digests."""
    # These have an element for each cell that is not empty.
    starts = run_starts(entries >> RANK_BITS)
    lengths = np.diff(starts, append=len(entries))
    digests = np.zeros((len(starts), 3), uint64)
    _digest_sets(entries, np.append(starts, len(entries)), digests)
    sort_rows(digests)
    order = digests[:, _INDEX].view(int64)

    # Each run of equal digests is one set. They are numbered from 1.
    firsts = run_starts(digests[:, :_INDEX])
    cells = np.zeros(cell_count, int64)
    filled_cells = entries[starts[order]] >> RANK_BITS
    cells[filled_cells] = firsts.searchsorted(np.arange(len(order)), "right")

    # The first cell of each run supplies the set's ranks.
    set_starts = starts[order[firsts]]
    set_lengths = lengths[order[firsts]]
    set_offsets = np.cumsum(set_lengths) - set_lengths
    places = np.arange(set_lengths.sum()) + np.repeat(set_starts - set_offsets, set_lengths)
    packed_cells = pack_numbers(cells, len(firsts).bit_length())
    return LabelSets.of(packed_cells, np.append(0, set_lengths), entries[places] & _RANK_MASK)


@kernel
def _digest_sets(entries: Array, offsets: Array, digests: Array) -> None:
    """A set's digest is the sum of two hashes of each of its ranks."""
    for index in range(len(digests)):
        digests[index, _INDEX] = index
        for entry in range(offsets[index], offsets[index + 1]):
            hashed = mix_word(uint64((entries[entry] & _RANK_MASK) + 1))
            digests[index, _DIGEST_LOW] += hashed
            digests[index, _DIGEST_HIGH] += mix_word(hashed)


@step
def set_holds(sets: LabelSets, number: int, rank: int) -> bool:
    """Whether a set, which must not be empty, holds a rank. This is a binary search."""
    start = sets.offsets[number]
    stop = sets.offsets[number + 1]
    while stop - start > 1:
        middle = (start + stop) >> 1
        start, stop = (middle, stop) if sets.ranks[uint64(middle)] <= rank else (start, middle)
    return sets.ranks[uint64(start)] == rank
