"""Hash every k-mer as sourmash does, and keep the small hashes.

A vectorised pass estimates each hash, and marks the few k-mers that may be kept. Only those are
hashed exactly. The k-mers of one vector are eight bases apart, so that their words of eight letters
lie side by side in memory.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.kernels.bits import LOW_HALF, ZERO
from dkmer.kernels.intrinsics import (
    choose_by_order,
    lanes_up_to,
    reverse_bytes,
    trailing_zeros,
    vector_at,
    vector_of,
    word_at,
)
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.kmers import MOST_K
from dkmer.kernels.lanes import VECTOR_WORDS
from dkmer.kernels.murmur import (
    ESTIMATE_ERROR,
    SOURMASH_SEED,
    add_block,
    add_tail,
    estimate,
    murmur3,
)
from dkmer.kernels.runs import Runs
from dkmer.overlap.layout import KEY, SCANNED_FLANKS, SCANNED_TRIM
from dkmer.sketches.fracminhash.scheme import HashScheme

_TILE = 1 << 11  # The letters of this many k-mers stay in the first-level cache.
_FRONT = 16  # A reverse strand's last block is read from up to this many letters before its k-mer.
_LETTERS = _FRONT + _TILE + MOST_K + 32
_BATCH_ROWS = 32 * _TILE
_SEED = uint64(SOURMASH_SEED)


class _Tile(NamedTuple):
    """Working space."""

    letters: Array
    """The tile's bases as capitals, from _FRONT."""
    complements: Array
    """The complement of each letter, in the same place."""
    reversed_kmer: Array
    """The reverse strand of the k-mer that is being hashed exactly."""
    marks: Array
    """A bit for each k-mer that may be kept, from the lowest of each uint8."""


class HashScanner:
    """The scan of one scheme, with its buffers. One thread may use it at a time."""

    def __init__(self, scheme: HashScheme) -> None:
        self._scheme = scheme
        letters, complements, reversed_kmer = np.zeros((3, _LETTERS), uint8)
        self._tile = _Tile(letters, complements, reversed_kmer, np.zeros(_TILE // 8, uint8))
        self._rows = np.empty((_BATCH_ROWS, SCANNED_FLANKS + 1), uint64)

    def scan(self, runs: Runs) -> Iterator[Array]:
        """Yield scanned rows, a batch at a time."""
        k = self._scheme.k
        max_hash = uint64(self._scheme.max_hash)
        limit = uint64(min(self._scheme.max_hash + 2 * ESTIMATE_ERROR, 2**64 - 1))
        at = 0
        while at + k <= runs.ends[-1]:
            at, count = _scan(runs, at, k, max_hash, limit, self._tile, self._rows)
            if count:
                yield self._rows[:count].copy()


@step
def _letter(code: uint8) -> uint8:
    """Turn a base into its capital by arithmetic: A is 65, and C, G and T are 2, 6 and 19 more."""
    low_bit, high_bit = uint8(code & 1), uint8(code >> 1 & 1)
    return uint8(65 + 2 * low_bit + 6 * high_bit + 11 * (low_bit & high_bit))


@step
def _strands(tile: _Tile, kmer: int, k: int, offset: int) -> tuple[Any, Any]:
    """Eight letters from `offset` in each strand, the first lowest, for a vector of k-mers."""
    forward = vector_at(tile.letters, _FRONT + kmer + offset)
    return forward, reverse_bytes(vector_at(tile.complements, _FRONT + kmer + k - 8 - offset))


@step
def _candidates(tile: _Tile, kmer: int, k: int, limit: uint64) -> int:
    """A bit for each k-mer of a vector whose hash may be small, or whose strands start alike."""
    forward, reverse = _strands(tile, kmer, k, 0)
    forward_rank, reverse_rank = reverse_bytes(forward), reverse_bytes(reverse)
    first = second = vector_of(_SEED)
    offset = 0
    while True:
        low = choose_by_order(forward_rank, reverse_rank, *_strands(tile, kmer, k, offset))
        high = choose_by_order(forward_rank, reverse_rank, *_strands(tile, kmer, k, offset + 8))
        offset += 16
        if offset > k:
            break
        first, second = add_block(first, second, low, high)
    first, second = add_tail(first, second, low, high, k)
    may_be_small = lanes_up_to(estimate(first, second) + ESTIMATE_ERROR, limit)
    return may_be_small | lanes_up_to(forward ^ reverse, ZERO)  # type: ignore[no-any-return]


@step
def _mark(tile: _Tile, count: int, k: int, limit: uint64) -> None:
    """Mark the candidates among the tile's first `count` k-mers, and perhaps some after them."""
    for group in range(uint64(len(tile.marks))):
        tile.marks[group] = 0
    for first_group in range(0, (count + 7) // 8, VECTOR_WORDS):
        for member in range(8):
            lanes = _candidates(tile, 8 * first_group + member, k, limit)
            while lanes:
                tile.marks[uint64(first_group + trailing_zeros(lanes))] |= 1 << member
                lanes &= lanes - 1


@step
def _exact_hash(tile: _Tile, kmer: int, k: int) -> uint64:
    """The hash of the alphabetically smaller strand. If they tie, either will do."""
    start = _FRONT + kmer
    base = 0
    while base < k - 1 and tile.letters[start + base] == tile.complements[start + k - 1 - base]:
        base += 1
    if tile.letters[start + base] <= tile.complements[start + k - 1 - base]:
        return murmur3(tile.letters, start, k, _SEED)  # type: ignore[no-any-return]
    for offset in range(k):
        tile.reversed_kmer[offset] = tile.complements[start + k - 1 - offset]
    return murmur3(tile.reversed_kmer, 0, k, _SEED)  # type: ignore[no-any-return]


@kernel
def _scan(
    runs: Runs, at: int, k: int, max_hash: uint64, limit: uint64, tile: _Tile, rows: Array
) -> tuple[int, int]:
    """Scan tiles from base `at` while their rows are sure to fit.

    Returns the next base, and the number of rows written.
    """
    ends = runs.ends
    total = ends[len(ends) - 1]
    run = written = 0
    while at + k <= total and written + _TILE <= len(rows):
        # K-mers are marked as if the tile were one run.
        count = min(total - at - k + 1, _TILE)
        for base in range(uint64(count + k - 1)):
            code = runs.codes[uint64(at) + base]
            tile.letters[uint64(_FRONT) + base] = _letter(code)
            tile.complements[uint64(_FRONT) + base] = _letter(~code)
        _mark(tile, count, k, limit)
        for first in range(0, count, 64):
            marks = int64(word_at(tile.marks, first >> 3))
            while marks:
                kmer = first + trailing_zeros(marks)
                marks &= marks - 1
                while run < len(ends) - 1 and ends[run] <= at + kmer:
                    run += 1
                hashed = _exact_hash(tile, kmer, k)
                if hashed <= max_hash and at + kmer + k <= ends[run]:
                    rows[written, KEY] = (hashed & ~LOW_HALF) | uint64(runs.sample_ids[run])
                    rows[written, SCANNED_TRIM] = ZERO
                    rows[written, SCANNED_FLANKS] = hashed & LOW_HALF
                    written += 1
        at += count
    return at, written
