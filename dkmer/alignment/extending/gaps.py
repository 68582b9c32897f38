"""Align the few bases between two anchors, end to end, at the least cost.

A mismatch costs 1. An indel costs 1 for each base, and 1 more for being there, so that one long
indel is preferred to several short ones. Most ranges need one indel or none, which a few word
operations find. The others are aligned in a band.
"""

from typing import NamedTuple

from numpy import uint64

from dkmer.alignment.blocks import Block, add_block
from dkmer.alignment.extending.bands import DIAGONALS, Band, Costs, cost_at, fill_band, trace_back
from dkmer.alignment.stacks import Stack
from dkmer.alignment.words import (
    WINDOW,
    Sequences,
    bases_at,
    count_mismatches,
    differences,
    differences_at,
    first_bases,
    whole_word_at,
)
from dkmer.kernels.bits import ONE, ZERO
from dkmer.kernels.intrinsics import count_ones, trailing_zeros
from dkmer.kernels.jit import Array, step

_RUN = 8  # So many equal bases in a row hint at a diagonal.
_NEAR = 16  # Hints are looked for on this many diagonals around a range's own.


class Range(NamedTuple):
    """Where the bases to align start in each genome, and how many they are."""

    query: int
    match: int
    query_length: int
    match_length: int


@step
def align_range(pair: Sequences, span: Range, exactly: bool, cells: Array, blocks: Stack) -> None:
    """Add the blocks of a cheapest alignment.

    Unless `exactly`, a second indel is tried only where the bases give a hint of one.
    """
    shift = span.match_length - span.query_length
    before, mismatches = _best_single_indel(pair, span)
    cost = mismatches + abs(shift) + (shift != 0)
    # With a further indel the cost is at least this, so nothing could be gained below it.
    cheapest_other = abs(shift) + 2 if shift else 4
    may_gain = cost > cheapest_other and abs(shift) < DIAGONALS - 1
    if may_gain and (exactly or _matches_on_a_third_diagonal(pair, span)):
        lowest = (shift // 2 - DIAGONALS // 2 + 1) & ~1
        band = Band(span.query, span.match, lowest, Costs(1, 1, 1), cells)
        fill_band(pair, band, (span.query_length + span.match_length) // 2 + 1)
        if cost_at(band, span.query_length, span.match_length) < cost:
            trace_back(pair, band, span.query_length, span.match_length, blocks)
            return
    first_mismatches = count_mismatches(pair, span.query, span.match, before)
    add_block(blocks, Block(span.query, span.match, before, first_mismatches))
    after = min(span.query_length, span.match_length) - before
    query = span.query + span.query_length - after
    match = span.match + span.match_length - after
    add_block(blocks, Block(query, match, after, mismatches - first_mismatches))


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
