"""Hash every k-mer as sourmash does, and keep the small hashes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.kernels.bits import LOW_HALF, ZERO
from dkmer.kernels.intrinsics import reverse_bytes, word_at
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.kmers import MOST_K
from dkmer.kernels.murmur import SOURMASH_SEED, add_block, finish
from dkmer.kernels.runs import Runs
from dkmer.overlap.layout import KEY, SCANNED_FLANKS, SCANNED_TRIM
from dkmer.sketches.fracminhash.scheme import HashScheme

_TILE = 1 << 9  # The hash states of this many k-mers stay in the first-level cache.
_SPAN = _TILE + 2 * MOST_K  # This holds a strand's letters, with room to read words past them.
_BATCH_ROWS = 128 * _TILE


class _HashStates(NamedTuple):
    """The state of MurmurHash3 for each k-mer of a tile."""

    starts: Array
    """Where the k-mer's canonical strand starts in the letters."""
    firsts: Array
    """The first word of the state, which ends up as the hash."""
    seconds: Array
    lows: Array
    """The first eight letters of the current block of 16."""
    highs: Array


class HashScanner:
    """The scan of one scheme, with its buffers. One thread may use it at a time."""

    def __init__(self, scheme: HashScheme) -> None:
        self._scheme = scheme
        self._letters = np.zeros(2 * _SPAN, uint8)
        self._states = _HashStates._make(np.empty((len(_HashStates._fields), _TILE + 40), uint64))
        self._rows = np.empty((_BATCH_ROWS, SCANNED_FLANKS + 1), uint64)

    def scan(self, runs: Runs) -> Iterator[Array]:
        """Yield scanned rows, a batch at a time."""
        k = self._scheme.k
        max_hash = uint64(self._scheme.max_hash)
        at = 0
        while at < runs.ends[-1]:
            at, count = _scan(runs, at, k, max_hash, self._letters, self._states, self._rows)
            if count:
                yield self._rows[:count].copy()


@step
def _letter(code: uint8) -> uint8:
    """Turn a base into its capital by arithmetic: A is 65, and C, G and T are 2, 6 and 19 more."""
    low_bit, high_bit = uint8(code & 1), uint8(code >> 1 & 1)
    return uint8(65 + 2 * low_bit + 6 * high_bit + 11 * (low_bit & high_bit))


@step
def _choose_strands(letters: Array, count: int, k: int, starts: Array) -> None:
    """Note where each k-mer's alphabetically smaller strand starts. If they tie, either will do."""
    for kmer in range(count):
        reverse_start = _SPAN + count - 1 - kmer
        offset = 0
        forward = word_at(letters, kmer)
        reverse = word_at(letters, reverse_start)
        while forward == reverse and offset + 8 < k:
            offset += 8
            forward = word_at(letters, kmer + offset)
            reverse = word_at(letters, reverse_start + offset)
        # Which strand is smaller cannot be predicted, so arithmetic takes the place of a branch.
        is_reversed = int64(reverse_bytes(reverse) < reverse_bytes(forward))
        starts[uint64(kmer)] = kmer + is_reversed * (reverse_start - kmer)


@step
def _hash(letters: Array, count: int, k: int, states: _HashStates) -> None:
    """Leave the hashes in `states.firsts`. Each stage does every k-mer, so that it vectorises."""
    firsts, seconds = states.firsts, states.seconds
    lows, highs = states.lows, states.highs
    for kmer in range(uint64(count)):
        firsts[kmer] = seconds[kmer] = SOURMASH_SEED
    for block in range(0, k + 1, 16):
        for kmer in range(uint64(count)):
            at = int64(states.starts[kmer]) + block
            lows[kmer], highs[kmer] = word_at(letters, at), word_at(letters, at + 8)
        # The last block has fewer than 16 letters, perhaps none, and is left for `finish`.
        if block + 16 <= k:
            for kmer in range(uint64(count)):
                state = add_block(firsts[kmer], seconds[kmer], lows[kmer], highs[kmer])
                firsts[kmer], seconds[kmer] = state
    for kmer in range(uint64(count)):
        firsts[kmer] = finish(firsts[kmer], seconds[kmer], lows[kmer], highs[kmer], k)


@kernel
def _scan(
    runs: Runs, at: int, k: int, max_hash: uint64, letters: Array, states: _HashStates, rows: Array
) -> tuple[int, int]:
    """Scan tiles from base `at` while their rows are sure to fit.

    `letters` holds a tile from 0, and its reverse complement from _SPAN. Returns the next base, and
    the number of rows written.
    """
    ends = runs.ends
    run = written = 0
    while at < ends[len(ends) - 1] and written + _TILE <= len(rows):
        while ends[run] <= at:
            run += 1
        count = min(ends[run] - at - k + 1, _TILE)
        length = count + k - 1
        for base in range(uint64(length)):
            letters[base] = _letter(runs.codes[uint64(at) + base])
        for base in range(uint64(length)):
            letters[uint64(_SPAN) + base] = _letter(~runs.codes[uint64(at + length - 1) - base])
        _choose_strands(letters, count, k, states.starts)
        _hash(letters, count, k, states)
        for kmer in range(uint64(count)):
            hashed = states.firsts[kmer]
            if hashed <= max_hash:
                rows[written, KEY] = (hashed & ~LOW_HALF) | uint64(runs.sample_ids[run])
                rows[written, SCANNED_TRIM] = ZERO
                rows[written, SCANNED_FLANKS] = hashed & LOW_HALF
                written += 1
        at = ends[run] if at + length == ends[run] else at + count
    return at, written
