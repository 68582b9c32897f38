"""The lengths of a sample's records: their sum, their number and their N50."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dkmer.kernels.jit import Array

_MOST_WAITING = 1 << 16
_NOTHING = np.empty(0, np.int64)


class Extent(NamedTuple):
    """How much sequence a sample has. Every letter counts, N too."""

    length: int
    records: int
    n50: int


class ChunkLengths(NamedTuple):
    """The lengths in one chunk, whose first and last records can go on in its neighbours."""

    before: int
    """The letters before its first title."""
    lengths: Array
    """Those of the records that lie between two of its titles."""
    counts: Array
    """How many records have each of those lengths."""
    last: int | None
    """The letters after its last title, or None if it has no title."""

    @classmethod
    def of(cls, lengths: Sequence[int]) -> "ChunkLengths":
        """Those of some whole records."""
        others = np.array(lengths[:-1], np.int64)
        return cls(0, others, np.ones_like(others), lengths[-1] if lengths else None)


class LengthTally:
    """Collects a chunk's lengths. Unless they are kept `in_order`, equal ones are merged."""

    def __init__(self, in_order: bool) -> None:
        self._in_order = in_order
        self._before: int | None = None
        self._lengths = self._counts = _NOTHING
        self._waiting: list[Array] = []
        self._waiting_count = 0

    def add(self, lengths: Array) -> None:
        """Take, for each of some titles, the letters since the title before."""
        if self._before is None:
            self._before, lengths = int(lengths[0]), lengths[1:]
        self._waiting.append(lengths.copy())
        self._waiting_count += len(lengths)
        if self._waiting_count > _MOST_WAITING and not self._in_order:
            new_lengths, new_counts = np.unique(np.concatenate(self._waiting), return_counts=True)
            both = np.append(self._lengths, new_lengths)
            self._lengths, places = np.unique(both, return_inverse=True)
            self._counts = np.bincount(places, np.append(self._counts, new_counts)).astype(np.int64)
            self._waiting.clear()
            self._waiting_count = 0

    def finish(self, letters: int) -> ChunkLengths:
        """`letters` are those since the last title."""
        if self._before is None:
            return ChunkLengths(letters, _NOTHING, _NOTHING, None)
        if not self._waiting_count:
            return ChunkLengths(self._before, self._lengths, self._counts, letters)
        lengths = np.concatenate([self._lengths, *self._waiting])
        counts = np.append(self._counts, np.ones(self._waiting_count, np.int64))
        return ChunkLengths(self._before, lengths, counts, letters)


def joined_lengths(chunks: Sequence[ChunkLengths]) -> tuple[Array, Array]:
    """The lengths of the records of consecutive chunks, and how many records have each."""
    lengths = [_NOTHING]
    counts = [_NOTHING]
    for chunk in chunks:
        if chunk.before:
            lengths[-1] = lengths[-1] + chunk.before
        if chunk.last is not None:
            lengths += [chunk.lengths, np.array([chunk.last])]
            counts += [chunk.counts, np.array([1])]
    return np.concatenate(lengths), np.concatenate(counts)


def extent_of(chunks: Sequence[ChunkLengths]) -> Extent:
    """The N50 is the length of the record at which, from the longest down, half is reached."""
    first = chunks[0] if len(chunks) == 1 else None
    if first and first.last is not None and not len(first.lengths):  # One record needs no sorting.
        return Extent(first.last, 1, first.last)
    lengths, counts = joined_lengths(chunks)
    if not len(lengths):
        return Extent(0, 0, 0)
    order = np.argsort(-lengths)
    sums = np.cumsum((lengths * counts)[order])
    middle = order[sums.searchsorted((sums[-1] + 1) // 2)]
    return Extent(int(sums[-1]), int(counts.sum()), int(lengths[middle]))
