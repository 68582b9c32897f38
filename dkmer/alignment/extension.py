"""Extend an alignment from a seed, in one direction, for as long as that pays.

It follows one diagonal while the windows match well. Where they stop, it looks a little further on
for an *anchor*: a window that matches well on this diagonal or a near one. The bases up to the
anchor are aligned properly, and it goes on from there. Last, it goes back to its best score.

An insertion and a deletion close together look like a few SNPs on one diagonal. That hardly moves
an ANI, but it would spoil a count of SNPs. So while the genomes are near-identical, even a window
with a few mismatches is aligned properly, up to an anchor that has almost none.
"""

from typing import NamedTuple

from numpy import uint64

from dkmer.alignment.anchors import HALF_WINDOW, range_to_anchor
from dkmer.alignment.blocks import (
    LENGTH,
    MATCH,
    MISMATCHES,
    QUERY,
    put_block,
    score_of,
    score_of_indel,
)
from dkmer.alignment.free import FreeRanges, room_at
from dkmer.alignment.gaps import LONGEST_RANGE, Range, align_range
from dkmer.alignment.words import (
    WHOLE_WINDOW,
    WINDOW,
    WINDOW_BYTES,
    Sequences,
    count_mismatches,
    differences,
    differences_at,
    first_bases,
)
from dkmer.kernels.bits import ONE
from dkmer.kernels.intrinsics import count_ones, trailing_zeros, word_at
from dkmer.kernels.jit import Array, step

LONGEST_HOP = 20
"""An alignment passes over up to this many letters such as N, if it goes on after them."""
NO_ROOM = -1
"""Returned in place of a row, if the blocks would not fit."""

_GOOD_WINDOW = 8  # With up to this many mismatches, a window does not lower the score.
_CLEAN_WINDOW = 2  # More mismatches than this are suspect between near-identical genomes.
_GOOD_ANCHOR = 7  # Unrelated windows have so few mismatches about once in 30 million.
_PATIENCE = 100  # An anchor must start within this many bases of the best score, as in nucmer.
_BACK_UP = 12  # Bases can match by chance past an indel, so this many are aligned again.
_LONGEST_BLOCK = 150 * WINDOW  # A block that is cut is counted again, so none is very long.


class Aligning(NamedTuple):
    """A pair of genomes, and the buffers of their alignment."""

    pair: Sequences
    query_free: FreeRanges
    match_free: FreeRanges
    waves: Array
    blocks: Array
    found: Array
    """The length and the score of all that `extend` has found in this pair."""


@step
def extend(work: Aligning, query: int, match: int, query_stop: int, row: int) -> tuple[int, int]:
    """Align from two free positions onwards, and in the query no further than `query_stop`.

    The blocks are written from `row` on. Returns the next row, or NO_ROOM, and the score.
    """
    pair = work.pair
    blocks = work.blocks
    score = 0
    best_score = 0
    best_row = -1  # The best alignment ends within this block, which is then cut to this size.
    best_length = 0
    best_mismatches = 0
    best_end = query
    first_row = row
    query_start = query
    query_end = min(query + room_at(work.query_free, query), query_stop)
    match_end = match + room_at(work.match_free, match)
    are_close = _are_close(work.found[0], work.found[1])
    while query < query_end and match < match_end:
        if row + LONGEST_RANGE + 2 > len(blocks):
            return NO_ROOM, 0
        room = min(query_end - query, match_end - match)
        is_near_identical = are_close and _is_near_identical(query - query_start, score)
        allowed = _CLEAN_WINDOW if is_near_identical else _GOOD_WINDOW
        sure, sure_mismatches = _follow_diagonal(
            pair, query, match, min(room, _LONGEST_BLOCK), allowed
        )
        is_cut = sure + WINDOW >= _LONGEST_BLOCK
        tail = tail_mismatches = 0
        if not is_cut:
            tail, tail_mismatches = _best_end(pair, query + sure, match + sure, room - sure)
        length = sure + tail
        mismatches = sure_mismatches + tail_mismatches
        if score + score_of(length, mismatches) > best_score:
            best_score = score + score_of(length, mismatches)
            best_row = row
            best_end = query + length
            best_length = length
            best_mismatches = mismatches
        reach = best_end + _PATIENCE - (query + length)
        if reach < 0:
            break
        # The block ends after `kept` bases, and `span` is aligned properly from there.
        kept = sure
        span = Range(query, match, 0, 0)
        if is_near_identical and not is_cut:
            rest = _range_between(query + kept, match + kept, query_end, match_end)
            span = range_to_anchor(pair, rest, WINDOW, 3 * WINDOW, _CLEAN_WINDOW)
        is_at_edge = room - length < HALF_WINDOW and not span.query_length
        if is_at_edge:
            kept = room
        elif not is_cut and not span.query_length:
            kept = max(length - _BACK_UP, sure)
            rest = _range_between(query + kept, match + kept, query_end, match_end)
            span = range_to_anchor(pair, rest, length - kept, reach, _GOOD_ANCHOR)
        mismatches = sure_mismatches + count_mismatches(
            pair, query + sure, match + sure, kept - sure
        )
        row = put_block(blocks, row, query, match, kept, mismatches)
        score += score_of(kept, mismatches)
        query += kept
        match += kept
        if is_at_edge:
            hop, query_room, match_room = _hop(work, query, match)
            query += hop
            match += hop
            query_end = min(query + query_room, query_stop)
            match_end = match + match_room
        elif not is_cut:
            if not span.query_length:
                break
            stop = align_range(pair, span, is_near_identical, work.waves, blocks, row)
            score += _score_of_blocks(blocks, row, stop)
            row = stop
            query += span.query_length
            match += span.match_length
    if best_row < 0:
        return first_row, 0
    blocks[best_row, LENGTH] = best_length
    blocks[best_row, MISMATCHES] = best_mismatches
    work.found[0] += best_end - query_start
    work.found[1] += best_score
    return best_row + 1, best_score


@step
def _range_between(query: int, match: int, query_end: int, match_end: int) -> Range:
    return Range(query, match, query_end - query, match_end - match)


@step
def _are_close(length: int, score: int) -> bool:
    """Whether a pair's alignments so far are about 99% identical, or too short to tell."""
    return _differences(length, score) <= 1000 + length // 100


@step
def _is_near_identical(length: int, score: int) -> bool:
    """Whether an alignment has at most ten differences, and one more for every 200 bases."""
    return _differences(length, score) <= 10 + length // 200


@step
def _differences(length: int, score: int) -> int:
    """About how many differences an alignment has."""
    return (score_of(length, 0) - score) // (score_of(1, 0) - score_of(1, 1))


@step
def _follow_diagonal(
    pair: Sequences, query: int, match: int, most: int, allowed: int
) -> tuple[int, int]:
    """Pass the windows with at most `allowed` mismatches. Returns their bases and mismatches.

    The last of them is left out, since an indel near its end would not have spoilt it.
    """
    query_shift = uint64(2 * (query & 3))
    match_shift = uint64(2 * (match & 3))
    stop = most // WINDOW * WINDOW_BYTES
    done = 0
    total = 0
    last = 0
    while done < stop:
        query_bases = word_at(pair.query, (query >> 2) + done) >> query_shift
        match_bases = word_at(pair.match, (match >> 2) + done) >> match_shift
        count = count_ones(differences(query_bases, match_bases))
        if count > allowed:
            break
        total += count
        last = count
        done += WINDOW_BYTES
    return max(4 * done - WINDOW, 0), total - last


@step
def _best_end(pair: Sequences, query: int, match: int, room: int) -> tuple[int, int]:
    """The length, within two windows and `room`, that scores best; and its mismatches."""
    best_length = 0
    best_mismatches = 0
    best_score = 0
    mismatches = 0
    for done in range(0, 2 * WINDOW, WINDOW):
        beyond = WHOLE_WINDOW & ~first_bases(max(room - done, 0))
        mask = differences_at(pair, query + done, match + done) | beyond
        while mask:
            length = done + (trailing_zeros(mask) >> 1)
            score = score_of(length, mismatches)
            is_better = score > best_score
            best_length = length if is_better else best_length
            best_mismatches = mismatches if is_better else best_mismatches
            best_score = score if is_better else best_score
            mismatches += 1
            mask &= mask - ONE
    if score_of(2 * WINDOW, mismatches) > best_score:
        return 2 * WINDOW, mismatches
    return best_length, best_mismatches


@step
def _hop(work: Aligning, query: int, match: int) -> tuple[int, int, int]:
    """How far on both genomes are free again, and the room of each there. Too far gives no room."""
    hop = 0
    while hop <= LONGEST_HOP:
        query_room = room_at(work.query_free, query + hop)
        match_room = room_at(work.match_free, match + hop)
        if query_room > 0 and match_room > 0:
            return hop, query_room, match_room
        hop -= min(query_room, match_room)
    return 0, 0, 0


@step
def _score_of_blocks(blocks: Array, first: int, stop: int) -> int:
    score = score_of(blocks[first, LENGTH], blocks[first, MISMATCHES])
    for row in range(first + 1, stop):
        diagonal = blocks[row, MATCH] - blocks[row, QUERY]
        shift = diagonal - (blocks[row - 1, MATCH] - blocks[row - 1, QUERY])
        score += score_of(blocks[row, LENGTH], blocks[row, MISMATCHES]) + score_of_indel(abs(shift))
    return score
