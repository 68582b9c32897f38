"""The distinct super-k-mers of a range of buckets, each with its colours."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint64

from dkmer.kernels.bits import LOW_HALF
from dkmer.kernels.jit import Array, as_kernel_array, kernel
from dkmer.kernels.keys import hashes_of_keys
from dkmer.overlap.layout import (
    BUCKET_FLANKS,
    KEY,
    REPEATS,
    SCANNED_FLANKS,
    SCANNED_TRIM,
    TRIM,
    RowLayout,
    flank_words,
    kmer_range,
)

SATURATED = (1 << 62) - 1
"""A sample's totals stop at this value, so that adding two of them cannot overflow."""


class Buckets(NamedTuple):
    """Super-k-mer i is ``rows[i]``, and the samples ``colours[starts[i]:stops[i]]`` have it."""

    rows: Array
    """Rows in the bucket layout, in order of hash."""
    starts: Array
    stops: Array
    colours: Array
    counts: Array
    """The abundance in each colour. It is empty without abundances."""

    @classmethod
    def join(cls, pieces: Sequence["Buckets"], scheme: RowLayout) -> "Buckets":
        """Interleave pieces, which may come from segments that cover the same hashes."""
        pieces = [piece._with_abundance(scheme.abundance) for piece in pieces]
        if len(pieces) == 1:
            return pieces[0]
        no_buckets = cls(
            rows=np.empty((0, BUCKET_FLANKS + flank_words(scheme)), uint64),
            starts=np.empty(0, int64),
            stops=np.empty(0, int64),
            colours=np.empty(0, int32),
            counts=np.empty(0, int64),
        )
        pieces = [no_buckets, *pieces]
        shifts = np.cumsum([0] + [len(piece.colours) for piece in pieces[:-1]])
        shifted = (
            piece._replace(starts=piece.starts + shift, stops=piece.stops + shift)
            for piece, shift in zip(pieces, shifts, strict=True)
        )
        joined = cls._make(np.concatenate(field) for field in zip(*shifted, strict=True))
        return joined.take(np.argsort(joined.hashes, kind="stable"))

    @classmethod
    def of_scanned(cls, rows: Array, scheme: RowLayout) -> "Buckets":
        """Make each scanned row a super-k-mer with one colour."""
        bucket_rows = rows[:, SCANNED_TRIM:].copy()
        bucket_rows[:, KEY] = (rows[:, KEY] & ~LOW_HALF) | (rows[:, SCANNED_TRIM] & TRIM)
        offsets = np.arange(len(rows) + 1)
        colours = (rows[:, KEY] & LOW_HALF).astype(int32)
        if scheme.abundance:
            counts = (rows[:, SCANNED_TRIM] >> REPEATS).view(int64) + 1
        else:
            counts = np.empty(0, int64)
        return cls(bucket_rows, offsets[:-1], offsets[1:], colours, counts)

    @property
    def hashes(self) -> Array:
        """The hash of each super-k-mer, which names its bucket."""
        return (self.rows[:, KEY] >> uint64(32)).view(int64)

    def take(self, which: slice | Array) -> "Buckets":
        """Select super-k-mers by a slice or by their numbers. The colours are not copied."""
        rows = self.rows[which] if isinstance(which, slice) else self.rows.take(which, axis=0)
        return self._replace(rows=rows, starts=self.starts[which], stops=self.stops[which])

    def between(self, low: int, high: int) -> "Buckets":
        """The buckets whose hash is at least `low` and below `high`."""
        start, stop = self.hashes.searchsorted([low, high])
        return self.take(slice(start, stop))

    def among(self, hashes: Array) -> "Buckets":
        """The buckets of some sorted hashes. The other buckets' colours are not kept in memory."""
        row_hashes = self.hashes
        first_rows = row_hashes.searchsorted(hashes)
        stop_rows = row_hashes.searchsorted(hashes, "right")
        chosen = self.take(_ranges(first_rows, stop_rows))
        places = _ranges(chosen.starts, chosen.stops)
        return chosen._with_colours(places, chosen.stops - chosen.starts)

    def renumbered(self, numbers: Array) -> "Buckets":
        """Give sample s the number ``numbers[s]``, or leave it out if that is -1."""
        places = np.empty(len(self.colours) + 1, int64)
        lengths = np.empty(len(self.rows), int64)
        count = _list_kept(self.starts, self.stops, self.colours, numbers >= 0, places, lengths)
        rows = np.flatnonzero(lengths)
        kept = self.take(rows)._with_colours(places[:count], lengths[rows])
        return kept._replace(colours=numbers[kept.colours].astype(int32))

    def has_colour(self, sample: int) -> Array:
        """For each super-k-mer, whether the sample is one of its colours."""
        places = np.flatnonzero(self.colours == sample)
        return places.searchsorted(self.stops) > places.searchsorted(self.starts)

    def rows_and_colours(self) -> tuple[Array, Array]:
        """For each colour of each super-k-mer, the super-k-mer's number and the colour."""
        rows = np.arange(len(self.rows)).repeat(self.stops - self.starts)
        return rows, self.colours[_ranges(self.starts, self.stops)]

    def abundances(self) -> Array:
        """The abundance in each colour of each super-k-mer, in the order of `rows_and_colours`."""
        places = _ranges(self.starts, self.stops)
        return self.counts[places] if len(self.counts) else np.ones(len(places), int64)

    def scanned(self) -> Array:
        """Make a scanned row for each colour of each super-k-mer."""
        places = _ranges(self.starts, self.stops)
        repeated = self.rows.repeat(self.stops - self.starts, axis=0)
        rows = np.empty((len(repeated), repeated.shape[1] + 1), uint64)
        rows[:, KEY] = (repeated[:, KEY] & ~LOW_HALF) | self.colours[places].astype(uint64)
        rows[:, SCANNED_TRIM] = repeated[:, KEY] & LOW_HALF
        rows[:, SCANNED_FLANKS:] = repeated[:, BUCKET_FLANKS:]
        if len(self.counts):
            rows[:, SCANNED_TRIM] |= (self.counts[places] - 1).view(uint64) << REPEATS
        return rows

    def totals(self, samples: int, window: int) -> Array:
        """For each sample: its k-mers, the sum of their abundances, and the sum of the squares."""
        totals = np.zeros((samples, 3), int64)
        _total(self._replace(rows=as_kernel_array(self.rows)), window, totals)
        return totals

    def digests(self, samples: int) -> Array:
        """For each sample, a uint64 sum that tells its sketch from any other."""
        rows = self.scanned()
        colours = (rows[:, KEY] & LOW_HALF).view(int64)
        rows[:, KEY] &= ~LOW_HALF  # A digest must not depend on the sample's number.
        digests = np.zeros(samples, uint64)
        np.add.at(digests, colours, hashes_of_keys(rows))
        return digests

    def _with_colours(self, places: Array, lengths: Array) -> "Buckets":
        """Keep only the colours at `places`, of which super-k-mer i has ``lengths[i]``."""
        stops = np.cumsum(lengths)
        counts = self.counts[places] if len(self.counts) else self.counts
        return Buckets(self.rows, stops - lengths, stops, self.colours[places], counts)

    def _with_abundance(self, abundance: bool) -> "Buckets":
        """Drop the abundances if they are not wanted, or make them 1 if they are missing."""
        if not abundance:
            return self._replace(counts=np.empty(0, int64))
        if len(self.counts):
            return self
        return self._replace(counts=np.ones(len(self.colours), int64))


def add_totals(totals: Array, more: Array) -> None:
    """Add `more` to `totals` in place, stopping at SATURATED."""
    np.minimum(totals + more, SATURATED, out=totals)


def _ranges(starts: Array, stops: Array) -> Array:
    """The numbers of every range from a start up to its stop, end to end."""
    lengths = stops - starts
    return np.repeat(stops - np.cumsum(lengths), lengths) + np.arange(lengths.sum())


@kernel
def _list_kept(
    starts: Array, stops: Array, colours: Array, is_kept: Array, places: Array, lengths: Array
) -> int:
    """List the places of the kept samples' colours, and how many each super-k-mer has of them."""
    count = 0
    for row in range(uint64(len(starts))):
        before = count
        for place in range(uint64(starts[row]), uint64(stops[row])):
            places[uint64(count)] = place
            count += is_kept[uint64(colours[place])]
        lengths[row] = count - before
    return count


@kernel
def _total(buckets: Buckets, window: int, totals: Array) -> None:
    """Add the p-th power of each k-mer's abundance to column p of each of its colours' totals."""
    for row in range(len(buckets.rows)):
        first, stop = kmer_range(buckets.rows[row, KEY], window)
        for place in range(buckets.starts[row], buckets.stops[row]):
            sample = buckets.colours[place]
            abundance = buckets.counts[place] if len(buckets.counts) else 1
            added = stop - first
            for power in range(3):
                totals[sample, power] = min(totals[sample, power] + added, SATURATED)
                added = added * abundance if float(added) * abundance < SATURATED else SATURATED
