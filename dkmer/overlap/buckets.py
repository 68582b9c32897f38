"""The distinct super-k-mers of a range of buckets, each with the samples that hold it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint64

from dkmer.kernels.bits import LOW_HALF
from dkmer.kernels.jit import Array, as_kernel_array, kernel
from dkmer.kernels.keys import hashes_of_keys
from dkmer.overlap.layout import REPEATS, TRIM, RowLayout, flank_words, kmer_range

SATURATED = (1 << 62) - 1
"""Where a sample's totals stop, so that two can be added."""


class Buckets(NamedTuple):
    """Super-k-mer i is ``rows[i]``, held by the samples ``colours[starts[i]:stops[i]]``."""

    rows: Array
    """Decoded rows, in order of hash."""
    starts: Array
    stops: Array
    colours: Array
    counts: Array
    """Each colour's abundance; empty if there are none."""

    @classmethod
    def join(cls, pieces: Sequence["Buckets"], scheme: RowLayout) -> "Buckets":
        """Interleave pieces, which may come from segments that cover the same hashes."""
        pieces = [piece._counting(scheme.abundance) for piece in pieces]
        if len(pieces) == 1:
            return pieces[0]
        nothing, no_rows = np.empty(0, int64), np.empty((0, 1 + flank_words(scheme)), uint64)
        pieces = [cls(no_rows, nothing, nothing, np.empty(0, int32), nothing), *pieces]
        shifts = np.cumsum([0] + [len(piece.colours) for piece in pieces[:-1]])
        shifted = (
            piece._replace(starts=piece.starts + shift, stops=piece.stops + shift)
            for piece, shift in zip(pieces, shifts, strict=True)
        )
        joined = cls(*map(np.concatenate, zip(*shifted, strict=True)))
        return joined.take(np.argsort(joined.hashes, kind="stable"))

    @classmethod
    def of_scanned(cls, rows: Array, scheme: RowLayout) -> "Buckets":
        """With a super-k-mer for each scanned row."""
        own, places = rows[:, 1:].copy(), np.arange(len(rows) + 1)
        own[:, 0] = (rows[:, 0] & ~LOW_HALF) | (rows[:, 1] & TRIM)
        counts = (rows[: len(rows) * scheme.abundance, 1] >> REPEATS).view(int64) + 1
        return cls(own, places[:-1], places[1:], (rows[:, 0] & LOW_HALF).astype(int32), counts)

    @property
    def hashes(self) -> Array:
        return (self.rows[:, 0] >> uint64(32)).view(int64)

    def take(self, which: slice | Array) -> "Buckets":
        """Some of the super-k-mers: a slice, or those of these numbers."""
        rows = self.rows[which] if isinstance(which, slice) else self.rows.take(which, axis=0)
        return self._replace(rows=rows, starts=self.starts[which], stops=self.stops[which])

    def between(self, low: int, high: int) -> "Buckets":
        """The buckets whose hash is at least `low` and below `high`."""
        return self.take(slice(*self.hashes.searchsorted([low, high])))

    def among(self, hashes: Array) -> "Buckets":
        """The buckets of some sorted hashes, with no other's colours left in memory."""
        own = self.hashes
        some = self.take(_spans(own.searchsorted(hashes), own.searchsorted(hashes, "right")))
        return some._holding(_spans(some.starts, some.stops), some.stops - some.starts)

    def renumbered(self, numbers: Array) -> "Buckets":
        """With sample s as ``numbers[s]``, or left out if that is -1."""
        places = _spans(self.starts, self.stops)
        kept = numbers[self.colours[places]] >= 0
        ends = np.append(0, np.cumsum(kept))[np.cumsum(self.stops - self.starts)]
        lengths = np.diff(ends, prepend=0)
        some = self._holding(places[kept], lengths).take(np.flatnonzero(lengths))
        return some._replace(colours=numbers[some.colours].astype(int32))

    def held_by(self, sample: int) -> Array:
        """Whether the sample holds each super-k-mer."""
        places = np.flatnonzero(self.colours == sample)
        return places.searchsorted(self.stops) > places.searchsorted(self.starts)

    def scanned(self) -> Array:
        """A scanned row for each colour of each super-k-mer."""
        places, own = _spans(self.starts, self.stops), self.rows.repeat(self.stops - self.starts, 0)
        rows = np.empty((len(own), own.shape[1] + 1), uint64)
        rows[:, 0] = (own[:, 0] & ~LOW_HALF) | self.colours[places].astype(uint64)
        rows[:, 1], rows[:, 2:] = own[:, 0] & LOW_HALF, own[:, 1:]
        if len(self.counts):
            rows[:, 1] |= (self.counts[places] - 1).view(uint64) << REPEATS
        return rows

    def totals(self, samples: int, window: int) -> Array:
        """For each sample: its k-mers, the sum of their abundances, and that of the squares."""
        totals = np.zeros((samples, 3), int64)
        _total(as_kernel_array(self.rows), *self[1:], window, totals)
        return totals

    def digests(self, samples: int) -> Array:
        """For each sample, a uint64 sum that tells its sketch from any other."""
        rows, digests = self.scanned(), np.zeros(samples, uint64)
        colours = (rows[:, 0] & LOW_HALF).view(int64)
        rows[:, 0] &= ~LOW_HALF
        np.add.at(digests, colours, hashes_of_keys(rows))
        return digests

    def _holding(self, places: Array, lengths: Array) -> "Buckets":
        stops, counts = np.cumsum(lengths), self.counts[places] if len(self.counts) else self.counts
        return Buckets(self.rows, stops - lengths, stops, self.colours[places], counts)

    def _counting(self, abundance: bool) -> "Buckets":
        if abundance and len(self.counts):
            return self
        return self._replace(counts=np.ones(len(self.colours) * abundance, int64))


def add_totals(totals: Array, more: Array) -> None:
    np.minimum(totals + more, SATURATED, out=totals)


def _spans(starts: Array, stops: Array) -> Array:
    """The numbers of all the ranges, end to end."""
    lengths = stops - starts
    return np.repeat(stops - np.cumsum(lengths), lengths) + np.arange(lengths.sum())


@kernel
def _total(
    rows: Array, starts: Array, stops: Array, colours: Array, counts: Array, window: int,
    totals: Array,
) -> None:  # fmt: skip
    for row in range(len(rows)):
        first, stop = kmer_range(rows[row, 0], window)
        for place in range(starts[row], stops[row]):
            count, term = counts[place] if len(counts) else 1, stop - first
            for power in range(3):
                totals[colours[place], power] = min(totals[colours[place], power] + term, SATURATED)
                term = term * count if float(term) * count < SATURATED else SATURATED
