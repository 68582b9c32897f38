"""An alignment is a list of blocks: ranges without gaps, in order along both genomes.

Between two blocks, one genome may skip the bases of an indel. All the blocks of a pair of genomes
are in one stack, so an alignment is only a slice of that.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.alignment.stacks import Stack, push
from dkmer.alignment.words import Sequences, count_mismatches
from dkmer.kernels.jit import Array, large_step, step


class Scores(NamedTuple):
    """They decide where an alignment ends, and which of two that overlap is kept."""

    equal: int
    mismatch: int
    indel: int
    """For being there, on top of the score of its bases."""
    indel_base: int
    least: int
    """An alignment with a lower score is dropped."""


NUCMER = Scores(3, -7, -3, -7, 195)
"""Those of MUMmer's nucmer, by which ANIm is defined. They break even at 70% identity."""
BLAST = Scores(2, -3, -5, -2, 56)
"""Those of blastn, by which ANIb is defined. They break even at 60%."""


class Block(NamedTuple):
    query: int
    match: int
    length: int
    mismatches: int


class Alignment(NamedTuple):
    """The blocks from row `first` up to row `stop`, cut to the query's `start` and `end`."""

    first: int
    stop: int
    start: int
    end: int


BLOCK = np.dtype([(field, int64) for field in Block._fields])
ALIGNMENT = np.dtype([(field, int64) for field in (*Alignment._fields, "score")])


@step
def score_of(scores: Scores, length: int, mismatches: int) -> int:
    """The score of a block."""
    return scores.equal * (length - mismatches) + scores.mismatch * mismatches


@step
def score_of_indel(scores: Scores, length: int) -> int:
    return scores.indel + scores.indel_base * length if length else 0


@step
def add_block(blocks: Stack, block: Block) -> None:
    """Add a block, unless it is empty."""
    if block.length:
        _put_block(push(blocks), block)


@step
def _put_block(row: Any, block: Block) -> None:
    row.query, row.match, row.length, row.mismatches = block


@step
def block_in(row: Any) -> Block:
    return Block(row.query, row.match, row.length, row.mismatches)


@step
def reverse_blocks(blocks: Stack, first: int) -> None:
    """Put the blocks from row `first` on in the opposite order."""
    for offset in range((blocks.height[0] - first) // 2):
        low = blocks.rows[uint64(first + offset)]
        high = blocks.rows[uint64(blocks.height[0] - 1 - offset)]
        was_low = block_in(low)
        _put_block(low, block_in(high))
        _put_block(high, was_low)


@step
def diagonal_of(blocks: Array, row: int) -> int:
    """What to add to a block's positions in the query, to get those in the match."""
    return blocks[uint64(row)].match - blocks[uint64(row)].query


@step
def end_of(blocks: Array, row: int) -> int:
    """Where a block ends in the query."""
    return blocks[uint64(row)].query + blocks[uint64(row)].length


@step
def match_span(blocks: Array, alignment: Alignment) -> tuple[int, int]:
    """Where an alignment starts and ends in the match."""
    return (
        alignment.start + diagonal_of(blocks, alignment.first),
        alignment.end + diagonal_of(blocks, alignment.stop - 1),
    )


@step
def block_of(pair: Sequences, blocks: Array, alignment: Alignment, row: int) -> Block:
    """As much of a block as belongs to an alignment."""
    block = block_in(blocks[uint64(row)])
    query = max(block.query, alignment.start)
    length = min(block.query + block.length, alignment.end) - query
    if length == block.length:
        return block
    match = query + block.match - block.query
    return Block(query, match, length, count_mismatches(pair, query, match, length))


@step
def skipped_before(blocks: Array, row: int) -> tuple[int, int]:
    """The bases of the query, and those of the match, between a block and the one before it."""
    in_query = blocks[uint64(row)].query - end_of(blocks, row - 1)
    return in_query, in_query + diagonal_of(blocks, row) - diagonal_of(blocks, row - 1)


class Tally(NamedTuple):
    """What an alignment is made of."""

    paired: int
    """The letters that face a letter."""
    mismatches: int
    indels: int
    indel_bases: int


@large_step
def tally_of(pair: Sequences, blocks: Array, alignment: Alignment) -> Tally:
    paired = 0
    mismatches = 0
    indels = 0
    indel_bases = 0
    for row in range(alignment.first, alignment.stop):
        block = block_of(pair, blocks, alignment, row)
        paired += block.length
        mismatches += block.mismatches
        if row > alignment.first:
            in_query, in_match = skipped_before(blocks, row)
            indels += (in_query > 0) + (in_match > 0)
            indel_bases += in_query + in_match
    return Tally(paired, mismatches, indels, indel_bases)


@step
def score_of_tally(scores: Scores, tally: Tally) -> int:
    of_indels = scores.indel * tally.indels + scores.indel_base * tally.indel_bases
    return score_of(scores, tally.paired, tally.mismatches) + of_indels


@step
def put_alignment(row: Any, alignment: Alignment, score: int) -> None:
    row.first, row.stop, row.start, row.end = alignment
    row.score = score


@step
def alignment_in(row: Any) -> Alignment:
    return Alignment(row.first, row.stop, row.start, row.end)
