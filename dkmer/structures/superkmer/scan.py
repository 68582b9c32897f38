"""Find the super-k-mers of small minimizers in runs of bases.

Small m-mers are rare, so no sliding minimum is kept. A vectorised pass hashes every m-mer and
notes which words of 16 bases start a small one; the rest looks only around those hits.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy import int64, uint8, uint32, uint64

from dkmer.kernels.bits import ZERO, copy_bases, get_bits, reverse_complement
from dkmer.kernels.intrinsics import reverse_bytes, trailing_zeros
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.runs import Runs
from dkmer.structures.superkmer.layout import AMBIGUOUS, hash_mmer
from dkmer.structures.superkmer.scheme import Scheme

_TILE = 1 << 14  # bases; a tile's packed words and masks stay in the first-level cache
_MARGIN = 64  # hits this near a tile can cut its super-k-mers short
_WORDS = (_TILE + 2 * _MARGIN) // 16 + 8
_ROOM = 4 * _TILE  # rows that a call may write


class Scanner:
    """The scan of one scheme, with its buffers. One thread may use it at a time."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        packed, masks = np.zeros(_WORDS, uint32), np.zeros(_WORDS, uint32)
        hits = np.empty((_WORDS * 16, 3), int64)
        self._rows = np.empty((_ROOM, 2 + scheme.flank_words), uint64)
        self._buffers = packed.view(uint8), packed, packed.view(uint64), masks, hits, self._rows

    def scan(self, runs: Runs) -> Iterator[Array]:
        """Yield scanned rows, a batch at a time."""
        scheme, at, total = self._scheme, 0, int(runs.ends[-1])
        quads = runs.codes[: len(runs.codes) // 4 * 4].view(uint32)
        while at < total:
            at, count = _scan(
                quads, runs.ends, runs.owners, at, scheme.k, scheme.m, scheme.threshold,
                *self._buffers,
            )  # fmt: skip
            if count:
                yield self._rows[:count].copy()


@step
def _other_strand(word: Any) -> Any:
    """The reverse complement of 16 bases, within 32-bit lanes."""
    pairs, nibbles, two, four = uint32(0x33333333), uint32(0x0F0F0F0F), uint32(2), uint32(4)
    word = reverse_bytes(uint32(~word))
    word = uint32((uint32(word >> four) & nibbles) | uint32((word & nibbles) << four))
    return uint32((uint32(word >> two) & pairs) | uint32((word & pairs) << two))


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
        strands = here, after, _other_strand(here), _other_strand(after)
        half = _four_small(strands, 0, test) | _four_small(strands, 4, test)
        masks[word] = half | _four_small(strands, 8, test) | _four_small(strands, 12, test)


@step
def _list_hits(masks: Array, words: Any, bases: Array, m: Any, hits: Array) -> Any:
    """Write (position, hash, strand) of each marked m-mer; strand 0 is a palindrome."""
    count = 0
    for word in range(words):
        mask = int64(masks[uint64(word)])
        while mask:
            position = 16 * word + trailing_zeros(mask)
            mask &= mask - 1
            forward = get_bits(bases, 2 * position, 2 * m)
            backward = reverse_complement(forward, m)
            hits[count, 0] = position
            hits[count, 1] = hash_mmer(uint32(forward if forward < backward else backward))
            hits[count, 2] = int64(forward < backward) - int64(forward > backward)
            count += 1
    return count


@step
def _reach(hits: Array, count: Any, hit: Any, left: Any, right: Any) -> tuple[Any, Any, Any]:
    """Shorten a hit's flanks to the k-mers that it rules. Among equals the leftmost rules."""
    position, value, tied = hits[hit, 0], hits[hit, 1], hits[hit, 2] == 0
    other = hit - 1
    while other >= 0 and position - hits[other, 0] <= left:
        if hits[other, 1] <= value:
            left = position - hits[other, 0] - 1
        other -= 1
    other = hit + 1
    while other < count and hits[other, 0] - position <= right:
        if hits[other, 1] < value:
            right = hits[other, 0] - position - 1
        tied |= hits[other, 1] == value
        other += 1
    return left, right, tied


@kernel
def _scan(
    quads: Array, ends: Array, owners: Array, at: int, k: int, m: int, threshold: int,
    packed_bytes: Array, packed: Array, bases: Array, masks: Array, hits: Array, rows: Array,
) -> tuple[int, int]:  # fmt: skip
    """Scan tiles from base `at` while rows fit. Returns the next base and the rows written.

    `quads` is the codes, four to an element. `packed_bytes`, `packed` and `bases` are one buffer.
    """
    flank, total, run, written = k - m, ends[len(ends) - 1], 0, 0
    while at < total and written + _TILE <= len(rows):
        origin = max(at - _MARGIN, 0)
        words = (min(at + _TILE + _MARGIN, total) - origin + 15) // 16
        for quad in range(uint64(4 * words + 4)):
            codes = uint32(quads[uint64(origin // 4) + quad] & uint32(0x03030303))
            packed_bytes[quad] = uint8(uint32(codes * uint32(0x01041040)) >> uint32(24))
        _mark_small(packed, words, m, threshold, masks)
        count = _list_hits(masks, words, bases, m, hits)
        for hit in range(count):
            here = hits[hit, 0]
            position = origin + here
            if position < at or position >= at + _TILE or position >= total:
                continue
            while ends[run] <= position:
                run += 1
            left = min(position - (ends[run - 1] if run else 0), flank)
            right = min(ends[run] - position - m, flank)
            left, right, tied = _reach(hits, count, hit, left, right)
            if right < 0 or left + right < flank:
                continue
            flip = hits[hit, 2] < 0
            first, second = here - left, here + m
            if flip:
                left, right, first, second = right, left, second, first
            row = rows[written]
            row[0] = (uint64(hits[hit, 1]) << 32) | uint64(owners[run])
            row[1] = uint64((flank - left) | (flank - right) << 8) | (AMBIGUOUS if tied else ZERO)
            for column in range(2, len(row)):
                row[column] = ZERO
            copy_bases(row, 64 + flank - left, bases, first, left, flip)
            copy_bases(row, 64 + flank, bases, second, right, flip)
            written += 1
        at += _TILE
    return at, written
