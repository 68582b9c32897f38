"""Cut runs of bases into super-k-mers, and put each in the bin that its minimizer chooses.

A super-k-mer is a series of consecutive k-mers that have one minimizer. Every occurrence of a k-mer
therefore lands in one bin, at about two bytes each.

A super-k-mer is a row of words, and lives only in scratch space. Its bases start at the low end of
the first word, and zeros follow them. The top of the last word is its *tag*: a sample id, and above
that the number of its k-mers less one, in LENGTH_BITS.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint8, uint16, uint32, uint64

from dkmer.engine.threads import reusable_words
from dkmer.kernels.bits import ZERO
from dkmer.kernels.intrinsics import count_ones, differ_from_previous, trailing_zeros
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.lanes import LANES
from dkmer.kernels.mmers import hash_mmer, hash_mmers, pack_codes, window_minima
from dkmer.kernels.runs import Runs
from dkmer.kernels.sorting import order_by_bin

LENGTH_BITS = 5
MOST_WORDS = 4  # The longest row, at k = 64, has this many.
_MOST_WINDOW = 32  # The minimizer is the least of up to this many m-mers.
_USUAL_CHANGES = 6  # The minimizer seldom changes more often in LANES positions.
_TILE_KMERS = 1 << 12  # The hashes of this many k-mers stay in the first-level cache.
_TILE_BASES = _TILE_KMERS + 256  # A tile's last k-mer, and the steps that read ahead, need more.


class SuperkmerLayout(NamedTuple):
    """How the super-k-mers of one job are laid out."""

    k: int
    m: int
    """The length of a minimizer."""
    margin: int
    """The bases at each end of a k-mer in which no minimizer is sought.

    They keep a long k-mer's super-k-mers within a row, so that every read cuts them alike.
    """
    words: int
    """The words in a row."""
    id_bits: int
    """The width of the sample id in a tag."""
    most_kmers: int
    """The k-mers that fit a row. A longer super-k-mer takes several rows."""

    @classmethod
    def of(cls, k: int, id_bits: int) -> "SuperkmerLayout":
        m = min(max(k - 10, 5), k, 11)
        tag_bits = id_bits + LENGTH_BITS
        margin = max(k - m + 2 - _MOST_WINDOW, 0) // 2
        # One minimizer can serve k - m + 1 k-mers. A row has room for those, or at least for 20.
        wanted_bases = k + min(k - m, 19)
        words = -(-(2 * wanted_bases + tag_bits) // 64)
        most_bases = (64 * words - tag_bits) // 2
        most_kmers = min(most_bases - k + 1, 1 << LENGTH_BITS)
        return cls(k, m, margin, words, id_bits, most_kmers)


class _CutInput(NamedTuple):
    """A batch of runs, as `Runs` describes it."""

    codes: Array
    quads: Array
    ends: Array
    local_ids: Array


class _Tile(NamedTuple):
    """Working space for one tile, which is _TILE_KMERS consecutive positions of a batch."""

    bases: Array
    """The tile's bases, 32 to a word."""
    base_bytes: Array
    """The same memory as `bases`, as bytes."""
    fours: Array
    """The four bases from each position, of which `hash_mmers` makes its m-mers."""
    hashes: Array
    """Two rows. The m-mers' hashes go in the first, and `window_minima` works in both."""
    changes: Array
    """The positions at which the minimizer changes, and then the size of the tile."""

    @classmethod
    def empty(cls) -> "_Tile":
        bases = np.zeros(_TILE_BASES // 32 + 8, uint64)
        return cls(
            bases=bases,
            base_bytes=bases.view(uint8),
            fours=np.empty(_TILE_BASES, uint8),
            hashes=np.empty((2, _TILE_BASES), uint32),
            changes=np.empty(_TILE_BASES, int32),
        )


def cut(
    layout: SuperkmerLayout, bins: int, batches: Iterator[Runs], buffer_bytes: int
) -> Iterator[tuple[Array, Array]]:
    """Yield a buffer of super-k-mers at a time, in order of bin, with where each bin starts."""
    capacity = max(buffer_bytes // (8 * layout.words), _TILE_KMERS)
    rows = reusable_words("super-k-mers", capacity * layout.words).reshape(capacity, -1)
    row_bins = np.empty(capacity, uint16)
    tile = _Tile.empty()
    count = 0
    for runs in batches:
        batch = _CutInput(runs.codes, runs.quads(), runs.ends, runs.sample_ids)
        at = 0
        while at < runs.ends[-1]:
            at, count = _cut(batch, at, layout, bins, tile, rows, row_bins, count)
            if count + _TILE_KMERS > capacity:
                yield order_by_bin(rows[:count], row_bins[:count], bins)
                count = 0
    if count:
        yield order_by_bin(rows[:count], row_bins[:count], bins)


@kernel
def _cut(
    batch: _CutInput,
    at: int,
    layout: SuperkmerLayout,
    bins: int,
    tile: _Tile,
    rows: Array,
    row_bins: Array,
    count: int,
) -> tuple[int, int]:
    """Cut tiles from base `at` into the rows from `count`, while a tile is sure to fit.

    Returns the next base and the new number of rows.
    """
    k = layout.k
    m = layout.m
    window = k - m + 1 - 2 * layout.margin
    total_bases = batch.ends[len(batch.ends) - 1]
    run = 0
    while at < total_bases and count + _TILE_KMERS <= len(rows):
        # Minimizers are found as if the tile were one run, so that these loops are vectorised.
        size = max(min(_TILE_KMERS, total_bases - k + 1 - at), 0)
        pack_codes(batch.quads, at // 4, (size + k) // 4 + 1, tile.base_bytes)
        codes = batch.codes[at + layout.margin :]
        hash_mmers(codes, size + window - 1, m, tile.fours, tile.hashes[0])
        minimizers = tile.hashes[window_minima(tile.hashes, size, window)]
        _find_changes(minimizers, size, tile.changes)

        # A super-k-mer is the k-mers from `start` to `stop`, which are positions in the tile.
        start = max(batch.ends[run - 1] - at, 0) if run else 0
        change = 0
        while start < size:
            run_end = batch.ends[run] - at
            if start + k > run_end:  # This k-mer would span two runs.
                start = max(start, run_end)
                run += 1
                continue
            while tile.changes[uint64(change)] <= start:
                change += 1
            next_change: int = int64(tile.changes[uint64(change)])
            stop = min(next_change, run_end - k + 1, start + layout.most_kmers)
            row = rows[uint64(count)]
            _copy_bases(row, tile.bases, start, stop - start + k - 1, layout.words)
            _put_tag(row, stop - start, batch.local_ids[run], layout)
            row_bins[uint64(count)] = _bin_of(minimizers[uint64(start)], bins)
            count += 1
            start = stop
            # Stepping here, without a branch, spares the loop above a mispredicted turn.
            change += next_change == stop
        at += _TILE_KMERS
    return at, count


@step
def _find_changes(minimizers: Array, size: int, changes: Array) -> None:
    """List the positions whose minimizer differs from the one before, and end with `size`.

    A loop over the changes in each group of positions would end unpredictably. So a fixed number of
    them is always written, and the next group overwrites those that were not changes.
    """
    count = 0
    for first in range(1, size, LANES):
        marks = differ_from_previous(minimizers, first) & ~(-1 << min(size - first, LANES))
        end = count + count_ones(marks)
        while count < end:
            for place in range(uint64(count), uint64(count) + uint64(_USUAL_CHANGES)):
                changes[place] = first + trailing_zeros(marks)
                marks &= marks - 1
            count += _USUAL_CHANGES
        count = end
    changes[count] = size


@step
def _copy_bases(row: Array, bases: Array, start: int, length: int, words: int) -> None:
    """Fill a row with the `length` bases from `start`, and then with zeros."""
    first_word = uint64(start >> 5)
    shift = 2 * (start & 31)
    for column in range(uint64(MOST_WORDS)):  # A constant bound lets LLVM unroll the loop.
        if column < uint64(words):
            word = first_word + column
            # The next word is shifted in two steps, because a shift by 64 is undefined.
            value = (bases[word] >> shift) | (bases[word + uint64(1)] << 1 << (63 - shift))
            kept = min(max(length, 0), 32)
            length -= 32
            row[column] = value & ~(~ZERO << kept << kept)


@step
def _put_tag(row: Array, kmers: int, local_id: int, layout: SuperkmerLayout) -> None:
    shift = 64 - layout.id_bits - LENGTH_BITS
    tag = uint64((kmers - 1) << layout.id_bits | local_id)
    row[uint64(layout.words - 1)] |= tag << shift


@step
def _bin_of(minimizer: uint32, bins: int) -> uint64:
    """The least of several hashes tends to be small, so it is hashed again to spread evenly."""
    return (uint64(hash_mmer(minimizer)) * uint64(bins)) >> 32
