"""Find the super-k-mers of small minimizers in runs of bases.

Small m-mers are rare, so no sliding minimum is kept. A vectorised pass hashes every m-mer and
notes which words of 16 bases start a small one; the rest looks only around those hits.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy import int64, uint8, uint32, uint64

from dkmer.kernels.bits import ZERO, copy_bases, get_bits, reverse_complement
from dkmer.kernels.intrinsics import trailing_zeros
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.mmers import hash_mmer, other_strand, pack_codes
from dkmer.kernels.runs import Runs
from dkmer.overlap.layout import AMBIGUOUS, flank_words
from dkmer.sketches.superkmer import decycling
from dkmer.sketches.superkmer.decycling import is_member
from dkmer.sketches.superkmer.scheme import SuperkmerScheme

_TILE = 1 << 14  # bases; a tile's packed words and masks stay in the first-level cache
_MARGIN = 64  # hits this near a tile can cut its super-k-mers short
_WORDS = (_TILE + 2 * _MARGIN) // 16 + 8
_ROOM = 4 * _TILE  # rows that a call may write


class Scanner:
    """The scan of one scheme, with its buffers. One thread may use it at a time."""

    def __init__(self, scheme: SuperkmerScheme) -> None:
        self._scheme = scheme
        packed, masks = np.zeros(_WORDS, uint32), np.zeros(_WORDS, uint32)
        hits = np.empty((_WORDS * 16, 3), int64)
        self._rows = np.empty((_ROOM, 2 + flank_words(scheme)), uint64)
        self._weights = decycling.weights(scheme.m) if scheme.decycles else np.empty((0, 2), int64)
        self._buffers = packed.view(uint8), packed, packed.view(uint64), masks, hits, self._rows

    def scan(self, runs: Runs) -> Iterator[Array]:
        """Yield scanned rows, a batch at a time."""
        scheme, at, total = self._scheme, 0, int(runs.ends[-1])
        while at < total:
            at, count = _scan(
                runs.quads(), runs.ends, runs.sample_ids, at, scheme.k, scheme.m, scheme.threshold,
                self._weights, *self._buffers,
            )  # fmt: skip
            if count:
                yield self._rows[:count].copy()


@step
def _funnel(low: Any, high: Any, bits: Any) -> Any:
    """32 bits from bit `bits`, 0 to 32, of a pair of words."""
    return uint32(uint32(low >> uint32(bits)) | uint32(high << uint32(32 - bits)))


@step
def _is_small(strands: Any, base: Any, test: Any) -> Any:
    """Bit `base`, if the m-mer there is small."""
    here, after, back_here, back_after = strands
    keep, spare, largest = test
    forward = uint32(_funnel(here, after, 2 * base) & keep)
    backward = uint32(_funnel(back_after, back_here, 32 - 2 * base) >> (spare & uint32(31)))
    small = hash_mmer(forward if forward < backward else backward) <= largest
    return uint32(1 << base) if small else uint32(0)


@step
def _four_small(strands: Any, base: Any, test: Any) -> Any:
    first = _is_small(strands, base, test) | _is_small(strands, base + 1, test)
    return first | _is_small(strands, base + 2, test) | _is_small(strands, base + 3, test)


@step
def _mark_small(packed: Array, words: Any, m: Any, threshold: Any, masks: Array) -> None:
    """Set bit i of masks[w] if the m-mer at base 16 w + i is small.

    Each vector lane takes one word. The 16 bases are spelled out: given a loop over them, LLVM
    vectorises that one instead, in 64-bit lanes, at a third of the speed.
    """
    test = uint32((1 << 2 * m) - 1), uint32(32 - 2 * m), uint32(threshold - 1)
    for word in range(uint64(words)):
        here, after = packed[word], packed[word + uint64(1)]
        strands = here, after, other_strand(here), other_strand(after)
        half = _four_small(strands, 0, test) | _four_small(strands, 4, test)
        masks[word] = half | _four_small(strands, 8, test) | _four_small(strands, 12, test)


@step
def _list_hits(masks: Array, words: Any, bases: Array, m: Any, weights: Array, hits: Array) -> Any:
    """Write (position, hash, strand) of each marked m-mer; strand 0 is a palindrome."""
    count = 0
    for word in range(words):
        mask = int64(masks[uint64(word)])
        while mask:
            position = 16 * word + trailing_zeros(mask)
            mask &= mask - 1
            forward = get_bits(bases, 2 * position, 2 * m)
            backward = reverse_complement(forward, m)
            hit = hits[uint64(count)]
            hit[0], hit[1] = position, hash_mmer(uint32(min(forward, backward)))
            hit[2] = int64(forward < backward) - int64(forward > backward)
            count += is_member(forward, weights)
    return count


@step
def _ruler(hits: Array, count: Any, first: Any, start: Any, last: Any, flank: Any) -> Any:
    """The minimizer of the k-mer at `start`, whose first hit is `first`: the leftmost smallest.

    Returns that hit, the last k-mer up to `last` that it rules, and whether it has an equal.
    """
    best, value = first, hits[first, 1]
    while first < count and hits[uint64(first), 0] <= start + flank:
        smaller = hits[uint64(first), 1] < value
        best, value = first if smaller else best, hits[uint64(first), 1] if smaller else value
        first += 1
    other, last, tied = best + 1, min(last, hits[best, 0]), hits[best, 2] == 0
    while other < count and hits[uint64(other), 0] <= last + flank:
        if hits[uint64(other), 1] < value:
            return best, hits[other, 0] - flank - 1, tied
        tied |= hits[uint64(other), 1] == value
        other += 1
    return best, last, tied


@step
def _write_row(row: Array, hit: Array, left: Any, right: Any, k: Any, m: Any, bases: Array) -> None:
    """Write the hash, trim and flanks of a hit with `left` and `right` bases around it."""
    flank, flip, first, second = k - m, hit[2] < 0, hit[0] - left, hit[0] + m
    if flip:
        left, right, first, second = right, left, second, first
    row[0], row[1] = uint64(hit[1]) << 32, uint64((flank - left) | (flank - right) << 8)
    for column in range(2, len(row)):
        row[column] = ZERO
    copy_bases(row, 64 + flank - left, bases, first, left, flip)
    copy_bases(row, 64 + flank, bases, second, right, flip)


@kernel
def _scan(
    quads: Array, ends: Array, owners: Array, at: int, k: int, m: int, threshold: int,
    weights: Array, packed_bytes: Array, packed: Array, bases: Array, masks: Array, hits: Array,
    rows: Array,
) -> tuple[int, int]:  # fmt: skip
    """Scan tiles from base `at` while rows fit. Returns the next base and the rows written.

    `quads` is the codes, four to an element. `packed_bytes`, `packed` and `bases` are one buffer.
    """
    flank, total, run, written = k - m, ends[len(ends) - 1], 0, 0
    while at < total and written + _TILE <= len(rows):
        origin = max(at - _MARGIN, 0)
        words = (min(at + _TILE + _MARGIN, total) - origin + 15) // 16
        pack_codes(quads, origin // 4, 4 * words + 4, packed_bytes)
        _mark_small(packed, words, m, threshold, masks)
        count = _list_hits(masks, words, bases, m, weights, hits)
        # A super-k-mer belongs to the tile of its minimizer. `start` is a k-mer's, from `origin`.
        hit, start = 0, max(at - flank, 0) - origin
        while run and ends[run - 1] > origin:
            run -= 1
        while hit < count:
            if hits[hit, 0] < start:
                hit += 1
                continue
            start = max(start, hits[hit, 0] - flank)
            if origin + start >= min(at + _TILE, total - k + 1):
                break
            if origin + start + k > ends[run]:
                start, run = max(start, ends[run] - origin), run + 1
                continue
            best, last, tied = _ruler(hits, count, hit, start, ends[run] - origin - k, flank)
            here = hits[best, 0]
            if at <= origin + here < at + _TILE:
                _write_row(
                    rows[written], hits[best], here - start, last + flank - here, k, m, bases
                )
                rows[written, 0] |= uint64(owners[run])
                rows[written, 1] |= AMBIGUOUS if tied else ZERO
                written += 1
            start = last + 1
        at += _TILE
    return at, written
