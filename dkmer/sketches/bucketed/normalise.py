"""Give each sample's k-mers one form, whatever pieces they were found in.

Repeats, overlapping reads and the edges of chunks all leave a sample with several super-k-mers in
one bucket. These are taken apart into k-mers and joined up again by a fixed rule. Afterwards a
sample holds each k-mer once, and its super-k-mers depend on nothing but its set of k-mers
and their abundances.
"""

from typing import Any

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.kernels.bits import LOW_HALF, ONE, THREE, ZERO, copy_bases, get_bits, put_bits
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.mmers import minimizer_of
from dkmer.kernels.sorting import compare_rows, copy_row, sort_rows
from dkmer.kernels.sums import add_up
from dkmer.overlap.layout import (
    AMBIGUOUS,
    REPEATS,
    TRIM,
    RowLayout,
    context_at,
    kmer_counts,
    kmer_range,
)
from dkmer.sketches.bucketed.kmers import (
    OTHER_STRAND,
    SPARE,
    STRAND_WORDS,
    both_strands,
)

_PIECE = 1 << 14  # rows taken apart at a time, so that their k-mers stay in the cache


def normalise(rows: Array, scheme: RowLayout, min_count: int = 1) -> Array:
    """Scanned rows in their normal form, in order of hash and sample. Reorders `rows`.

    K-mers that a sample has fewer than `min_count` times are left out.
    """
    sort_rows(rows)
    keys = np.ascontiguousarray(rows[:, 0])
    repeated = keys[1:] == keys[:-1]
    tangled = (rows[:, 1] & AMBIGUOUS) != 0
    tangled[1:] |= repeated
    tangled[:-1] |= repeated
    if not tangled.any():
        return _frequent(rows, scheme, min_count)
    pieces, start = [], 0
    while start < len(rows):
        stop = int(keys.searchsorted(keys[min(start + _PIECE, len(rows)) - 1], "right"))
        piece, apart = rows[start:stop], tangled[start:stop]
        joined = _rejoin(piece.compress(apart, axis=0), scheme, min_count)
        alone = _frequent(piece.compress(~apart, axis=0), scheme, min_count)
        piece = np.concatenate([alone, joined])
        pieces.append(piece.take(np.argsort(piece[:, 0], kind="stable"), axis=0))
        start = stop
    return np.concatenate(pieces)


def _frequent(rows: Array, scheme: RowLayout, min_count: int) -> Array:
    if min_count > 1:
        rows = rows.compress(rows[:, 1] >> REPEATS >= min_count - 1, axis=0)
        rows[:, 1] &= ~ZERO if scheme.abundance else TRIM
    return rows


def _rejoin(rows: Array, scheme: RowLayout, min_count: int) -> Array:
    """Take sorted rows apart into k-mers, and chain those up."""
    distinct = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1))[: len(rows)])
    copies, rows = np.diff(distinct, append=len(rows)).view(uint64), rows.take(distinct, axis=0)
    first_of_group = np.append(True, rows[1:, 0] != rows[:-1, 0])[: len(rows)]
    groups, counted = np.cumsum(first_of_group) - 1, scheme.abundance or min_count > 1
    kmers = np.empty((kmer_counts(rows[:, 1], scheme.window).sum(), 3 + counted), uint64)
    count = _take_apart(
        rows, copies, groups, scheme.flank, getattr(scheme, "m", 0), np.empty(STRAND_WORDS, uint64),
        np.empty(3, uint64), np.zeros(scheme.window, int64), kmers,
    )  # fmt: skip
    kmers = kmers[:count]
    if counted:
        kmers = add_up(kmers, min_count)
    else:
        sort_rows(kmers)
    kmers = kmers if scheme.abundance or not counted else kmers[:, :3].copy()
    joined, used = np.zeros((len(kmers), rows.shape[1]), uint64), np.zeros(len(kmers), uint8)
    return joined[
        : _chain(kmers, rows[first_of_group, 0], scheme.flank, scheme.window, used, joined)
    ]


@step
def _settle(kmer: Array, k: Any, m: Any, strands: Array) -> None:
    """Of the ways to write a k-mer around its minimizer, take the least (j, context)."""
    both_strands(kmer, k, m, strands)
    minimizer, flank, found = minimizer_of(kmer[0]), k - m, False
    for j in range(flank + 1):
        for start in range(0, 2 * OTHER_STRAND, OTHER_STRAND):
            at = start + flank - j
            if get_bits(strands, 2 * at, 2 * m) == minimizer:
                strands[4], strands[5] = ZERO, ZERO
                copy_bases(strands, SPARE, strands, start, flank - j, False)
                copy_bases(strands, SPARE + flank - j, strands, at + m, j, False)
                low, high = strands[4], strands[5]
                if not found or high < kmer[1] or (high == kmer[1] and low < kmer[2]):
                    kmer[0], kmer[1], kmer[2] = (kmer[0] & ~LOW_HALF) | uint64(j), high, low
                    found = True
        if found:
            return


@kernel
def _take_apart(
    rows: Array, copies: Array, groups: Array, flank: int, m: int,
    strands: Array, kmer: Array, earliest: Array, kmers: Array,
) -> int:  # fmt: skip
    """Write k-mer rows that have the group's number in the hash's place. Returns how many.

    Deep reads repeat most k-mers; one that equals the group's first at its j is left out here.
    """
    count, counted = 0, kmers.shape[1] > 3
    for row in range(len(rows)):
        first, stop = kmer_range(rows[row, 1], len(earliest))
        abundance = ((rows[row, 1] >> REPEATS) + ONE) * copies[row]
        for j in range(first, stop):
            kmer[0] = (rows[row, 0] & ~LOW_HALF) | uint64(j)
            kmer[1], kmer[2] = context_at(rows[row, 2:], j, flank)
            if rows[row, 1] & AMBIGUOUS:
                _settle(kmer, flank + m, m, strands)
            place = kmer[0] & LOW_HALF
            kmers[count, 0] = (uint64(groups[row]) << 32) | place
            kmers[count, 1], kmers[count, 2] = kmer[1], kmer[2]
            if counted:
                kmers[count, 3] = abundance
            if kmers[earliest[place], 0] != kmers[count, 0] or count == 0:
                earliest[place] = count
            elif compare_rows(kmers, earliest[place], kmers, count, 3) == 0:
                if counted:
                    kmers[earliest[place], 3] += abundance
                continue
            count += 1
    return count


@step
def _predecessor(kmers: Array, used: Array, kmer: Any, flank: Any) -> Any:
    """The first unused k-mer that can come before this one in a super-k-mer, or -1.

    Its context is this one's moved up a base, with any base lowest, so the candidates are adjacent.
    """
    key, low = kmers[kmer, 0] - ONE, kmers[kmer, 2] << 2
    high = (kmers[kmer, 1] << 2) | (kmers[kmer, 2] >> 62)
    if flank > 32:
        high &= ~ZERO >> (128 - 2 * flank)
    else:
        high, low = ZERO, low & (~ZERO >> (64 - 2 * flank))
    # Gallop down from the k-mer, then bisect: `stop` ends as the first row not below the target.
    stop, stride, galloping = kmer, 1, True
    while stride:
        probe = stop - stride
        not_below = probe >= 0 and (
            kmers[probe, 0] > key
            or (kmers[probe, 0] == key and kmers[probe, 1] > high)
            or (kmers[probe, 0] == key and kmers[probe, 1] == high and kmers[probe, 2] >= low)
        )
        stop = probe if not_below else stop
        galloping &= not_below
        stride = 2 * stride if galloping else stride // 2
    while kmers[stop, 0] == key and kmers[stop, 1] == high and kmers[stop, 2] & ~THREE == low:
        if not used[stop] and (kmers.shape[1] == 3 or kmers[stop, 3] == kmers[kmer, 3]):
            return stop
        stop += 1
    return -1


@kernel
def _chain(kmers: Array, keys: Array, flank: int, window: int, used: Array, rows: Array) -> int:
    """Join sorted k-mer rows into scanned rows, from the last k-mer back. Returns how many."""
    distinct = 0
    for kmer in range(len(kmers)):
        if distinct == 0 or compare_rows(kmers, kmer, kmers, distinct - 1, 3):
            copy_row(kmers, distinct, kmers, kmer)
            distinct += 1
    count = 0
    for last in range(distinct - 1, -1, -1):
        if used[last]:
            continue
        row, kmer, j = rows[count], last, int64(kmers[last, 0] & LOW_HALF)
        tail = window - 1 - j
        put_bits(row, 128 + 2 * j, kmers[last, 2], min(2 * flank, 64))
        put_bits(row, 192 + 2 * j, kmers[last, 1], 2 * flank - 64)
        while j > 0:
            kmer = _predecessor(kmers, used, kmer, flank)
            if kmer < 0:
                break
            used[kmer] = 1
            j -= 1
            put_bits(row, 128 + 2 * j, kmers[kmer, 2] & THREE, 2)
        row[0], row[1] = keys[kmers[last, 0] >> 32], uint64(j | tail << 8)
        if kmers.shape[1] > 3:
            row[1] |= (kmers[last, 3] - ONE) << REPEATS
        count += 1
    return count
