"""Extend an alignment from a seed, in one direction, for as long as that pays.

It follows one diagonal while the windows match well. Where they stop, it looks a little further on
for an *anchor*: a window that matches well on this diagonal or a near one. The bases up to the
anchor are a *bridge*, which is aligned properly, and it goes on from there. Last, it goes back to
its best score.

An insertion and a deletion close together look like a few SNPs on one diagonal. That hardly moves
an ANI, but it would spoil a count of SNPs. So while the genomes are near-identical, even a window
with a few mismatches is aligned properly, up to an anchor that has almost none.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.alignment.anchors import HALF_WINDOW, range_to_anchor
from dkmer.alignment.blocks import Block, add_block, score_of, score_of_indel
from dkmer.alignment.breaks import is_scaffold_gap, up_to_inversion, without_unknown_end
from dkmer.alignment.gaps import Range, align_range
from dkmer.alignment.ranges import RangeSet, free_until
from dkmer.alignment.stacks import Stack
from dkmer.alignment.words import (
    STRIDE,
    WINDOW,
    WORD,
    Sequences,
    bytes_above,
    count_mismatches,
    counts_by_word,
    differences_at,
    first_bases,
    sum_of_bytes,
)
from dkmer.kernels.bits import ONE
from dkmer.kernels.intrinsics import prefetch, trailing_zeros
from dkmer.kernels.jit import Array, step

_GOOD_WORD = 9  # With up to this many mismatches, a word of bases does not lower the score.
_CLEAN_WORD = 2  # More mismatches than this are suspect between near-identical genomes.
_GOOD_ANCHOR = 7  # Unrelated windows have so few mismatches about once in 30 million.
_PATIENCE = 100  # An anchor must start within this many bases of the best score, as in nucmer.
_BACK_UP = 12  # Bases can match by chance past an indel, so this many are aligned again.
_TAIL = 2 * WORD  # The last good word, and the one that spoilt the diagonal.
_LONGEST_BLOCK = 16 * STRIDE
_LONGEST_TURN = _LONGEST_BLOCK + 512  # The bases of a block, a bridge and its anchor.
_AHEAD = 2048  # The bases this many bytes on are fetched while these are compared.

FOUND = np.dtype([("length", int64), ("score", int64)])


class Aligning(NamedTuple):
    """A pair of genomes, and the buffers of their alignment."""

    pair: Sequences
    query_taken: RangeSet
    """What is aligned already, and the space between the genome's pieces."""
    match_taken: RangeSet
    cells: Array
    blocks: Stack
    found: Array
    """One row of FOUND, with the sums of all that `extend` has found in this pair."""


class _End(NamedTuple):
    """A way to end an alignment: with `block`, in place of the rows from `row` on."""

    row: int
    block: Block
    score: int


@step
def extend(work: Aligning, query: int, match: int, query_stop: int) -> int:
    """Align from two free positions onwards, and in the query no further than `query_stop`.

    The blocks are added to the stack, and their score is returned.
    """
    pair = work.pair
    blocks = work.blocks
    start = query
    score = 0
    best = _End(blocks.height[0], Block(query, match, 0, 0), 0)
    are_close = _are_close(work.found[0].length, work.found[0].score)
    rest = Range(query, match, 0, 0)
    while True:
        rest = _with_room(work, rest, query_stop)
        is_near_identical = are_close and _is_near_identical(rest.query - start, score)
        sure = _follow_diagonal(pair, rest, _CLEAN_WORD if is_near_identical else _GOOD_WORD)
        goes_on = sure.length == _LONGEST_BLOCK - WORD
        if is_near_identical and not goes_on:
            rest = up_to_inversion(pair, rest, sure.length)
        whole = sure if goes_on else _with_best_tail(pair, sure, rest)
        if score + score_of(whole.length, whole.mismatches) > best.score:
            best = _End(blocks.height[0], whole, score + score_of(whole.length, whole.mismatches))
        if goes_on:
            score += _add_start(work, sure, sure.length)
            rest = _after(rest, sure.length, sure.length)
            continue
        patience = best.block.query + best.block.length + _PATIENCE - (rest.query + whole.length)
        bridge = _find_bridge(pair, rest, sure.length, whole.length, patience, is_near_identical)
        if not bridge.query_length or is_scaffold_gap(pair, bridge):
            break
        kept = bridge.query - rest.query
        score += _add_start(work, sure, kept)
        score += _add_bridge(work, bridge, is_near_identical)
        rest = _after(rest, kept + bridge.query_length, kept + bridge.match_length)
    blocks.height[0] = best.row
    add_block(blocks, without_unknown_end(pair, best.block))
    work.found[0].length += best.block.query + best.block.length - start
    work.found[0].score += best.score
    return best.score


@step
def _after(rest: Range, in_query: int, in_match: int) -> Range:
    """A range less so many bases at its start."""
    return Range(
        rest.query + in_query,
        rest.match + in_match,
        rest.query_length - in_query,
        rest.match_length - in_match,
    )


@step
def _with_room(work: Aligning, rest: Range, query_stop: int) -> Range:
    """Lengthen a range of free bases, as far as a block and a bridge could need."""
    query_end = free_until(
        work.query_taken, rest.query + rest.query_length, rest.query + _LONGEST_TURN, query_stop
    )
    match_end = free_until(
        work.match_taken,
        rest.match + rest.match_length,
        rest.match + _LONGEST_TURN,
        work.match_taken.size,
    )
    return Range(rest.query, rest.match, query_end - rest.query, match_end - rest.match)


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
def _follow_diagonal(pair: Sequences, rest: Range, allowed: int) -> Block:
    """The first words of a range that have at most `allowed` mismatches each.

    The last of them is left out, since an indel near its end would not have spoilt it.
    """
    words = min(rest.query_length, rest.match_length, _LONGEST_BLOCK) // WORD
    passed = 0
    mismatches = 0
    in_last = uint64(0)
    while True:
        done = WORD * passed
        prefetch(pair.query, (rest.query + done >> 2) + _AHEAD)
        prefetch(pair.match, (rest.match + done >> 2) + _AHEAD)
        counts, _ = counts_by_word(pair, rest.query + done, rest.match + done, STRIDE)
        spoilt = bytes_above(counts, allowed)
        if spoilt or passed + 8 > words:
            break
        passed += 8
        mismatches += sum_of_bytes(counts)
        in_last = counts >> uint64(56)
    good = min(trailing_zeros(spoilt) >> 3, words - passed)
    counts &= (ONE << uint64(8 * good)) - ONE
    in_last = counts >> uint64(8 * good - 8) if good else in_last
    mismatches += sum_of_bytes(counts) - int64(in_last)
    return Block(rest.query, rest.match, WORD * max(passed + good - 1, 0), mismatches)


@step
def _with_best_tail(pair: Sequences, block: Block, rest: Range) -> Block:
    """The first block of a range, lengthened by a short tail to where it scores best."""
    room = min(rest.query_length, rest.match_length) - block.length
    # A tail goes on to the end of the range, if that would leave no room for an anchor.
    room = room if room < _TAIL + WINDOW else _TAIL
    query = block.query + block.length
    match = block.match + block.length
    best_length = 0
    best_mismatches = 0
    best_score = 0
    mismatches = 0
    for done in range(0, room, WINDOW):
        mask = differences_at(pair, query + done, match + done) & first_bases(room - done)
        while mask:
            length = done + (trailing_zeros(mask) >> 1)
            score = score_of(length, mismatches)
            is_better = score > best_score
            best_length = length if is_better else best_length
            best_mismatches = mismatches if is_better else best_mismatches
            best_score = score if is_better else best_score
            mismatches += 1
            mask &= mask - ONE
    if score_of(room, mismatches) > best_score:
        best_length = room
        best_mismatches = mismatches
    return Block(
        block.query, block.match, block.length + best_length, block.mismatches + best_mismatches
    )


@step
def _find_bridge(
    pair: Sequences, rest: Range, sure: int, whole: int, patience: int, is_near_identical: bool
) -> Range:
    """The bases up to the next anchor, or an empty range if there is none.

    The first `sure` bases of `rest` stay as they are, and its first `whole` bases score best.
    """
    bridge = Range(rest.query, rest.match, 0, 0)
    if patience < 0:
        return bridge
    if is_near_identical:
        bridge = range_to_anchor(pair, _after(rest, sure, sure), WORD, 3 * WINDOW, _CLEAN_WORD)
    is_at_edge = min(rest.query_length, rest.match_length) - whole < HALF_WINDOW
    if bridge.query_length or is_at_edge:
        return bridge
    kept = max(whole - _BACK_UP, sure)
    return range_to_anchor(pair, _after(rest, kept, kept), whole - kept, patience, _GOOD_ANCHOR)


@step
def _add_start(work: Aligning, sure: Block, length: int) -> int:
    """Add a block that is lengthened to `length`, and return its score."""
    more = count_mismatches(
        work.pair, sure.query + sure.length, sure.match + sure.length, length - sure.length
    )
    add_block(work.blocks, Block(sure.query, sure.match, length, sure.mismatches + more))
    return score_of(length, sure.mismatches + more)


@step
def _add_bridge(work: Aligning, bridge: Range, exactly: bool) -> int:
    """Add the blocks of a bridge, and return their score."""
    first = work.blocks.height[0]
    align_range(work.pair, bridge, exactly, work.cells, work.blocks)
    score = 0
    diagonal = bridge.match - bridge.query
    for block in work.blocks.rows[first : work.blocks.height[0]]:
        score += score_of(block.length, block.mismatches)
        score += score_of_indel(abs(block.match - block.query - diagonal))
        diagonal = block.match - block.query
    return score
