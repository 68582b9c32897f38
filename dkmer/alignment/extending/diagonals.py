"""What both ways of extending share: following one diagonal, and finding where to end."""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.alignment.blocks import BLAST, NUCMER, Block, Scores, add_block, score_of
from dkmer.alignment.extending.breaks import without_unknown_end
from dkmer.alignment.extending.gaps import Range
from dkmer.alignment.ranges import RangeSet, free_until
from dkmer.alignment.stacks import Stack
from dkmer.alignment.words import (
    STRIDE,
    WINDOW,
    WORD,
    Sequences,
    bytes_above,
    counts_by_word,
    differences_at,
    first_bases,
    sum_of_bytes,
)
from dkmer.kernels.bits import ONE
from dkmer.kernels.intrinsics import prefetch, trailing_zeros
from dkmer.kernels.jit import Array, step

_TAIL = 2 * WORD  # The last good word, and the one that spoilt the diagonal.
_LONGEST_BLOCK = 16 * STRIDE
LONGEST_RUN = _LONGEST_BLOCK - WORD
"""A diagonal is followed this far at a time."""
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
    """One row of FOUND, with the sums of all that the fast way has found in this pair."""
    is_sensitive: bool


class End(NamedTuple):
    """A way to end an alignment: with `block`, in place of the rows from `row` on."""

    row: int
    block: Block
    score: int


@step
def after_bases(rest: Range, in_query: int, in_match: int) -> Range:
    """A range less so many bases at its start."""
    return Range(
        rest.query + in_query,
        rest.match + in_match,
        rest.query_length - in_query,
        rest.match_length - in_match,
    )


@step
def with_room(work: Aligning, rest: Range, query_stop: int) -> Range:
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
def follow_diagonal(pair: Sequences, rest: Range, allowed: int) -> Block:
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
def with_best_tail(pair: Sequences, block: Block, rest: Range, scores: Scores) -> Block:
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
            score = score_of(scores, length, mismatches)
            is_better = score > best_score
            best_length = length if is_better else best_length
            best_mismatches = mismatches if is_better else best_mismatches
            best_score = score if is_better else best_score
            mismatches += 1
            mask &= mask - ONE
    if score_of(scores, room, mismatches) > best_score:
        best_length = room
        best_mismatches = mismatches
    return Block(
        block.query, block.match, block.length + best_length, block.mismatches + best_mismatches
    )


@step
def finish(work: Aligning, best: End) -> None:
    """Go back to the best way to end the alignment."""
    work.blocks.height[0] = best.row
    add_block(work.blocks, without_unknown_end(work.pair, best.block))


@step
def better_end(work: Aligning, best: End, block: Block, score: int) -> End:
    """The better of `best`, and of ending with a block after those that have this score."""
    return End(work.blocks.height[0], block, score) if score > best.score else best


@step
def scores_of(work: Aligning) -> Scores:
    return BLAST if work.is_sensitive else NUCMER
