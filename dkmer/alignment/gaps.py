"""Align the few bases between two anchors, end to end, at the least cost.

A mismatch costs 1. An indel costs 1 for each base, and 1 more for being there, so that one long
indel is preferred to several short ones. Most ranges need one indel or none, which a few word
operations find. The others go to the wavefront algorithm (Marco-Sola and others, 2021).

A *diagonal* is the match's position less the query's, both counted from the start of the range.
"""

from typing import NamedTuple

import numpy as np
from numpy import int16, int64, uint64

from dkmer.alignment.blocks import put_block, reverse_blocks
from dkmer.alignment.words import (
    WINDOW,
    Sequences,
    bases_at,
    count_equal,
    count_mismatches,
    differences,
    differences_at,
    first_bases,
    whole_word_at,
)
from dkmer.kernels.bits import ONE, ZERO
from dkmer.kernels.intrinsics import count_ones, trailing_zeros
from dkmer.kernels.jit import Array, step

LONGEST_RANGE = 200
"""The most bases of either genome between two anchors. It bounds the cost and the blocks too."""

_PAIRED, _SKIPS_MATCH, _SKIPS_QUERY = _STATES = range(3)
_RUN = 8  # So many equal bases in a row hint at a diagonal.
_NEAR = 16  # Hints are looked for on this many diagonals around a range's own.
_UNREACHED = -1000
_BORDER = 3  # A wavefront reads up to this many diagonals beyond the ones before it.
_CENTRE = LONGEST_RANGE + _BORDER + 1
_FIRST_ROW = 1  # The row of cost 0. The one before it stands for a cost of -1.


class Range(NamedTuple):
    """Where the bases to align start in each genome, and how many they are."""

    query: int
    match: int
    query_length: int
    match_length: int


def new_wavefronts() -> Array:
    """For each cost, state and diagonal, how far into the query an alignment can reach."""
    return np.full((LONGEST_RANGE + 3, len(_STATES), 2 * _CENTRE + 1), _UNREACHED, int16)


@step
def align_range(
    pair: Sequences, span: Range, exactly: bool, waves: Array, blocks: Array, row: int
) -> int:
    """Write the blocks of a cheapest alignment from `row` on, and return the next row.

    Unless `exactly`, a second indel is tried only where the bases give a hint of one.
    """
    shift = span.match_length - span.query_length
    before, mismatches = _best_single_indel(pair, span)
    cost = mismatches + abs(shift) + (shift != 0)
    # With a further indel the cost is at least this, so nothing could be gained below it.
    cheapest_other = abs(shift) + 2 if shift else 4
    if cost > cheapest_other and (exactly or _matches_on_a_third_diagonal(pair, span)):
        band = LONGEST_RANGE if exactly else _NEAR // 2
        lower_cost = _spread_wavefronts(pair, span, cost - 1, band, waves)
        if lower_cost >= 0:
            return _trace_back(span, lower_cost, waves, blocks, row)
    first_mismatches = count_mismatches(pair, span.query, span.match, before)
    row = put_block(blocks, row, span.query, span.match, before, first_mismatches)
    after = min(span.query_length, span.match_length) - before
    query = span.query + span.query_length - after
    match = span.match + span.match_length - after
    return put_block(blocks, row, query, match, after, mismatches - first_mismatches)


@step
def _best_single_indel(pair: Sequences, span: Range) -> tuple[int, int]:
    """With at most one indel: how many bases come before it, and how many mismatches there are."""
    paired = min(span.query_length, span.match_length)
    # The bases before the indel are paired from the range's start, and the others from its end.
    query = span.query + span.query_length - paired
    match = span.match + span.match_length - paired
    after = count_mismatches(pair, query, match, paired)
    if span.query_length == span.match_length:
        return 0, after
    best_place = 0
    fewest = after
    before = 0
    for done in range(0, paired, WINDOW):
        valid = first_bases(paired - done)
        from_start = differences_at(pair, span.query + done, span.match + done) & valid
        from_end = differences_at(pair, query + done, match + done) & valid
        # The best place is just before a mismatch from the start, or else at the very end.
        while from_start:
            bit = trailing_zeros(from_start)
            total = before + after - count_ones(from_end & ((ONE << uint64(bit)) - ONE))
            if total < fewest:
                best_place = done + (bit >> 1)
                fewest = total
            before += 1
            if before >= fewest:
                return best_place, fewest
            from_start &= from_start - ONE
        after -= count_ones(from_end)
    return (paired, before) if before < fewest else (best_place, fewest)


@step
def _matches_on_a_third_diagonal(pair: Sequences, span: Range) -> bool:
    """Whether _RUN bases in a row are equal on a diagonal near, but not at, the range's ends."""
    last = span.match_length - span.query_length
    runs = ZERO
    for lowest in range(min(last, 0) - _NEAR // 2, max(last, 0) + _NEAR // 4, _NEAR):
        for done in range(0, span.query_length - _RUN + 1, WINDOW - _RUN + 1):
            window = bases_at(pair.query, span.query + done)
            valid = first_bases(span.query_length - done)
            low = whole_word_at(pair.match, span.match + done + lowest)
            high = bases_at(pair.match, span.match + done + lowest + 32)
            # This loop has no branch, so it runs in vector lanes.
            for lane in range(_NEAR):
                bits = uint64(2 * lane)
                bases = (low >> bits) | ((high << ONE) << (uint64(63) - bits))
                equal = valid & ~differences(window, bases)
                equal &= equal >> uint64(2)
                equal &= equal >> uint64(4)
                equal &= equal >> uint64(2 * (_RUN - 4))
                is_at_an_end = (lowest + lane == 0) | (lowest + lane == last)
                runs |= ZERO if is_at_an_end else equal
    return runs != ZERO


@step
def _spread_wavefronts(pair: Sequences, span: Range, most: int, band: int, waves: Array) -> int:
    """The least cost of an alignment, or -1 if that is above `most`.

    It strays at most `band` diagonals beyond those of the range's two ends.
    """
    last = span.match_length - span.query_length
    for cost in range(most + 1):
        # A diagonal counts only if it can be reached, and if the last can still be reached from it.
        low = max(1 - cost, last - (most - cost), min(last, 0) - band) if cost > 1 else 0
        high = min(cost - 1, last + (most - cost), max(last, 0) + band) if cost > 1 else 0
        row = uint64(_FIRST_ROW + cost)
        for state in range(waves.shape[1]):
            for beyond in range(1, _BORDER + 1):
                waves[row, state, uint64(_CENTRE + low - beyond)] = _UNREACHED
                waves[row, state, uint64(_CENTRE + high + beyond)] = _UNREACHED
        for diagonal in range(low, high + 1):
            end = min(span.query_length, span.match_length - diagonal)
            mismatch, skips_match, skips_query = _arrivals(waves, cost, diagonal, end)
            reach = max(mismatch, skips_match, skips_query)
            if reach >= 0:
                query = span.query + reach
                reach += count_equal(pair, query, span.match + reach + diagonal, end - reach)
            column = uint64(_CENTRE + diagonal)
            waves[row, _PAIRED, column] = reach
            waves[row, _SKIPS_MATCH, column] = skips_match
            waves[row, _SKIPS_QUERY, column] = skips_query
        if low <= last <= high and waves[row, _PAIRED, _CENTRE + last] == span.query_length:
            return cost
    return -1


@step
def _arrivals(waves: Array, cost: int, diagonal: int, end: int) -> tuple[int, int, int]:
    """How far a diagonal is reached by a mismatch, and by an indel of either kind, up to `end`."""
    if cost == 0:
        return 0, _UNREACHED, _UNREACHED
    previous = uint64(_FIRST_ROW + cost - 1)
    opening = previous - ONE
    column = uint64(_CENTRE + diagonal)
    mismatch = int64(waves[previous, _PAIRED, column]) + 1
    skips_match = int64(
        max(waves[opening, _PAIRED, column - ONE], waves[previous, _SKIPS_MATCH, column - ONE])
    )
    skips_query = 1 + int64(
        max(waves[opening, _PAIRED, column + ONE], waves[previous, _SKIPS_QUERY, column + ONE])
    )
    return (
        mismatch if mismatch <= end else _UNREACHED,
        skips_match if skips_match <= end else _UNREACHED,
        skips_query if skips_query <= end else _UNREACHED,
    )


@step
def _trace_back(span: Range, cost: int, waves: Array, blocks: Array, row: int) -> int:
    """Write the blocks of the alignment that the wavefronts found. Returns the next row."""
    first_row = row
    diagonal = span.match_length - span.query_length
    block_end = span.query_length
    mismatches = 0
    while cost > 0:
        end = min(span.query_length, span.match_length - diagonal)
        mismatch, skips_match, skips_query = _arrivals(waves, cost, diagonal, end)
        start = max(skips_match, skips_query)
        if mismatch >= start:
            mismatches += 1
            cost -= 1
            continue
        match = span.match + start + diagonal
        row = put_block(blocks, row, span.query + start, match, block_end - start, mismatches)
        # Go back along the indel, a base at a time, to the paired bases that it was opened from.
        is_in_query = skips_query > skips_match
        block_end = start
        while True:
            diagonal += 1 if is_in_query else -1
            block_end -= is_in_query
            if waves[_FIRST_ROW + cost - 2, _PAIRED, _CENTRE + diagonal] == block_end:
                break
            cost -= 1
        cost -= 2
        mismatches = 0
    row = put_block(blocks, row, span.query, span.match, block_end, mismatches)
    reverse_blocks(blocks, first_row, row)
    return row
