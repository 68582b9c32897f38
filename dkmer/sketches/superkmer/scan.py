"""Find the super-k-mers of small minimizers in runs of bases.

Small m-mers are rare, so no sliding minimum is kept. A vectorised pass hashes every m-mer and
notes which words of 16 bases start a small one; the rest looks only around those *hits*.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy import int64, uint8, uint32, uint64

from dkmer.kernels.bits import ZERO, copy_bases, get_bits, reverse_complement
from dkmer.kernels.intrinsics import trailing_zeros
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.mmers import WHOLE_MMER, hash_mmer, mark_small_mmers, pack_codes
from dkmer.kernels.runs import Runs
from dkmer.overlap.layout import AMBIGUOUS, KEY, SCANNED_FLANKS, SCANNED_TRIM, flank_words
from dkmer.sketches.superkmer import decycling
from dkmer.sketches.superkmer.decycling import is_member
from dkmer.sketches.superkmer.scheme import SuperkmerScheme

_TILE = 1 << 14  # The packed words and masks of this many bases stay in the first-level cache.
_MARGIN = 64  # A hit within this many bases of a tile can cut the tile's super-k-mers short.
_WORDS = (_TILE + 2 * _MARGIN) // 16 + 8
_BATCH_ROWS = 4 * _TILE

_POSITION, _HASH, _STRAND = _HIT_COLUMNS = range(3)
"""The strand of a hit is 1 if it is canonical as read, -1 if it is not, and 0 for a palindrome."""


class _Sampling(NamedTuple):
    """What the kernel needs of a scheme."""

    k: int
    m: int
    threshold: int
    decycling_weights: Array


class _TileBuffers(NamedTuple):
    """The bases of a tile and its margins, as three views of one buffer, and the hits in them."""

    packed_bytes: Array
    packed: Array
    """The bases as uint32, 16 to a word."""
    bases: Array
    """The bases as uint64, 32 to a word."""
    masks: Array
    """For each word of `packed`, a bit for each base that starts a small m-mer."""
    hits: Array


class _Tile(NamedTuple):
    """Where a tile lies in the runs, and how many hits it has."""

    start: int
    origin: int
    """The first base of its margin, from which the positions of hits are counted."""
    hit_count: int


class Scanner:
    """The scan of one scheme, with its buffers. One thread may use it at a time."""

    def __init__(self, scheme: SuperkmerScheme) -> None:
        weights = decycling.weights(scheme.m) if scheme.decycles else np.empty((0, 2), int64)
        self._sampling = _Sampling(scheme.k, scheme.m, scheme.threshold, weights)
        packed = np.zeros(_WORDS, uint32)
        self._buffers = _TileBuffers(
            packed_bytes=packed.view(uint8),
            packed=packed,
            bases=packed.view(uint64),
            masks=np.zeros(_WORDS, uint32),
            hits=np.empty((_WORDS * 16, len(_HIT_COLUMNS)), int64),
        )
        self._rows = np.empty((_BATCH_ROWS, SCANNED_FLANKS + flank_words(scheme)), uint64)

    def scan(self, runs: Runs) -> Iterator[Array]:
        """Yield scanned rows, a batch at a time."""
        total = int(runs.ends[-1])
        at = 0
        while at < total:
            at, count = _scan(runs, runs.quads(), at, self._sampling, self._buffers, self._rows)
            if count:
                yield self._rows[:count].copy()


@step
def _list_hits(buffers: _TileBuffers, word_count: int, sampling: _Sampling) -> int:
    """Write a hit for each marked m-mer that is in the decycling set, if any. Returns how many."""
    count = 0
    for word in range(word_count):
        mask = int64(buffers.masks[uint64(word)])
        while mask:
            position = 16 * word + trailing_zeros(mask)
            mask &= mask - 1
            forward = get_bits(buffers.bases, 2 * position, 2 * sampling.m)
            backward = reverse_complement(forward, sampling.m)
            hit = buffers.hits[uint64(count)]
            hit[_POSITION] = position
            hit[_HASH] = hash_mmer(uint32(min(forward, backward)))
            hit[_STRAND] = int64(forward < backward) - int64(forward > backward)
            # To spare a branch, every hit is written, and the next overwrites one outside the set.
            count += is_member(forward, sampling.decycling_weights)
    return count


@step
def _find_minimizer(
    hits: Array, hit_count: int, hit: int, start: int, last: int, flank: int
) -> tuple[int, int, bool]:
    """Find the leftmost smallest hit of the k-mer at `start`, whose first hit is `hit`.

    Returns that minimizer, the last k-mer up to `last` that has the same one, and whether any of
    those k-mers has it twice or on both strands.
    """
    best = hit
    smallest = hits[hit, _HASH]
    while hit < hit_count and hits[uint64(hit), _POSITION] <= start + flank:
        is_smaller = hits[uint64(hit), _HASH] < smallest
        best = hit if is_smaller else best
        smallest = hits[uint64(hit), _HASH] if is_smaller else smallest
        hit += 1
    # The super-k-mer ends when its minimizer leaves the k-mer, or before a smaller hit enters.
    last = min(last, hits[best, _POSITION])
    is_ambiguous = hits[best, _STRAND] == 0
    later = best + 1
    while later < hit_count and hits[uint64(later), _POSITION] <= last + flank:
        if hits[uint64(later), _HASH] < smallest:
            return best, hits[later, _POSITION] - flank - 1, is_ambiguous
        is_ambiguous |= hits[uint64(later), _HASH] == smallest
        later += 1
    return best, last, is_ambiguous


@step
def _write_row(
    row: Array, minimizer: Array, start: int, last: int, sampling: _Sampling, bases: Array
) -> None:
    """Write the hash, trim and flanks of the super-k-mer of the k-mers from `start` to `last`."""
    flank = sampling.k - sampling.m
    left_start = start
    left_length = minimizer[_POSITION] - start
    right_start = minimizer[_POSITION] + sampling.m
    right_length = last + flank - minimizer[_POSITION]
    flip = minimizer[_STRAND] < 0
    if flip:
        left_start, right_start = right_start, left_start
        left_length, right_length = right_length, left_length
    head, tail = flank - left_length, flank - right_length
    row[KEY] = uint64(minimizer[_HASH]) << 32
    row[SCANNED_TRIM] = uint64(head | tail << 8)
    for column in range(SCANNED_FLANKS, len(row)):
        row[column] = ZERO
    copy_bases(row, 32 * SCANNED_FLANKS + head, bases, left_start, left_length, flip)
    copy_bases(row, 32 * SCANNED_FLANKS + flank, bases, right_start, right_length, flip)


@step
def _write_superkmers(
    runs: Runs, run: int, tile: _Tile, sampling: _Sampling, buffers: _TileBuffers, rows: Array
) -> tuple[int, int]:
    """Write the super-k-mers whose minimizer lies in the tile.

    The search starts at `run`, which is no later than the run of the tile's origin. Returns the
    run that was reached, and the number of rows written.
    """
    k = sampling.k
    flank = sampling.k - sampling.m
    hits = buffers.hits
    stop = min(tile.start + _TILE, runs.ends[len(runs.ends) - 1] - k + 1) - tile.origin
    start = max(tile.start - flank, 0) - tile.origin  # This is the next k-mer to look at.
    hit = written = 0
    while hit < tile.hit_count:
        if hits[hit, _POSITION] < start:
            hit += 1
            continue
        start = max(start, hits[hit, _POSITION] - flank)  # Skip the k-mers that have no hit.
        if start >= stop:
            break
        run_end = runs.ends[run] - tile.origin
        if start + k > run_end:
            start = max(start, run_end)
            run += 1
            continue
        best, last, is_ambiguous = _find_minimizer(
            hits, tile.hit_count, hit, start, run_end - k, flank
        )
        if tile.start <= tile.origin + hits[best, _POSITION] < tile.start + _TILE:
            _write_row(rows[written], hits[best], start, last, sampling, buffers.bases)
            rows[written, KEY] |= uint64(runs.sample_ids[run])
            rows[written, SCANNED_TRIM] |= AMBIGUOUS if is_ambiguous else ZERO
            written += 1
        start = last + 1
    return run, written


@kernel
def _scan(
    runs: Runs, quads: Array, at: int, sampling: _Sampling, buffers: _TileBuffers, rows: Array
) -> tuple[int, int]:
    """Scan tiles from base `at` while their rows are sure to fit. `quads` is ``runs.quads()``.

    Returns the next base, and the number of rows written.
    """
    total = runs.ends[len(runs.ends) - 1]
    run = written = 0
    while at < total and written + _TILE <= len(rows):
        origin = max(at - _MARGIN, 0)
        word_count = (min(at + _TILE + _MARGIN, total) - origin + 15) // 16
        pack_codes(quads, origin // 4, 4 * word_count + 4, buffers.packed_bytes)
        mark_small_mmers(
            buffers.packed, word_count, sampling.m, sampling.threshold, buffers.masks, WHOLE_MMER
        )
        tile = _Tile(at, origin, _list_hits(buffers, word_count, sampling))
        # The margin overlaps the previous tile, so it can start in an earlier run.
        while run and runs.ends[run - 1] > origin:
            run -= 1
        run, count = _write_superkmers(runs, run, tile, sampling, buffers, rows[written:])
        written += count
        at += _TILE
    return at, written
