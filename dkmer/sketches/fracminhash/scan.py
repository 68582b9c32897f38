"""Hash every k-mer as sourmash does, and keep the small hashes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.kernels.bits import LOW_HALF, ZERO
from dkmer.kernels.intrinsics import reverse_bytes, word_at
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.kmers import MOST_K
from dkmer.kernels.murmur import SOURMASH_SEED, add_block, finish
from dkmer.kernels.runs import Runs
from dkmer.sketches.fracminhash.scheme import HashScheme

_TILE = 1 << 9  # k-mers; their states stay in the first-level cache
_SPAN = _TILE + 2 * MOST_K  # a strand's letters, and room to read whole words past them


class HashScanner:
    """The scan of one scheme, with its buffers. One thread may use it at a time."""

    def __init__(self, scheme: HashScheme) -> None:
        self._scheme, self._rows = scheme, np.empty((128 * _TILE, 3), uint64)
        self._buffers: Any = (
            np.zeros(2 * _SPAN, uint8),
            tuple(np.empty((5, _TILE + 40), uint64)),
            self._rows,
        )

    def scan(self, runs: Runs) -> Iterator[Array]:
        """Yield scanned rows, a batch at a time."""
        at, scheme = 0, (self._scheme.k, uint64(self._scheme.max_hash))
        while at < runs.ends[-1]:
            at, count = _scan(*runs[:3], at, *scheme, *self._buffers)
            if count:
                yield self._rows[:count].copy()


@step
def _letter(code: Any) -> Any:
    """A is 65; C, G and T are 2, 6 and 19 more."""
    odd, upper = uint8(code & 1), uint8(code >> 1 & 1)
    return uint8(65 + 2 * odd + 6 * upper + 11 * (odd & upper))


@step
def _choose_strands(letters: Array, count: Any, k: Any, starts: Array) -> None:
    """Where each k-mer's alphabetically smaller strand starts. If they are equal, either does."""
    for kmer in range(count):
        at, other = 0, _SPAN + count - 1 - kmer
        own_word, other_word = word_at(letters, kmer), word_at(letters, other)
        while own_word == other_word and at + 8 < k:
            at += 8
            own_word, other_word = word_at(letters, kmer + at), word_at(letters, other + at)
        turned = int64(reverse_bytes(other_word) < reverse_bytes(own_word))
        starts[uint64(kmer)] = kmer + turned * (other - kmer)


@step
def _hash(letters: Array, count: Any, k: Any, work: Any) -> None:
    """Leave the hashes in `firsts`. Each stage does every k-mer, so that products vectorise."""
    starts, firsts, seconds, lows, highs = work
    for kmer in range(uint64(count)):
        firsts[kmer] = seconds[kmer] = SOURMASH_SEED
    for block in range(0, k + 1, 16):
        for kmer in range(uint64(count)):
            at = int64(starts[kmer]) + block
            lows[kmer], highs[kmer] = word_at(letters, at), word_at(letters, at + 8)
        for kmer in range(uint64(count if block + 16 <= k else 0)):
            state = add_block(firsts[kmer], seconds[kmer], lows[kmer], highs[kmer])
            firsts[kmer], seconds[kmer] = state
    for kmer in range(uint64(count)):
        firsts[kmer] = finish(firsts[kmer], seconds[kmer], lows[kmer], highs[kmer], k)


@kernel
def _scan(
    codes: Array, ends: Array, owners: Array, at: int, k: int, max_hash: Any,
    letters: Array, work: Any, rows: Array,
) -> tuple[int, int]:  # fmt: skip
    """Scan from base `at` while rows fit. Returns the next base and the rows written."""
    run = written = 0
    while at < ends[len(ends) - 1] and written + _TILE <= len(rows):
        while ends[run] <= at:
            run += 1
        count = min(ends[run] - at - k + 1, _TILE)
        length = count + k - 1
        for base in range(uint64(length)):
            letters[base] = _letter(codes[uint64(at) + base])
        for base in range(uint64(length)):
            letters[uint64(_SPAN) + base] = _letter(~codes[uint64(at + length - 1) - base])
        _choose_strands(letters, count, k, work[0])
        _hash(letters, count, k, work)
        for kmer in range(uint64(count)):
            hashed = work[1][kmer]
            if hashed <= max_hash:
                rows[written, 0] = (hashed & ~LOW_HALF) | uint64(owners[run])
                rows[written, 1], rows[written, 2] = ZERO, hashed & LOW_HALF
                written += 1
        at = ends[run] if at + length == ends[run] else at + count
    return at, written
