"""Give each sample's k-mers one form, whatever pieces they were found in.

Repeats, overlapping reads and the edges of chunks all leave a sample with several super-k-mers in
one bucket. These are taken apart into k-mers and joined up again by a fixed rule. Afterwards a
sample holds each k-mer once, and its super-k-mers depend on nothing but its set of k-mers
and their abundances.

The rows of one sample in one bucket are a *pile*. They all have the same key.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.kernels.bits import LOW_HALF, ONE, THREE, ZERO, copy_bases, get_bits, put_bits
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.mmers import minimizer_of
from dkmer.kernels.sorting import compare_rows, copy_row, sort_rows
from dkmer.kernels.sums import add_up
from dkmer.overlap.layout import (
    AMBIGUOUS,
    CONTEXT_HIGH,
    CONTEXT_LOW,
    KEY,
    KMER_ABUNDANCE,
    KMER_COLUMNS,
    REPEATS,
    SCANNED_FLANKS,
    SCANNED_TRIM,
    TRIM,
    RowLayout,
    context_at,
    kmer_counts,
    kmer_range,
)
from dkmer.sketches.bucketed.kmers import (
    OTHER_STRAND,
    SPARE,
    SPARE_HIGH,
    SPARE_LOW,
    STRAND_WORDS,
    both_strands,
)

_PIECE = 1 << 14  # This many rows are taken apart at a time, so their k-mers stay in the cache.


class _Piles(NamedTuple):
    """Distinct scanned rows, in order."""

    rows: Array
    copies: Array
    """How many times each row was found."""
    pile_of_row: Array


class _Work(NamedTuple):
    """The buffers of `_take_apart`."""

    strands: Array
    kmer: Array
    """One k-mer row, with its hash."""
    earliest: Array
    """For each j, the place of the current pile's first k-mer with that j."""


def normalise(rows: Array, scheme: RowLayout, min_count: int = 1) -> Array:
    """Put scanned rows in their normal form, in order of hash and sample. This reorders `rows`.

    K-mers that a sample has fewer than `min_count` times are left out.
    """
    sort_rows(rows)
    keys = np.ascontiguousarray(rows[:, KEY])
    # A row that is alone in its pile, and not ambiguous, is in normal form already.
    is_repeat = keys[1:] == keys[:-1]
    needs_rejoining = (rows[:, SCANNED_TRIM] & AMBIGUOUS) != 0
    needs_rejoining[1:] |= is_repeat
    needs_rejoining[:-1] |= is_repeat
    if not needs_rejoining.any():
        return _frequent(rows, scheme, min_count)
    pieces = []
    start = 0
    while start < len(rows):
        last_key = keys[min(start + _PIECE, len(rows)) - 1]
        stop = int(keys.searchsorted(last_key, "right"))  # A piece never divides a pile.
        piece = rows[start:stop]
        is_chosen = needs_rejoining[start:stop]
        joined = _rejoin(piece.compress(is_chosen, axis=0), scheme, min_count)
        alone = _frequent(piece.compress(~is_chosen, axis=0), scheme, min_count)
        piece = np.concatenate([alone, joined])
        pieces.append(piece.take(np.argsort(piece[:, KEY], kind="stable"), axis=0))
        start = stop
    return np.concatenate(pieces)


def _frequent(rows: Array, scheme: RowLayout, min_count: int) -> Array:
    """Keep the rows with an abundance of at least `min_count`."""
    if min_count > 1:
        rows = rows.compress(rows[:, SCANNED_TRIM] >> REPEATS >= min_count - 1, axis=0)
        if not scheme.abundance:
            rows[:, SCANNED_TRIM] &= TRIM
    return rows


def _rejoin(rows: Array, scheme: RowLayout, min_count: int) -> Array:
    """Take sorted rows apart into k-mers, and join those up again."""
    if not len(rows):
        return rows
    distinct = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
    copies = np.diff(distinct, append=len(rows)).view(uint64)
    rows = rows.take(distinct, axis=0)
    starts_pile = np.append(True, rows[1:, KEY] != rows[:-1, KEY])
    kmers = _sorted_kmers(_Piles(rows, copies, np.cumsum(starts_pile) - 1), scheme, min_count)
    joined = np.zeros((len(kmers), rows.shape[1]), uint64)
    used = np.zeros(len(kmers), uint8)
    count = _join(kmers, rows[starts_pile, KEY], scheme.flank, scheme.window, used, joined)
    return joined[:count]


def _sorted_kmers(piles: _Piles, scheme: RowLayout, min_count: int) -> Array:
    """The k-mer rows of the piles that are frequent enough, with abundances if those are kept."""
    is_counted = scheme.abundance or min_count > 1
    most = kmer_counts(piles.rows[:, SCANNED_TRIM], scheme.window).sum()
    kmers = np.empty((most, KMER_COLUMNS + 1 if is_counted else KMER_COLUMNS), uint64)
    work = _Work(
        strands=np.empty(STRAND_WORDS, uint64),
        kmer=np.empty(KMER_COLUMNS, uint64),
        earliest=np.zeros(scheme.window, int64),
    )
    m = getattr(scheme, "m", 0)  # Only ambiguous rows need it, and only minimizers make those.
    count = _take_apart(piles, scheme.flank, m, work, kmers)
    kmers = kmers[:count]
    if not is_counted:
        sort_rows(kmers)
        return kmers
    kmers = add_up(kmers, min_count)
    return kmers if scheme.abundance else kmers[:, :KMER_COLUMNS].copy()


@step
def _settle(kmer: Array, k: int, m: int, strands: Array) -> None:
    """Of the ways to write a k-mer around its minimizer, take the least (j, context)."""
    both_strands(kmer, k, m, strands)
    minimizer = minimizer_of(kmer[KEY])
    flank = k - m
    is_found = False
    for j in range(flank + 1):
        for start in range(0, 2 * OTHER_STRAND, OTHER_STRAND):
            at = start + flank - j
            if get_bits(strands, 2 * at, 2 * m) != minimizer:
                continue
            strands[SPARE_LOW], strands[SPARE_HIGH] = ZERO, ZERO
            copy_bases(strands, SPARE, strands, start, flank - j, False)
            copy_bases(strands, SPARE + flank - j, strands, at + m, j, False)
            high, low = strands[SPARE_HIGH], strands[SPARE_LOW]
            best_high, best_low = kmer[CONTEXT_HIGH], kmer[CONTEXT_LOW]
            if not is_found or high < best_high or (high == best_high and low < best_low):
                kmer[KEY] = (kmer[KEY] & ~LOW_HALF) | uint64(j)
                kmer[CONTEXT_HIGH], kmer[CONTEXT_LOW] = high, low
                is_found = True
        if is_found:
            return


@kernel
def _take_apart(piles: _Piles, flank: int, m: int, work: _Work, kmers: Array) -> int:
    """Write k-mer rows that have their pile's number in place of the hash. Returns how many.

    Deep reads repeat most k-mers. To spare the sort, a k-mer that equals its pile's first with the
    same j is merged into that one here.
    """
    rows = piles.rows
    kmer = work.kmer
    earliest = work.earliest
    window = len(earliest)
    is_counted = kmers.shape[1] > KMER_COLUMNS
    count = 0
    for row in range(len(rows)):
        trim = rows[row, SCANNED_TRIM]
        first, stop = kmer_range(trim, window)
        abundance = ((trim >> REPEATS) + ONE) * piles.copies[row]
        for j in range(first, stop):
            kmer[KEY] = (rows[row, KEY] & ~LOW_HALF) | uint64(j)
            kmer[CONTEXT_HIGH], kmer[CONTEXT_LOW] = context_at(rows[row, SCANNED_FLANKS:], j, flank)
            if trim & AMBIGUOUS:
                _settle(kmer, flank + m, m, work.strands)
            settled_j = kmer[KEY] & LOW_HALF
            kmers[count, KEY] = (uint64(piles.pile_of_row[row]) << 32) | settled_j
            kmers[count, CONTEXT_HIGH] = kmer[CONTEXT_HIGH]
            kmers[count, CONTEXT_LOW] = kmer[CONTEXT_LOW]
            if is_counted:
                kmers[count, KMER_ABUNDANCE] = abundance
            earlier = earliest[settled_j]
            if kmers[earlier, KEY] != kmers[count, KEY] or count == 0:
                earliest[settled_j] = count
            elif compare_rows(kmers, earlier, kmers, count, KMER_COLUMNS) == 0:
                if is_counted:
                    kmers[earlier, KMER_ABUNDANCE] += abundance
                continue
            count += 1
    return count


@step
def _first_not_below(kmers: Array, stop: int, key: uint64, high: uint64, low: uint64) -> int:
    """Find the first sorted k-mer row that is not below (key, high, low), as row `stop` is not.

    The row is usually near, so this gallops down from `stop` and then bisects.
    """
    stride = 1
    is_galloping = True
    while stride:
        probe = stop - stride
        is_not_below = probe >= 0 and (
            kmers[probe, KEY] > key
            or (kmers[probe, KEY] == key and kmers[probe, CONTEXT_HIGH] > high)
            or (
                kmers[probe, KEY] == key
                and kmers[probe, CONTEXT_HIGH] == high
                and kmers[probe, CONTEXT_LOW] >= low
            )
        )
        stop = probe if is_not_below else stop
        is_galloping &= is_not_below
        stride = 2 * stride if is_galloping else stride // 2
    return stop


@step
def _predecessor(kmers: Array, used: Array, kmer: int, flank: int) -> int:
    """The first unused k-mer that can come before this one in a super-k-mer, or -1.

    Its context is this one's moved up a base, with any base lowest, so the candidates are adjacent.
    """
    key = kmers[kmer, KEY] - ONE
    high = (kmers[kmer, CONTEXT_HIGH] << 2) | (kmers[kmer, CONTEXT_LOW] >> 62)
    low = kmers[kmer, CONTEXT_LOW] << 2
    if flank > 32:
        high &= ~ZERO >> (128 - 2 * flank)
    else:
        high = ZERO
        low &= ~ZERO >> (64 - 2 * flank)
    candidate = _first_not_below(kmers, kmer, key, high, low)
    while (
        kmers[candidate, KEY] == key
        and kmers[candidate, CONTEXT_HIGH] == high
        and kmers[candidate, CONTEXT_LOW] & ~THREE == low
    ):
        if not used[candidate] and (
            kmers.shape[1] == KMER_COLUMNS
            or kmers[candidate, KMER_ABUNDANCE] == kmers[kmer, KMER_ABUNDANCE]
        ):
            return candidate
        candidate += 1
    return -1


@kernel
def _join(kmers: Array, pile_keys: Array, flank: int, window: int, used: Array, rows: Array) -> int:
    """Join sorted k-mer rows into scanned rows, from the last k-mer back. Returns how many."""
    distinct = 0
    for kmer in range(len(kmers)):
        if distinct == 0 or compare_rows(kmers, kmer, kmers, distinct - 1, KMER_COLUMNS):
            copy_row(kmers, distinct, kmers, kmer)
            distinct += 1
    flanks_bit = 64 * SCANNED_FLANKS
    count = 0
    for last in range(distinct - 1, -1, -1):
        if used[last]:
            continue
        row = rows[count]
        j = int64(kmers[last, KEY] & LOW_HALF)
        tail = window - 1 - j
        put_bits(row, flanks_bit + 2 * j, kmers[last, CONTEXT_LOW], min(2 * flank, 64))
        put_bits(row, flanks_bit + 2 * j + 64, kmers[last, CONTEXT_HIGH], 2 * flank - 64)
        # Each k-mer before it adds one base, and the j of the first is the row's head.
        kmer = last
        while j > 0:
            kmer = _predecessor(kmers, used, kmer, flank)
            if kmer < 0:
                break
            used[kmer] = 1
            j -= 1
            put_bits(row, flanks_bit + 2 * j, kmers[kmer, CONTEXT_LOW] & THREE, 2)
        row[KEY] = pile_keys[kmers[last, KEY] >> 32]
        row[SCANNED_TRIM] = uint64(j | tail << 8)
        if kmers.shape[1] > KMER_COLUMNS:
            row[SCANNED_TRIM] |= (kmers[last, KMER_ABUNDANCE] - ONE) << REPEATS
        count += 1
    return count
